"""Each step of Algorithm 2 alone, on exact matrices, against dense linear algebra."""

from functools import reduce

import numpy as np
import pytest
from scipy.stats import unitary_group

from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.core.bits import from_indices, to_indices
from pl_sparse.core.states.basis import ProductBasis
from pl_sparse.learners.tree_merging import tree
from pl_sparse.learners.tree_merging.compression import Estimate, clear_rank, compress, reconstruct
from pl_sparse.search.basis.change_of_basis import expanded, no_turns, populations_of
from pl_sparse.search.basis.finite_set import best_first, checked_bases

PAULI = checked_bases("pauli")


def exact(matrix, unitaries):
    """The estimate, in the computational basis, of a dense matrix that is given in `unitaries`."""
    n, frame = len(unitaries), reduce(np.kron, unitaries)
    strings, variances = from_indices(np.arange(2**n), n), np.full(frame.shape, 1e-7)
    return Estimate(no_turns(n), strings, frame @ matrix @ frame.conj().T, variances, 1e-5)


def dense(estimate):
    frame = reduce(np.kron, estimate.unitaries)[:, to_indices(estimate.support)]
    return frame @ estimate.matrix @ frame.conj().T


def test_odd_blocks_are_carried_up_to_one_root():
    level, counts = tree.leaves(no_turns(11)), []
    for _ in range(tree.depth(11)):
        families, carried = tree.siblings(level)
        level = [tree.joined(children) for children in families] + carried
        counts.append(len(level))
    assert counts == [6, 3, 2, 1]
    assert level[0].qubits == slice(0, 11)
    assert to_indices(level[0].support).tolist() == list(range(2**11))


def test_the_screen_drops_empty_strings_and_takes_back_lost_ones():
    node = tree.Node(0, no_turns(4), from_indices([0b0000, 0b0011, 0b1100, 0b1111], 4))
    seen = {0b0000: 500, 0b1111: 400, 0b0001: 60, 0b0110: 30, 0b0011: 1, 0b1000: 2}
    shots = from_indices(np.repeat(list(seen), list(seen.values())), 4)
    temporary = tree.screened(node, shots, Readout.perfect(4))
    assert to_indices(temporary.support).tolist() == [0b0000, 0b1111, 0b0110, 0b0001]
    assert temporary.own == 3
    last = tree.merge_design(temporary, 100, True, np.random.default_rng(0))[-1]
    assert last.equator.tolist() == [0, 0, 0, 1] and last.members.tolist() == [0, 3]


def test_expansion_matches_the_dense_change_of_basis():
    turns = unitary_group.rvs(2, 3, random_state=0)
    vector = np.zeros(8, complex)
    vector[[1, 6]] = 0.6, 0.8j
    strings, factor = expanded(from_indices([1, 6], 3), vector[[1, 6], None], turns, 0)
    assert len(strings) == 8
    assert np.allclose(
        factor[:, 0], (reduce(np.kron, turns).conj().T @ vector)[to_indices(strings)]
    )


@pytest.mark.parametrize("bases", [None, PAULI])
def test_of_bases_with_no_leakage_compression_takes_the_fewest_strings(bases):
    weights = np.zeros(16)
    weights[[0b0000, 0b0111, 0b1101]] = 0.5, 0.3, 0.2
    basis = unitary_group.rvs(2, 4, random_state=1)
    if bases is not None:
        basis = ProductBasis.from_paulis("XYZX").unitaries
    estimate = exact(np.diag(weights), basis)
    found = compress(estimate, 16, bases, np.random.default_rng(0))
    assert len(found.support) == 3
    assert np.allclose(dense(found), estimate.matrix, atol=1e-4)


@pytest.mark.parametrize("bases", [None, PAULI])
def test_the_root_search_finds_few_entries_where_every_basis_has_all_strings(bases):
    matrix = np.diag([0.4, 0.2, 0.15, 0.25]).astype(complex)
    matrix[0, 3], matrix[3, 0] = 0.2j, -0.2j
    basis = unitary_group.rvs(2, 2, random_state=2)
    if bases is not None:
        basis = ProductBasis.from_paulis("YX").unitaries
    estimate = exact(matrix, basis)
    found = reconstruct(estimate, 6, bases, np.random.default_rng(0))
    assert np.sum(np.abs(found.matrix) > 1e-3) == 6
    assert np.allclose(dense(found), estimate.matrix, atol=1e-4)


@pytest.mark.parametrize("radius", range(5))
def test_the_finite_search_stays_inside_its_radius(radius):
    choice = best_first(
        PAULI,
        np.zeros(3, int),
        from_indices(np.arange(8), 3),
        np.full((8, 1), 8**-0.5 + 0j),
        lambda factors: (populations_of(factors) > 1e-9).sum(1).astype(float),
        radius=radius,
        good_enough=1,
        negligible=1e-9,
    )
    assert np.sum(PAULI.axes[choice, 0] == 1) == np.count_nonzero(choice) == min(radius, 3)


def test_a_flat_spectrum_is_not_taken_for_noise():
    variances = np.full((8, 8), 0.02**2)
    assert clear_rank(np.eye(8) / 8, variances) == 8
    assert clear_rank(np.diag([1, 0.05, 0.02, 0, 0, 0, -0.02, -0.05]), variances) == 1


def test_a_neighbours_row_follows_from_its_source():
    factor = np.array([[0.6, 0.2j], [0.3, 0.7]])
    factor = np.vstack([factor, 0.1j * factor[1], -0.05 * factor[0]])
    matrix = factor @ factor.conj().T
    measured = np.array([[1, 1, 0, 1], [1, 1, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1]])
    assert np.allclose(tree.with_neighbours_completed(matrix * measured, measured, 2)[0], matrix)
