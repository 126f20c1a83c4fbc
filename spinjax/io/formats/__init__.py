"""One module per pulse file format, and what they share."""
