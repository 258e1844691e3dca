"""Tells the forms of a circuit apart, without importing the libraries that they come from."""


def is_circuit(value: object) -> bool:
    """Whether it is a function, a QNode, a tape, a recorded circuit, an operator, or imported."""
    is_ours = callable(value) or hasattr(value, "operations") or hasattr(value, "queue")
    return is_ours or is_imported(value)


def is_imported(value: object) -> bool:
    """Whether it is OpenQASM text or a Qiskit circuit."""
    if isinstance(value, str):
        return ";" in value  # it ends every statement, and version 3 needs no header
    return any(
        kind.__name__ == "QuantumCircuit" and kind.__module__.startswith("qiskit.")
        for kind in type(value).__mro__
    )
