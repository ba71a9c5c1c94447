"""From a dataset to batches of small inverse problems."""
