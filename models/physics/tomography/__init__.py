"""Parallel-beam and fan-beam CT."""
