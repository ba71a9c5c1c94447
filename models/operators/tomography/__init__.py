"""Line integrals through a slice."""
