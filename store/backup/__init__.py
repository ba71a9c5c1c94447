"""Backing up, restoring and checking the records and the blobs together."""
