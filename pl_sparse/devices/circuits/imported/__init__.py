"""Circuits from elsewhere: OpenQASM text becomes a Qiskit circuit, and that a PennyLane tape."""


def is_imported(value: object) -> bool:
    """Whether it is OpenQASM text or a Qiskit circuit. Telling does not import Qiskit."""
    if isinstance(value, str):
        return ";" in value  # it ends every statement, and version 3 needs no header
    return any(
        kind.__name__ == "QuantumCircuit" and kind.__module__.startswith("qiskit.")
        for kind in type(value).__mro__
    )
