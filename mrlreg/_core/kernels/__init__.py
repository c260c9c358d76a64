"""Kernel sums over risk sets, at linear cost."""
