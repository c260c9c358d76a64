"""The simulations behind docs/validation."""
