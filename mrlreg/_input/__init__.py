"""The one input layer: formulas and checks in, a record of clean arrays out."""
