"""The pure state that a user meant to make."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from .basis import ProductBasis
from .state import SparseState


@dataclass(frozen=True, eq=False)
class Target:
    """A ket on k strings of a product basis, heaviest first. It needs no (k, k) matrix."""

    basis: ProductBasis
    support: np.ndarray  # (k, n) uint8
    amplitudes: np.ndarray  # (k,) complex, of norm 1, none of them zero
    wires: tuple[Hashable, ...]
    slack: float = 0.0  # the angle to the user's own ket, if that had to be rounded
    omissions: str = ""  # a sentence on what was left out of the circuit that gave this ket
    needs_pauli_axes: bool = False  # whether the device that it is for can measure no others

    @property
    def populations(self) -> np.ndarray:
        return np.abs(self.amplitudes) ** 2

    @property
    def is_pauli(self) -> bool:
        return bool(np.sort(np.abs(self.basis.axes))[:, :2].max() < 1e-12)

    def explained(self, reason: str) -> str:
        """A result's `reason`, followed by what its reader should know of this target."""
        return f"{reason} {self.omissions}".strip()

    def as_state(self) -> SparseState:
        matrix = np.outer(self.amplitudes, self.amplitudes.conj())
        return SparseState(self.basis, self.support, matrix, self.wires)
