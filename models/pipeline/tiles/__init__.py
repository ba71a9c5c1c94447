"""Slices too large to invert whole, under operators that act locally."""
