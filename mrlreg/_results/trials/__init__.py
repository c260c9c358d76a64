"""The estimates, tests and notes behind tables of groups and average effects."""
