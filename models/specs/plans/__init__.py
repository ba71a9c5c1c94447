"""Requests with their arrays opened and checked. The gateway refuses what cannot be planned."""
