"""Reading a target in any form. Only a circuit needs PennyLane, which is imported for it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from ..certificate.postselection import Flags
from ..core.errors import InvalidValue
from ..core.states.target import Target
from ..search.targets import checked_target
from .circuits.imported import is_imported


def is_circuit(value: object) -> bool:
    """Whether it is a function, a QNode, a tape, an operator, or an imported circuit."""
    is_pennylane = callable(value) or hasattr(value, "operations") or hasattr(value, "queue")
    return is_pennylane or is_imported(value)


def read_target(
    target: object,
    n: int,
    wires: Sequence[Hashable] | None = None,
    pauli: bool = False,
    flags: Flags | None = None,
) -> Target:
    """As `checked_target`, but a circuit stands for the state that its gates make.

    The n qubits include any `flags`. The target is the state of the others, once the flags pass.
    """
    labels = flags.target_wires if flags else tuple(range(n) if wires is None else wires)
    if is_circuit(target):
        from .simulator.circuit_target import circuit_target

        return circuit_target(target, labels, pauli, flags.by_wire if flags else None)
    try:
        found = checked_target(target, len(labels), None if wires is None else labels, pauli)
    except InvalidValue as error:
        if not flags:
            raise
        raise InvalidValue(
            f"{error} With postselect, the target lives on the register without its {len(flags)} "
            f"flag{'s' * (len(flags) > 1)}."
        ) from None
    return replace(found, wires=labels, needs_pauli_axes=pauli or found.needs_pauli_axes)
