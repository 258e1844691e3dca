"""The sparse.qubit simulator."""
