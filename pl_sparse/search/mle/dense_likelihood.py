"""The same likelihood from whole state vectors, which is quicker for many strings on few qubits.

A setting acts on the first and the second half of the qubits with one small matrix each, so all
its amplitudes cost two matrix products, whatever the number of strings and shots.
"""

from collections.abc import Iterator

import numpy as np

from ...core.bits import to_indices
from .dataset import Batch, Dataset
from .model import Model

_MOST_QUBITS = 14  # past this the halves' matrices alone cost more than any support
_PRODUCTS_PER_TERM = 32  # multiplications here in the time of one string's term for one shot
_CHUNK = 1 << 16  # amplitudes at once, so that they stay in the processor's cache


def is_quicker(model: Model, data: Dataset) -> bool:
    k, n = model.support.shape
    if n > _MOST_QUBITS or model.flips.any() or model.noise is not None:
        return False
    runs = sum(len(batch.settings) for batch in data.batches)
    products = runs * (model.rank + 1) * 2**n * (2 ** (n / 2) + _PRODUCTS_PER_TERM)
    return products < _PRODUCTS_PER_TERM * k * data.rows


def dense_pass(model: Model, data: Dataset) -> tuple[float, np.ndarray, np.ndarray, float]:
    """The value, and its derivatives by the unitaries, the factor and the outliers."""
    n, places = len(model.unitaries), to_indices(model.support)
    kets = np.zeros((model.rank, 2**n), complex)
    kets[:, places] = model.factor.T
    grid = kets.reshape(model.rank, 2 ** (n // 2), -1)
    d_kets, value, explained, d_outliers = np.zeros_like(grid), 0.0, 0.0, 0.0
    for batch in _pieces(data, max(_CHUNK // kets.size, 1)):
        local = data.bras[batch.settings] @ model.unitaries
        left, right = _product(local[:, : n // 2]), _product(local[:, n // 2 :])
        amplitudes = left @ grid @ right.mT
        table = (amplitudes.real**2 + amplitudes.imag**2).sum(1).ravel()
        outcomes = (2.0 ** np.arange(n)[::-1] @ batch.bits()[:, :n]).astype(int)
        outcomes += 2**n * np.arange(len(outcomes))[:, None]
        chances = table[outcomes] + 1e-18 * 0.5**n
        mixed = (1 - model.outliers) * chances + model.outliers * 0.5**n
        value += float(np.vdot(batch.counts, np.log(mixed)))

        pull = batch.counts / mixed
        d_outliers += float(np.vdot(pull, 0.5**n - chances))
        pull *= 1 - model.outliers
        explained += float(np.vdot(pull, chances))
        pulls = np.bincount(outcomes.ravel(), pull.ravel(), len(table))
        d_kets += (
            left.mT @ (amplitudes.conj() * pulls.reshape(-1, 1, *grid.shape[1:])) @ right
        ).sum(0)

    def by_qubit(array: np.ndarray, qubit: int) -> np.ndarray:
        return array.reshape(model.rank << qubit, 2, -1).swapaxes(0, 1).reshape(2, -1)

    d_turns = np.array([by_qubit(d_kets, i) @ by_qubit(kets, i).T for i in range(n)])
    d_factor = d_kets.reshape(kets.shape)[:, places].T - explained * model.factor.conj()
    return value, model.unitaries.conj() @ d_turns, d_factor, d_outliers


def _pieces(data: Dataset, runs: int) -> Iterator[Batch]:
    for batch in data.batches:
        for start in range(0, len(batch.settings), runs):
            part = slice(start, start + runs)
            yield Batch(batch.settings[part], batch.packed[part], batch.counts[part])


def _product(matrices: np.ndarray) -> np.ndarray:
    """(runs, 1, 2^m, 2^m): each run's Kronecker product of its m matrices."""
    product = np.ones((len(matrices), 1, 1), complex)
    for matrix in matrices.swapaxes(0, 1):
        size = 2 * product.shape[1]
        product = (product[:, :, None, :, None] * matrix[:, None, :, None]).reshape(-1, size, size)
    return product[:, None]
