"""The textbook tools of survival analysis, each once and under its own name."""
