"""The doubly robust mean of remaining life under each of two treatments."""
