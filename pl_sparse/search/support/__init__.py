"""Which strings belong to the state, and which outcomes are noise."""
