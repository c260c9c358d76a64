"""The proportional and additive mean residual life estimators."""
