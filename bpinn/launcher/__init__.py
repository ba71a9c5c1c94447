"""Every part of the service on one machine."""
