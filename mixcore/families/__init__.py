"""Component families, one to a file."""
