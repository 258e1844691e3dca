"""The gates that undo the turn that a verification found."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.intervals import Interval


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """A quantum function: one gate on each wire, which takes the turned target to the named one.

    Attributes:
        unitaries: (n, 2, 2), in the order of `wires`.
    """

    unitaries: np.ndarray
    wires: tuple[Hashable, ...]

    def __call__(self) -> None:
        from ..devices.circuits.correction_gates import queue_gates  # it loads PennyLane

        queue_gates(self.unitaries, self.wires)

    def __repr__(self) -> str:
        return f"<Correction: qubits={len(self.wires)}>"


class Turned(NamedTuple):
    """What `up_to` adds to a result."""

    up_to: str
    unitaries: np.ndarray  # of the correction
    uncorrected: Interval


def phases_and_tilts(gates: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle by which each gate turns about its qubit's basis axis, and that axis itself."""
    local = basis.conj().mT @ gates @ basis
    phases = np.angle(local[:, 1, 1] * local[:, 0, 0].conj())
    return phases, 2 * np.arctan2(np.abs(local[:, 1, 0]), np.abs(local[:, 0, 0]))
