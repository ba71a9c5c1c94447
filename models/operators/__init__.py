"""Linear operators in general: their interface, their compositions, and the priors' transforms."""
