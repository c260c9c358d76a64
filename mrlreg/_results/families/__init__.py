"""The result of each kind of model."""
