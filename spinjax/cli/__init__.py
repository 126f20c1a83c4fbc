"""The spinjax command."""
