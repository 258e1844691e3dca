"""What reading a circuit from elsewhere needs, and how large the circuit may be."""

from importlib import import_module
from types import ModuleType

from ....core.errors import InvalidValue, SparseError

MAX_CHARACTERS = 2_000_000  # of OpenQASM text
MAX_GATES = 200_000  # once loops and the definitions of gates are written out
MAX_NESTING = 100  # of definitions and blocks


def too_many_gates() -> InvalidValue:
    return InvalidValue(
        f"The circuit has more than {MAX_GATES:,} gates once its loops and its own gates are "
        "written out, which is the limit for Qiskit and OpenQASM. Write it with PennyLane's gates."
    )


def optional_module(module: str, purpose: str) -> ModuleType:
    """A module that the extra `qiskit` installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SparseError(
            f"{purpose} needs {module}, which cannot be imported ({error}). Install the extra: "
            'pip install "pl-sparse[qiskit]".'
        ) from error
