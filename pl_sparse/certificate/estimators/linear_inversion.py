"""Linear inversion on a few qubits, for any product bases.

Operators are written in the Pauli basis. The parity of a set of qubits measures only the Pauli
strings on exactly that set, so the least-squares problem falls into one small block for each set.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ...core.bits import from_indices, to_indices
from ...core.records import Record
from .readout import Readout

MAX_QUBITS = 6
_LEAST_SHOTS = 0.25  # a direction with less data than this counts as not measured
_PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class _Block(NamedTuple):
    places: np.ndarray  # its Pauli strings, among all 4ⁿ
    directions: np.ndarray  # (settings, places): what each setting's parity measures
    vectors: np.ndarray  # the eigenvectors of the Gram matrix that count as measured
    weights: np.ndarray  # their eigenvalues, in shots

    def solve(self, right: np.ndarray) -> np.ndarray:
        return (right @ self.vectors / self.weights) @ self.vectors.T


class Inversion:
    """The least-squares estimate from records whose settings were fixed in advance."""

    def __init__(self, records: list[Record], readout: Readout) -> None:
        axes = np.array([record.axes for record in records])
        self.n = n = axes.shape[1]
        self.readout = readout
        self.counts = np.zeros((len(records), 2**n))
        for row, record in zip(self.counts, records, strict=True):
            row[to_indices(record.outcomes)] = record.counts
        self.shots = self.counts.sum(1)
        # (outcomes, sets of qubits): each parity, with the readout errors undone.
        self.parities = reduce(np.kron, [np.column_stack([np.ones(2), s]) for s in readout.signs])
        self.blocks = [self._block(axes, chosen) for chosen in from_indices(np.arange(2**n), n)]

    @property
    def is_complete(self) -> bool:
        return all(len(block.weights) == len(block.places) for block in self.blocks)

    def estimate(self) -> np.ndarray:
        """Hermitian, not always positive, and zero in the directions that were not measured."""
        means = np.zeros(4**self.n)
        for block, sums in zip(self.blocks, (self.counts @ self.parities).T, strict=True):
            means[block.places] = block.solve(sums @ block.directions)
        means[0] = 1
        return from_paulis(means, self.n) / 2**self.n

    def radius(self, delta: float) -> float:
        """A bound on the Frobenius error of `estimate`, if the settings are complete."""
        gains = np.abs(self.parities).max(0) ** 2 / 2**self.n
        delta, bias = self.readout.allowance(delta)
        # Wrong rates move each setting's parities by `bias` at most, and least squares projects.
        weakest = np.array([block.weights.min() for block in self.blocks[1:]])
        bias *= np.sqrt(self.shots.sum() * np.sum(1 / weakest) / 2**self.n)
        total, weak, steps = 0.0, 0.0, np.zeros(len(self.shots))
        for block, gain in zip(self.blocks[1:], gains[1:], strict=True):
            total += gain * np.sum(1 / block.weights)
            weak += gain / block.weights.min()
            steps += gain * ((block.directions @ block.vectors / block.weights) ** 2).sum(1)
        # Talagrand's inequality for independent terms, with the constants of Klein and Rio.
        mean, step, surprise = np.sqrt(total), 2 * np.sqrt(steps.max()), -np.log(delta)
        linear = 1.5 * step * surprise
        excess = linear + np.sqrt(linear**2 + 2 * surprise * (weak + 2 * step * mean))
        # McDiarmid's inequality is the better one on few qubits.
        radius = mean + min(excess, np.sqrt(2 * surprise * total))
        # By Hoeffding's lemma the error's moment generating function is under a Gaussian's, and so
        # is that of its squared length. Chernoff's bound for the latter is best on one or two.
        stretch = 2 ** (self.n - 1) if self.readout.is_perfect else 2**self.n - 1
        variances = stretch * np.concatenate(
            [gain / block.weights for block, gain in zip(self.blocks[1:], gains[1:], strict=True)]
        )
        bets = np.linspace(0.02, 0.98, 49)[:, None] / variances.max()
        squares = (2 * surprise - np.log1p(-bets * variances).sum(1)) / bets[:, 0]
        return float(bias + min(radius, np.sqrt(squares.min())))

    def _block(self, axes: np.ndarray, chosen: np.ndarray) -> _Block:
        places, directions = np.zeros(1, int), np.ones((len(axes), 1))
        for qubit in np.flatnonzero(chosen):
            places = (places[:, None] + np.arange(1, 4) * 4 ** (self.n - 1 - qubit)).ravel()
            directions = (directions[:, :, None] * axes[:, None, qubit]).reshape(len(axes), -1)
        weights, vectors = np.linalg.eigh((directions.T * self.shots) @ directions)
        measured = weights > max(_LEAST_SHOTS, 1e-9 * weights[-1])
        return _Block(places, directions, vectors[:, measured], weights[measured])


def to_paulis(operator: np.ndarray, n: int) -> np.ndarray:
    """Tr(P operator) for each Pauli string P."""
    tensor = operator.reshape((2,) * 2 * n)
    for left in range(n, 0, -1):
        tensor = np.tensordot(tensor, _PAULIS, ([0, left], [2, 1]))
    return tensor.real.ravel()


def from_paulis(coefficients: np.ndarray, n: int) -> np.ndarray:
    tensor = coefficients.reshape((4,) * n)
    for _ in range(n):
        tensor = np.tensordot(tensor, _PAULIS, (0, 0))
    return tensor.transpose(*range(0, 2 * n, 2), *range(1, 2 * n, 2)).reshape(2**n, 2**n)
