"""The prior and the posterior of a network's weights."""
