"""The entanglement threshold, against every cut of a dense ket and against closed forms."""

from itertools import combinations

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.fidelity import biseparable
from pl_sparse.search.targets import sparse_target

from ... import dense


def threshold(support, amplitudes):
    basis = ps.ProductBasis.from_paulis("Z" * support.shape[1])
    return biseparable.entanglement_threshold(sparse_target(basis, support, amplitudes + 0j))


def over_every_cut(support, amplitudes):
    n = support.shape[1]
    ket = np.zeros((2,) * n, complex)
    ket[tuple(support.T)] = amplitudes / np.linalg.norm(amplitudes)
    cuts = (cut for size in range(1, n // 2 + 1) for cut in combinations(range(n), size))
    matrices = (np.moveaxis(ket, cut, range(len(cut))).reshape(2 ** len(cut), -1) for cut in cuts)
    return max(np.linalg.norm(matrix, 2) ** 2 for matrix in matrices)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_exact_on_few_qubits_and_a_bound_when_cut_short(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    support = np.unique(rng.integers(2, size=(3 + 3 * seed, 7)), axis=0)
    support[:, 6] = support[:, seed % 7] ^ (seed % 7 < 6)  # mostly a qubit and its opposite
    support = np.unique(support, axis=0)
    amplitudes = rng.normal(size=len(support)) + 1j * rng.normal(size=len(support)) * (seed % 2)
    exact = over_every_cut(support, amplitudes)
    assert threshold(support, amplitudes) == pytest.approx(exact, abs=1e-9)
    for work in (0, 10):
        monkeypatch.setattr(biseparable, "_WORK", work)
        assert exact - 1e-12 <= threshold(support, amplitudes) <= 1


def test_closed_forms_at_any_width():
    ghz = np.repeat([[0], [1]], 1000, axis=1)
    assert 0.5 <= threshold(ghz, np.ones(2)) < 0.5 + 1e-9
    assert threshold(ghz, np.array([0.6, 0.8])) == pytest.approx(0.64)
    assert threshold(np.eye(200, dtype=int), np.ones(200)) == pytest.approx(199 / 200)
    assert threshold(dense.bits("0", "1"), np.ones(2)) == 1


def test_a_product_across_an_interleaved_cut_proves_nothing():
    rng = np.random.default_rng(0)
    first, second = np.indices((20, 20)).reshape(2, -1)
    support = np.hstack([np.eye(20, dtype=int)[first], np.eye(20, dtype=int)[second]])
    assert threshold(support[:, rng.permutation(40)], np.ones(400)) == pytest.approx(1)
