"""K-space that is sampled off the grid."""
