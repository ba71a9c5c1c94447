"""Likely causes of a result that does not suit its measurement, each with its remedy."""
