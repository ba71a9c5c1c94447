"""What training minimises, per pixel of the training set."""
