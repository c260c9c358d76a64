"""The default curve: a kernel estimator around a parametric pilot, computed from an event table."""
