"""Compiled code and its loader. Each kernel has an equivalent in torch."""
