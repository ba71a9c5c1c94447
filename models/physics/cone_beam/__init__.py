"""Cone-beam CT."""
