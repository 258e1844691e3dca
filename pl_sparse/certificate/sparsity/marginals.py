"""Evidence against sparsity from the reduced state of a few qubits.

Tracing out qubits never adds an entry, so every reduced state of an s-sparse state is s-sparse, and
has rank at most s. docs/theory/sparsity-test.md derives the margins.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.bits import to_indices
from ...core.states.basis import axis_unitaries
from ..assumptions.positivity import impossible_reduced_state
from ..delta import CALIBRATED_LIMIT
from ..estimators.readout import Readout


@dataclass(frozen=True)
class Marginal:
    """The unbiased linear estimate of a reduced state. Its trace is 1; it need not be positive."""

    matrix: np.ndarray
    shots: int  # the fewest behind any of its Pauli settings
    readout: Readout  # of its own qubits

    @property
    def size(self) -> int:
        return len(self.readout.rates)

    def weight_past_rank(self, rank: int) -> float:
        """One minus the `rank` largest eigenvalues."""
        return float(np.linalg.eigvalsh(self.matrix)[:-rank].sum())

    def projector_margin(self, rank: int, delta: float) -> float:
        """How far the estimated weight on one fixed projector can fall short of the truth."""
        length = np.sqrt(rank * max(1 - rank / 2**self.size, 0))  # of its traceless part
        parts = CALIBRATED_LIMIT.of(delta)
        spread = self.readout.overhead * np.sqrt(-np.log(parts["shot noise"]) / self.shots)
        return float(length * (spread + self._calibration_bias(parts["bias"])))

    @property
    def noise(self) -> float:
        """At least the mean Frobenius norm of the estimate's error."""
        return float(self.readout.overhead * np.sqrt((5 / 3) ** self.size / self.shots))

    def frobenius_margin(self, delta: float) -> float:
        """A limit on the Frobenius norm of the error, by Talagrand's inequality."""
        parts = CALIBRATED_LIMIT.of(delta)
        stretch, surprise = self.readout.overhead, -np.log(parts["shot noise"])
        step = 2 * stretch * (5**0.5 / 3) ** self.size / self.shots
        variance = stretch**2 / (2 * self.shots) + 2 * step * self.noise
        excess = np.sqrt(2 * variance * surprise) + 3 * step * surprise
        return float(self.noise + excess + self._calibration_bias(parts["bias"]))

    def contradiction(self, delta: float) -> str:
        """The likely cause, if no state is within `frobenius_margin` of the estimate."""
        radius = self.frobenius_margin(delta)
        return self.readout.blame(impossible_reduced_state(self.matrix, radius))

    def _calibration_bias(self, delta: float) -> float:
        """The most that wrong readout rates move the estimate, in Frobenius norm.

        They stretch a qubit's Bloch vector by a, and add the same b to each of X, Y and Z, with
        |a| + |b| at most its gap. As a map on operators that has norm at most √3 times the gap.
        """
        errors = self.readout.rate_errors(*self.readout.rate_limits(delta))
        gaps = 2 * errors / (1 - self.readout.rates.sum(1))
        return float((np.prod(1 + np.sqrt(3) * gaps) - 1) / np.sqrt(2))


def tiled_paulis(colours: np.ndarray) -> np.ndarray:
    """(3^m, n) indices into XYZ. Any qubits of different colours see all their settings."""
    count = colours.max() + 1
    return np.indices((3,) * count).reshape(count, -1).T[:, colours]


def marginal(
    paulis: np.ndarray, replies: Sequence[np.ndarray], qubits: np.ndarray, readout: Readout
) -> Marginal | None:
    """The reduced state of `qubits`, in their order. None if one of its settings has no shot."""
    size = len(qubits)
    counts = np.zeros((3**size, 2**size))
    for cell, reply in zip(paulis[:, qubits] @ 3 ** np.arange(size)[::-1], replies, strict=True):
        counts[cell] += np.bincount(to_indices(reply[:, qubits]), minlength=2**size)
    shots = counts.sum(1, keepdims=True)
    if not shots.all():
        return None
    own = readout.on(qubits)
    kets = axis_unitaries(np.eye(3))
    snapshots = np.einsum("sax,sbx->sxab", kets, kets.conj()) - np.eye(2) / 3
    # Each step turns one qubit's setting and outcome into its row and column, placed last.
    tensor = (counts / shots).reshape((3,) * size + (2,) * size)
    for done, inverse in enumerate(own.inverse):
        mitigated = np.einsum("ox,sxab->soab", inverse, snapshots)
        tensor = np.tensordot(tensor, mitigated, ([0, size - done], [0, 1]))
    matrix = tensor.transpose(*range(0, 2 * size, 2), *range(1, 2 * size, 2))
    return Marginal(matrix.reshape(2**size, 2**size), int(shots.min()), own)
