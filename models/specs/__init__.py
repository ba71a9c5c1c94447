"""What a request may ask for, and every check that needs no torch."""
