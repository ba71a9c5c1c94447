"""Array file formats: the readers, the process that they run in, and the writers."""
