import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.bits import from_indices
from pl_sparse.core.matrices import eigenpairs, low_range


def mixture(k, rank, rng):
    factor = rng.normal(size=(k, rank, 2)) @ [1, 1j] * 0.7 ** np.arange(rank)
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


@pytest.mark.parametrize("rank", [1, 3, 4, 32, 40])
def test_eigenpairs_of_large_matrices(rank):
    matrix = mixture(150, rank, np.random.default_rng(rank))
    values, vectors = eigenpairs(matrix)
    assert (low_range(matrix) is None) == (rank == 40)
    assert np.allclose(values, np.linalg.eigvalsh(matrix)[-len(values) :], atol=1e-13)
    assert np.allclose((vectors * values) @ vectors.conj().T, matrix, atol=1e-13)


def test_a_faint_negative_eigenvalue_of_a_large_matrix_is_refused():
    matrix = np.diag([1 + 1e-4, -1e-4] + [0] * 148)
    with pytest.raises(ps.SparseError, match="positive"):
        ps.SparseState(None, from_indices(np.arange(150), 8), matrix)


@pytest.mark.parametrize("ranks", [(1, 1), (2, 5), (1, 60)])
def test_distance_between_states_of_many_strings(ranks):
    rng = np.random.default_rng(1)
    first, second = (
        ps.SparseState(basis, from_indices(rng.permutation(256)[:k], 8), mixture(k, rank, rng))
        for basis, k, rank in zip(["ZZZZZZZZ", "ZXZZYZZZ"], [200, 140], ranks, strict=True)
    )
    exact = np.abs(np.linalg.eigvalsh(first.to_dense() - second.to_dense())).sum()
    assert first.distance(second) == pytest.approx(exact, abs=1e-6)
    assert second.distance(first) == pytest.approx(exact, abs=1e-6)
    assert first.distance(first) < 1e-6
