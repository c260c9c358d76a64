"""The sample, and sums over its risk sets."""
