"""The Bayesian physics-informed network: its layers, its training and its use."""
