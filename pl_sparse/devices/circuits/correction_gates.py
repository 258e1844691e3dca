"""A correction's unitaries, as the plainest PennyLane gates that make them."""

from collections.abc import Hashable, Sequence
from functools import cache, reduce
from itertools import product

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from .rotations import euler_angles

_ROUNDING = 1e-10


def queue_gates(unitaries: np.ndarray, wires: Sequence[Hashable]) -> None:
    """Clifford gates keep their names, so that a stabilizer simulator can run them."""
    words, cliffords = _cliffords()
    for unitary, label in zip(unitaries, wires, strict=True):
        wire = qml.wires.Wires([label])
        products = cliffords.conj().mT @ unitary
        defects = np.abs(products - products[:, :1, :1] * np.eye(2)).max((1, 2))
        phi, theta, omega = euler_angles(unitary)
        if defects.min() < _ROUNDING:
            gates = [gate(wire) for gate in words[defects.argmin()]]
        elif theta / 2 < _ROUNDING:
            gates = [qml.RZ(phi + omega, wire)]
        else:
            gates = [qml.Rot(phi, theta, omega, wire)]
        for gate in gates:
            qml.QueuingManager.update_info(gate, is_correction=True)


def has_correction(queue: qml.queuing.AnnotatedQueue) -> bool:
    """Whether `queue_gates` put a gate in it."""
    return any(info.get("is_correction") for info in queue.values())


@cache
def _cliffords() -> tuple[list[tuple[type[Operator], ...]], np.ndarray]:
    """The 24 Clifford gates of one qubit: a permutation of the axes, and then a Pauli gate."""
    h, s = qml.H, qml.S
    words = [
        (*permutation, *pauli)
        for permutation, pauli in product(
            [(), (h,), (s,), (h, s), (s, h), (h, s, h)], [(), (qml.X,), (qml.Y,), (qml.Z,)]
        )
    ]
    matrices = [reduce(lambda m, gate: gate.compute_matrix() @ m, w, np.eye(2)) for w in words]
    return words, np.array(matrices, complex)
