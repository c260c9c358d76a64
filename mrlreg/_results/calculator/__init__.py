"""A fit as one HTML file that predicts with no server."""
