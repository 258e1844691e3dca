"""Circuits from elsewhere: OpenQASM text becomes a Qiskit circuit, and that a PennyLane tape."""

from ....readers.sources import is_a


def is_imported(value: object) -> bool:
    """Whether it is OpenQASM text or a Qiskit circuit. Telling does not import Qiskit."""
    if isinstance(value, str):
        return ";" in value  # it ends every statement, and version 3 needs no header
    return is_a(value, "qiskit.", "QuantumCircuit")
