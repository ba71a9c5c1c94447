"""What neighbouring slices of a series say of each other."""
