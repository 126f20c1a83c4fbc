"""Lets `python -m spinjax` run the command."""

from spinjax.cli.main import main

main()
