"""From a question about some subjects to its answer."""
