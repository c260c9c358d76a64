"""Survival curves, remaining life and their intervals."""
