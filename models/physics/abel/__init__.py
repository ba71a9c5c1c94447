"""The projection of a scene with an axis of symmetry."""
