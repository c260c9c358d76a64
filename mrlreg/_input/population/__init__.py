"""Population life tables, and the ages, sexes and years at which subjects meet them."""
