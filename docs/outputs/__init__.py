"""Running the manual's examples and the vignettes, to store or to check their outputs."""
