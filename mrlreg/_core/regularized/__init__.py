"""The index model with penalised coefficients."""
