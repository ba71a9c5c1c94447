"""Minimisers and samplers of a sum of convex terms. They know no instrument."""
