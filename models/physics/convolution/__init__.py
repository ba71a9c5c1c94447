"""Blur by a point-spread function."""
