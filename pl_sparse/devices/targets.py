"""Reading a target in any form. Only a circuit needs PennyLane, which is imported for it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from ..core.states.target import Target
from ..search.targets import checked_target


def read_target(
    target: object, n: int, wires: Sequence[Hashable] | None = None, pauli: bool = False
) -> Target:
    """As `checked_target`, but a circuit stands for the state that its gates make."""
    if is_circuit(target):
        from .simulator.circuit_target import circuit_target

        target = circuit_target(target, tuple(range(n) if wires is None else wires), pauli)
    found = checked_target(target, n, wires, pauli)
    return replace(found, needs_pauli_axes=True) if pauli else found


def is_circuit(target: object) -> bool:
    """Whether it is a function or a QNode, a tape or a recorded circuit, or an operator."""
    return callable(target) or hasattr(target, "operations") or hasattr(target, "queue")
