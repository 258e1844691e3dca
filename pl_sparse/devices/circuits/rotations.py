"""Single-qubit gates that turn a measurement axis to +Z, and the angles of such gates."""

from collections.abc import Callable, Hashable, Sequence
from math import atan2, hypot
from typing import TypeAlias

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ...core.errors import InvalidValue

Axis: TypeAlias = tuple[float, float, float]
GateSet: TypeAlias = Callable[[Axis, Hashable], Sequence[Operator]]

_PAULI_TOLERANCE = 1e-9  # rad; snapping so small a tilt moves no bound
_MAX_CACHED = 50_000  # dozens of settings on 1,000 wires, in bounded memory

# Z then S stands for adjoint S, which qml.add_noise turns into an RZ that default.clifford rejects.
_CLIFFORDS: dict[tuple[float, ...], tuple[type[Operator], ...]] = {
    (0, 0, 1): (),
    (0, 0, -1): (qml.X,),
    (1, 0, 0): (qml.H,),
    (-1, 0, 0): (qml.Z, qml.H),
    (0, 1, 0): (qml.Z, qml.S, qml.H),
    (0, -1, 0): (qml.S, qml.H),
}


def is_pauli(axes: np.ndarray) -> np.ndarray:
    """Whether each of the (..., 3) unit axes is X, Y or Z, of either sign."""
    return np.sort(np.abs(axes), axis=-1)[..., 1] <= _PAULI_TOLERANCE


def not_pauli(device: str, culprit: str) -> InvalidValue:
    return InvalidValue(
        f"{device} runs only Clifford gates, so it measures only along X, Y and Z, but {culprit}. "
        'Use method="tree_merging" with bases="pauli", method="known_basis" with a Pauli basis, '
        "or the device sparse.qubit."
    )


class Rotations:
    """Builds the gates before a measurement. Settings share most axes, so gates are reused."""

    def __init__(self, gate_set: GateSet) -> None:
        self._gate_set = gate_set
        self._built: dict[tuple[Axis, Hashable], Sequence[Operator]] = {}

    def __call__(self, axes: np.ndarray, wires: Sequence[Hashable]) -> list[Operator]:
        if len(self._built) > _MAX_CACHED:
            self._built.clear()
        snapped = np.where(is_pauli(axes)[:, None], np.rint(axes), axes) + 0.0
        gates: list[Operator] = []
        for (x, y, z), wire in zip(snapped.tolist(), wires, strict=True):
            key = ((x, y, z), wire)
            if key not in self._built:
                self._built[key] = self._gate_set(*key)
            gates += self._built[key]
        return gates


def standard_gates(axis: Axis, wire: Hashable) -> list[Operator]:
    """Clifford gates for a Pauli axis, and RZ then RY for any other."""
    wires = qml.wires.Wires([wire])
    if axis in _CLIFFORDS:
        return [gate(wires) for gate in _CLIFFORDS[axis]]
    polar, azimuth = angles(axis)
    return [qml.RZ(-azimuth, wires), qml.RY(-polar, wires)]


def single_gate(axis: Axis, wire: Hashable) -> list[Operator]:
    """For a simulator, where each gate is a pass over the whole state vector."""
    polar, azimuth = angles(axis)
    return [qml.Rot(-azimuth, -polar, 0.0, qml.wires.Wires([wire]))] if polar else []


def angles(axis: Axis) -> tuple[float, float]:
    """The polar angle and the azimuth."""
    x, y, z = axis
    return atan2(hypot(x, y), z), atan2(y, x)


def euler_angles(unitary: np.ndarray) -> tuple[float, float, float]:
    """The angles of the `qml.Rot` that equals `unitary` up to a phase."""
    top, bottom = unitary[:, 0] / np.sqrt(np.linalg.det(unitary))
    return (
        float(-np.angle(top) - np.angle(bottom)),
        float(2 * np.arctan2(abs(bottom), abs(top))),
        float(np.angle(bottom) - np.angle(top)),
    )
