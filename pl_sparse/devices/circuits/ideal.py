"""A circuit as it was meant: its gates, without its channels and transforms."""

from dataclasses import replace

import pennylane as qml
from pennylane.operation import Channel, Operator

from ...core.checks import quote
from ...core.errors import InvalidValue
from .fingerprint import same_gates
from .function_transforms import AppliedTransforms, transform_name
from .recording import Preparation, without_transforms

ADVICE = "Pass the state that you meant to make as target."


def ideal_circuit(preparation: Preparation) -> Preparation:
    written = _as_written(preparation) if preparation.transformed.names else preparation
    for op in written.operations:
        if isinstance(op, qml.QubitDensityMatrix):
            raise InvalidValue(
                f"The circuit loads a density matrix on the wires {quote(op.wires.labels)} with "
                f"QubitDensityMatrix, so its gates do not say which pure state was meant. {ADVICE}"
            )
    return replace(written, operations=tuple(op for op in written.operations if not _is_noise(op)))


def omissions(preparation: Preparation, in_templates: AppliedTransforms) -> str:
    """A sentence on what a target leaves out of the circuit, or nothing."""
    of_qnode = map(transform_name, preparation.pipeline)
    kinds = {
        "channel": [_innermost(op).name for op in preparation.operations if _is_noise(op)],
        "transform": [*preparation.transformed.names, *in_templates.names, *of_qnode],
    }
    parts = []
    for kind, found in kinds.items():
        if names := list(dict.fromkeys(found)):
            parts.append(f"the {kind}{'s' * (len(names) > 1)} {', '.join(names)}")
    return f"The target is the circuit's state without {' and '.join(parts)}." if parts else ""


def _as_written(preparation: Preparation) -> Preparation:
    """The gates of a transformed function, from further calls that must agree with the first."""
    seen = preparation.transformed
    assert preparation.call is not None
    problem = f"The target must leave out the transforms {quote(sorted(set(seen.names)))}, but"
    if seen.is_routed_after:
        raise InvalidValue(
            f"{problem} transpile comes after them, and may then move the qubits to other wires. "
            "Apply the transforms to the QNode, or pass the state that you meant to make as target."
        )
    try:
        written, again = (without_transforms(preparation.call) for _ in range(2))
    except Exception as error:
        raise InvalidValue(f"{problem} the circuit fails without them: {error} {ADVICE}") from error
    starts_alike = same_gates(seen.first_gates, written.transformed.first_gates)
    if not (starts_alike and same_gates(written.operations, again.operations)):
        raise InvalidValue(
            f"{problem} that takes another call of the circuit, and its gates change from call "
            f"to call. {ADVICE}"
        )
    return written


def _is_noise(op: Operator) -> bool:
    return isinstance(_innermost(op), Channel)


def _innermost(op: Operator) -> Operator:
    """The gate or channel under any conditions, controls and inverses."""
    while isinstance(getattr(op, "base", None), Operator):
        op = op.base
    return op
