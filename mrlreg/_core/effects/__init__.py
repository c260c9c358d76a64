"""The doubly robust (AIPW) mean of remaining life in each arm."""
