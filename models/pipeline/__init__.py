"""The path from a planned request to its results."""
