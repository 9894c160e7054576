"""The mathematics: demand distributions and decision models, in NumPy and SciPy only."""
