"""Any instrument, given as its matrix."""
