"""The outcomes that a printout names, against the diagonal of a dense matrix."""

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.states.state import square_root_factor
from pl_sparse.results.summary.outcomes import likely_outcomes

from ... import dense


def outcomes_of(state):
    return likely_outcomes(state.basis, state.support, square_root_factor(state.matrix, 1e-12))


@pytest.mark.parametrize(("n", "k", "rank"), [(3, 8, 1), (4, 9, 2), (7, 5, 3)])
def test_the_chances_are_the_diagonal_of_the_dense_matrix(n, k, rank):
    rng = np.random.default_rng(n)
    cos, sin = np.cos(angles := rng.uniform(0.05, 0.2, n)), np.sin(angles)
    basis = ps.ProductBasis(np.moveaxis([[cos, 1j * sin], [1j * sin, cos]], 2, 0))
    support = rng.permutation(2**n)[:k, None] >> np.arange(n) & 1
    state = ps.SparseState(basis, support, dense.random_matrix(k, rank, rng))
    outcomes, chances = outcomes_of(state)
    diagonal = state.to_dense().diagonal().real
    assert chances == pytest.approx(diagonal[dense.indices(outcomes)])
    assert chances[:4] == pytest.approx(np.sort(diagonal)[::-1][:4])


@pytest.mark.parametrize(("tilt", "is_listed"), [(0.2, True), (0.002, False)])
def test_a_slight_tilt_lists_them_if_it_moves_a_weight(tilt, is_listed):
    basis = ps.ProductBasis.from_axes([[np.sin(tilt), 0, np.cos(tilt)], [0, 0, 1]])
    state = ps.SparseState(basis, ["01", "11"], dense.projector(np.sqrt([0.96, 0.04])))
    outcomes, chances = outcomes_of(state)
    assert bool(len(chances)) == is_listed
    assert chances == pytest.approx(state.to_dense().diagonal().real[dense.indices(outcomes)])


@pytest.mark.parametrize("letter", "ZX")
def test_there_are_none_unless_they_say_more_than_the_strings(letter):
    basis = ps.ProductBasis.from_paulis(letter * 40)
    ghz = ps.SparseState(basis, ["0" * 40, "1" * 40], np.full((2, 2), 0.5))
    assert outcomes_of(ghz)[1].size == 0
