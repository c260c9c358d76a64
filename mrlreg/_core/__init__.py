"""The numerical core. It sees arrays only, and imports only NumPy and SciPy."""
