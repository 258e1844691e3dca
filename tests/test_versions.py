"""Short runs that reach the corners of NumPy and SciPy. `.ci/lowest` repeats them on old ones."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from . import dense


def test_a_w_state_is_checked_along_a_spanning_tree(tmp_path):
    """SciPy's spanning tree took only 32-bit indices before 1.17."""
    w = ps.SparseState(None, np.eye(10, dtype=np.uint8), np.full((10, 10), 0.1))
    device, journal = qml.device("sparse.qubit", seed=1), tmp_path / "run"
    result = ps.learn(
        ps.SparseStatePrep(w), device, epsilon=0.3, delta=1e-3, seed=1, journal=journal
    )
    assert result.state.distance(w) <= result.error_bound <= 0.3
    assert sum(len(bits) for _, bits in ps.read_journal(journal)) == result.cost.shots


def test_a_lone_string_that_starts_with_a_one():
    """Its key is past 2**63, where `isin` overflowed in NumPy 2.0."""
    result = ps.verify_records({"ZZ": {"10": 900, "11": 100}}, target={"10": 1})
    assert 0.85 < result.fidelity.low < 0.9 < result.fidelity.high < 0.95


@pytest.mark.parametrize("name", ["pauli_moments", "tree_merging", "sparsity_test"])
def test_the_algorithms_of_the_paper(name):
    rho = dense.hidden(dense.ghz(3), np.random.default_rng(0))
    assert dense.learned(name, rho, sparsity=4, epsilon=0.4, delta=1e-3).certified
