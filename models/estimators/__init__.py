"""Each takes a `Problem` and gives a `Posterior`."""
