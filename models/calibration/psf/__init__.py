"""A PSF that is wrong or missing."""
