import numpy as np
import pytest
from scipy.linalg import block_diag

from pl_sparse.core.matrices import nearest_state
from pl_sparse.search.output.physical_state import lemma_repair, within_sparsity

from ... import dense

CHAIN = np.abs(np.subtract.outer(range(4), range(4))) <= 1  # a pattern that is no union of blocks


def assert_physical(matrix, sparsity):
    assert np.array_equal(matrix, matrix.conj().T)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    assert matrix.trace().real == pytest.approx(1)
    assert np.count_nonzero(matrix) <= sparsity


def test_a_block_diagonal_state_gets_its_blocks_back():
    rng = np.random.default_rng(0)
    truth = block_diag(0.6 * dense.projector([1, 1j]), 0.4 * dense.projector([2, -1]))
    repaired = within_sparsity(0.99 * truth + 0.01 * dense.random_matrix(4, 4, rng), 8)
    assert_physical(repaired, 8)
    assert np.array_equal(repaired != 0, truth != 0)


def test_truncating_to_a_chain_breaks_positivity_and_the_repair_restores_it():
    pure = dense.projector([1, 1j, -1, 0.8])
    truncated = np.where(CHAIN, pure, 0)
    lowest = np.linalg.eigvalsh(truncated)[0]
    assert lowest < -0.1
    repaired = lemma_repair(pure, CHAIN)
    assert_physical(repaired, 10)
    assert repaired == pytest.approx((truncated - lowest * np.eye(4)) / (1 - 4 * lowest))


@pytest.mark.parametrize("seed", range(20))
def test_any_state_is_cut_to_any_sparsity(seed):
    rng = np.random.default_rng(seed)
    k = rng.integers(2, 7)
    state, sparsity = dense.random_matrix(k, rng.integers(1, k + 1), rng), rng.integers(1, k * k)
    assert_physical(within_sparsity(state, sparsity), sparsity)


def test_the_nearest_state_projects_the_spectrum():
    assert nearest_state(np.diag([0.9, 0.3, -0.2])) == pytest.approx(np.diag([0.8, 0.2, 0]))
    assert nearest_state(np.diag([0.3, 0.7]), rank=1) == pytest.approx(np.diag([0, 1]))
