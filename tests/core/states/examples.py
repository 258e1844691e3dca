"""Lopsided, complex and mixed states, and dense answers that do not use the library."""

from functools import reduce

import numpy as np
from scipy import stats

import pl_sparse as ps

PAULI_VECTOR = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_axes(n, rng):
    axes = rng.normal(size=(n, 3))
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def random_basis(n, rng):
    return ps.ProductBasis(stats.unitary_group.rvs(2, size=n, random_state=rng).reshape(n, 2, 2))


def random_state(n, k, rank, rng, wires=None):
    strings = set()
    while len(strings) < k:
        strings.add("".join(rng.choice(["0", "1"], n)))
    factor = rng.normal(size=(k, rank)) + 1j * rng.normal(size=(k, rank))
    matrix = factor @ factor.conj().T
    support = rng.permutation(sorted(strings)).tolist()
    return ps.SparseState(random_basis(n, rng), support, matrix / matrix.trace(), wires)


def ghz(n, phase=0.0, basis=None):
    amplitudes = np.array([1, np.exp(1j * phase)]) / np.sqrt(2)
    return ps.SparseState(basis, ["0" * n, "1" * n], np.outer(amplitudes, amplitudes.conj()))


def dense(state):
    change = reduce(np.kron, state.basis.unitaries)
    columns = change[:, [int("".join(map(str, row)), 2) for row in state.support]]
    return columns @ state.matrix @ columns.conj().T


def dense_probabilities(state, axes):
    # eigh puts the eigenvalue -1 first, and outcome 0 is +1.
    vectors = [np.linalg.eigh(np.tensordot(axis, PAULI_VECTOR, 1))[1][:, ::-1] for axis in axes]
    change = reduce(np.kron, vectors)
    return np.diag(change.conj().T @ dense(state) @ change).real


def assert_follows(bits, probabilities):
    """No outcome is a binomial outlier, and the common ones pass a chi-squared test."""
    shots, width = bits.shape
    counts = np.bincount(bits @ 2 ** np.arange(width)[::-1], minlength=2**width)
    chances = np.clip(probabilities, 0, 1)
    assert stats.binom.cdf(counts, shots, chances).min() > 1e-8
    assert stats.binom.sf(counts - 1, shots, chances).min() > 1e-8
    common = shots * chances > 10
    statistic = ((counts - shots * chances)[common] ** 2 / (shots * chances[common])).sum()
    assert stats.chi2.sf(statistic, common.sum()) > 1e-6
