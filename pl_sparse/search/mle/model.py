"""What the likelihood fits: a sparse state, seen through outliers and perhaps noisy qubits."""

from dataclasses import dataclass, replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState
from .channel import Channel, superoperators

_HIGHEST_START = 32  # a rank; from here down a fit meets no false optimum
_WIDE_START = 8  # the same past a block's strings, where only a low rank is of any use
_JUMP_FREEDOM = 2  # for each qubit; the flips and positivity pin most of the parameters of jumps


@dataclass(frozen=True, eq=False)
class Model:
    unitaries: np.ndarray  # (n, 2, 2)
    support: np.ndarray  # (k, n)
    factor: np.ndarray  # (k, rank) of unit norm; the matrix is factor factor†
    readout: np.ndarray  # (n, 2) known rates of P(1|0) and P(0|1)
    outliers: float = 0.001  # the part of the shots that is uniformly random
    noise: np.ndarray | None = None  # (n, 2) further flip rates, which are fitted
    has_fixed_basis: bool = False  # if the basis is known, no fit or search may move it
    jumps: np.ndarray | None = None  # (n, any, 3) of a fitted `Channel`; only beside `noise`

    @classmethod
    def diagonal(
        cls, unitaries: np.ndarray, support: np.ndarray, weights: np.ndarray, readout: np.ndarray
    ) -> "Model":
        """A high rank and no coherence to speak of, from which a fit meets no false optimum."""
        weights = weights + weights.sum() / (100 * len(weights)) + 1e-12
        k = len(weights)
        rows = np.eye(k, dtype=complex)
        if k > _HIGHEST_START:
            rank = _HIGHEST_START if k <= MAX_BLOCK_STRINGS else _WIDE_START
            rows = np.exp(2j * np.pi * np.random.default_rng(0).random((k, rank))) / np.sqrt(rank)
        return cls(unitaries, support, np.sqrt(weights / weights.sum())[:, None] * rows, readout)

    @property
    def rank(self) -> int:
        return self.factor.shape[1]

    @property
    def matrix(self) -> np.ndarray:
        return self.factor @ self.factor.conj().T

    @property
    def populations(self) -> np.ndarray:
        return (np.abs(self.factor) ** 2).sum(1)

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.linalg.svd(self.factor, compute_uv=False) ** 2

    @property
    def flips(self) -> np.ndarray:
        return self.readout if self.noise is None else self.readout + self.noise

    @property
    def freedom(self) -> int:
        """The number of real parameters, less the basis angles that every model has."""
        k, rank = len(self.support), min(self.factor.shape)
        per_qubit = 2 * (self.noise is not None) + _JUMP_FREEDOM * (self.jumps is not None)
        return 2 * k * rank - rank**2 - 1 + per_qubit * len(self.unitaries)

    @property
    def channel(self) -> Channel:
        return Channel(np.zeros((len(self.unitaries), 0, 3)) if self.jumps is None else self.jumps)

    @property
    def transfers(self) -> np.ndarray:
        """(n, 4, 4): what all the fitted noise does to each qubit's entries, in the model's basis.

        Flips along every axis are depolarizing noise, so they also dephase.
        """
        up, down = (0 * self.readout if self.noise is None else self.noise).T
        flips = np.eye(4) * (1 - up - down)[:, None, None]
        flips[:, 0, ::3] += down[:, None]
        flips[:, 3, ::3] += up[:, None]
        turns = self.unitaries[:, None]
        return flips @ superoperators(turns.conj().mT @ self.channel.kraus @ turns)

    @property
    def noise_leakage(self) -> float:
        """The weight that outliers and fitted flips put outside the support."""
        k, n = self.support.shape
        intact = 1.0 if self.noise is None else np.prod(1 - self.noise.mean(1))
        return float(1 - intact * (1 - self.outliers * (1 - k * 0.5**n)))

    def block(self) -> np.ndarray:
        """The noisy state's own entries on the support. The trace is the weight that stays."""
        (k, n), block = self.support.shape, self.matrix
        if self.noise is not None:
            # Each entry feeds each other one by a product over the qubits: a sum of logarithms.
            codes = (2 * self.support[:, None] + self.support).reshape(k * k, n)
            logs = np.log(self.transfers + 1e-300)[np.arange(n), codes].reshape(k * k, 4 * n)
            feeds = np.exp(logs @ np.eye(4)[codes].reshape(k * k, 4 * n).T)
            block = (feeds @ block.ravel()).reshape(k, k)
        return (1 - self.outliers) * block + self.outliers * 0.5**n * np.eye(k)

    def with_factor(self, factor: np.ndarray, rank: int | None = None) -> "Model":
        """The same model with the `rank` heaviest eigenvectors of another factor."""
        vectors, roots, _ = np.linalg.svd(factor, full_matrices=False)
        kept = (vectors * roots)[:, :rank]
        return replace(self, factor=kept / np.linalg.norm(kept))

    def state(self) -> SparseState:
        return sparse_state(self.unitaries, self.support, self.matrix)


def sparse_state(unitaries: np.ndarray, support: np.ndarray, matrix: np.ndarray) -> SparseState:
    """A state without the strings that have no weight, and with the rest in order."""
    kept = np.flatnonzero(matrix.diagonal().real > 1e-14)
    kept = kept[np.lexsort(support[kept].T[::-1])]
    block = matrix[np.ix_(kept, kept)]
    return SparseState(ProductBasis(unitaries), support[kept], block / block.trace().real)
