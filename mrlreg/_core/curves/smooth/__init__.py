"""The default curve: a kernel estimator around a smooth start, computed from a life table."""
