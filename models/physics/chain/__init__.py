"""Several instruments in a row."""
