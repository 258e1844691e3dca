"""Limits on the fidelity with a pure target, and the fidelity that proves entanglement."""
