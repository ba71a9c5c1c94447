"""Operators that come from outside as Python functions: a user's own, or a plugin's."""
