"""The rows that every estimator works on."""
