"""One instrument for each channel."""
