"""spinjax against its peers, its baselines and itself. Run `python -m benchmarks` in the checkout."""
