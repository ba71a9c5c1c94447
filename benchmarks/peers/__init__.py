"""The other tools, each at its best. This runs in an environment that has no bpinn."""
