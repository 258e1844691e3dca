"""Guesses at a hidden basis, against the basis that hid the state."""

from itertools import combinations

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.search.basis.moments import PauliData, balanced_paulis
from pl_sparse.search.basis.starting_points import are_near, deeper_guesses

from ... import dense


@pytest.mark.parametrize("seed", range(4))
def test_the_coherences_of_hundreds_of_strings_do_not_hide_their_basis(seed):
    rng, n = np.random.default_rng(seed), 10
    support = [np.isin(range(n), ones) for ones in combinations(range(n), 5)]
    ket = np.exp(2j * np.pi * rng.random(len(support)))
    basis = ps.ProductBasis(dense.random_unitaries(n, rng))
    truth = ps.SparseState(basis, np.array(support, int), dense.projector(ket))
    data, paulis = PauliData(n), balanced_paulis(n, 270, rng)
    data.add(paulis, [sample_state(truth, np.eye(3)[setting], 500, rng) for setting in paulis])
    assert are_near(np.array(deeper_guesses(data, rng)), basis.axes).any()
