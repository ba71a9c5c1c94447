"""Variances, their calibration, and joint samples."""
