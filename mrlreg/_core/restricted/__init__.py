"""Regression of remaining life up to a horizon."""
