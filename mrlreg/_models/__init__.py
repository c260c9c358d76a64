"""The model classes, which connect the input layer to the estimators."""
