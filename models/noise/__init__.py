"""Noise models, and their estimation from a measurement."""
