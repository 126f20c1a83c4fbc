"""Problem files, result files, checkpoints and instrument formats."""
