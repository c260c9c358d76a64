"""The local product-limit curve, which with no index is the Kaplan-Meier curve."""
