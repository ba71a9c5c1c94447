"""Optics, beads, cone beams, trajectories and the Abel transform, with default requests."""
