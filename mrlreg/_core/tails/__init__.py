"""Life past the end of follow-up: the tails, and their splice onto a fitted curve."""
