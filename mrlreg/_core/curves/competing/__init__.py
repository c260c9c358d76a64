"""Competing causes: from the hazard of each to the time lost to each."""
