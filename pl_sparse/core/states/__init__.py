"""Product bases and sparse states. NumPy and SciPy only."""
