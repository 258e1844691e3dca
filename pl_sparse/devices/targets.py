"""Reading a target in any form. Only a circuit needs PennyLane, which is imported for it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from ..certificate.postselection import Flags
from ..core.errors import InvalidValue
from ..core.states.target import Target
from ..search.targets import checked_target
from .circuits.imported import is_imported


def is_circuit(value: object) -> bool:
    """Whether it is a function, a QNode, a tape, a recorded circuit, an operator, or imported."""
    is_ours = callable(value) or hasattr(value, "operations") or hasattr(value, "queue")
    return is_ours or is_imported(value)


def read_target(
    target: object,
    n: int,
    wires: Sequence[Hashable] | None = None,
    pauli: bool = False,
    flags: Flags | None = None,
) -> Target:
    """As `checked_target`, but a circuit stands for the state that its gates make.

    Of the n qubits, the target lives on those that are no `flags`, and is conditional on those.
    """
    if flags:
        return _beside_flags(target, flags, wires is not None, pauli)
    if is_circuit(target):
        from .simulator.circuit_target import circuit_target

        target = circuit_target(target, tuple(range(n) if wires is None else wires), pauli)
    found = checked_target(target, n, wires, pauli)
    return replace(found, needs_pauli_axes=True) if pauli else found


def _beside_flags(target: object, flags: Flags, has_labels: bool, pauli: bool) -> Target:
    wires = flags.target_wires
    if is_circuit(target):
        from .simulator.circuit_target import circuit_target

        target = circuit_target(target, wires, pauli, flags.by_wire)
    try:
        found = read_target(target, len(wires), wires if has_labels else None, pauli)
    except InvalidValue as error:
        raise InvalidValue(
            f"{error} With postselect, the target lives on the register without its {len(flags)} "
            f"flag{'s' * (len(flags) > 1)}."
        ) from None
    return replace(found, wires=wires)
