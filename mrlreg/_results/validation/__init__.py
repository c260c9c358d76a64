"""Scoring a fit on new subjects, or on its own with a correction for optimism."""
