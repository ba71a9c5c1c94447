"""K-space that is sampled on a grid."""
