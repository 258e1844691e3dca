"""Circuits from elsewhere: OpenQASM text becomes a Qiskit circuit, and that a PennyLane tape."""
