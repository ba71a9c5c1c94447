"""Fit an instrument's parameters to the data, and allow for what no parameter explains."""
