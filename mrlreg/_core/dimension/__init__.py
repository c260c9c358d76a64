"""Choosing the number of indices."""
