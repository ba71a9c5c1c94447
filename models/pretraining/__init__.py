"""Training the network that ships, on made-up scenes, instruments and noise."""
