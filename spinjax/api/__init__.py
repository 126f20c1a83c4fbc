"""The public calls that join the solvers to files."""
