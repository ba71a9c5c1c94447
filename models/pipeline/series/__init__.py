"""Slices that are answered together: stacks of curves, and series that `across` joins."""
