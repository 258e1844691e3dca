"""The steps of Algorithm 1, each against a dense answer."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import device_axes
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.core.states.state import overlaps
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.learners.pauli_moments import assignments, tilts
from pl_sparse.search.basis.moments import Tensors
from pl_sparse.search.output.thresholding import simplest_state

from ...core.states.examples import PAULI_VECTOR, dense, random_state
from .. import sparse_families as families


def exact_tensors(state, order):
    n, rho = len(state.basis), dense(state)
    sets = list(combinations(range(n), order))
    values = np.zeros((len(sets),) + (3,) * order)
    for (row, qubits), labels in product(enumerate(sets), product(range(3), repeat=order)):
        factors = dict(zip(qubits, PAULI_VECTOR[list(labels)], strict=True))
        pauli = reduce(np.kron, [factors.get(i, np.eye(2)) for i in range(n)])
        values[row, *labels] = np.vdot(pauli, rho).real
    return Tensors(np.array(sets), values, np.full(values.shape, 1e6))


def alignment(axes, state):
    return np.abs((axes * state.basis.axes).sum(-1)).min(-1)


def test_contracting_one_difficult_qubit_gives_the_other_axes():
    truth = families.dicke(4, 2)
    moments, given = [exact_tensors(truth, 2)], truth.basis.axes[None]
    without, _ = assignments.completed(moments, given, np.zeros(4, bool))
    with_one, _ = assignments.completed(moments, given, np.arange(4) == 2)
    assert alignment(without[0], truth) < 0.01
    assert alignment(with_one[0], truth) > 1 - 1e-9
    assert assignments.defect(moments, with_one)[0] < 1e-8


def test_the_list_holds_an_accurate_basis_where_coherences_dominate():
    truth, rng = families.dicke(6, 3), np.random.default_rng(0)
    bases = assignments.candidate_bases(6, [exact_tensors(truth, 2)], 400, 8, rng)
    assert alignment(bases, truth).max() > 0.99


def test_sets_grow_by_one_qubit_until_no_doubt_is_left():
    two_bell_pairs = families.pure(["0000", "0101", "1010", "1111"])
    found = list(assignments.partial_assignments(4, [exact_tensors(two_bell_pairs, 2)], 4))
    sizes = [assigned.sum() for assigned, _ in found]
    assert sizes == sorted(sizes)
    assert set(sizes) == {0, 1, 2}


@pytest.mark.parametrize("seed", range(6))
def test_tilt_groups_hold_each_qubit_once_and_leave_the_strings_distinct(seed):
    support = random_state(3 + seed, 1 + seed, 1, np.random.default_rng(seed)).support
    groups = tilts.tilt_groups(support)
    assert (groups.sum(0) == 1).all()
    for group in groups[groups.sum(1) > 1]:
        assert len(np.unique(support[:, ~group], axis=0)) == len(support)


@pytest.mark.parametrize("seed", range(3))
def test_polishing_removes_most_of_the_leakage(seed):
    rng = np.random.default_rng(seed)
    truth = families.dicke(5, 1) if seed == 0 else random_state(6, 4, seed, rng)
    n, support = len(truth.basis), truth.support
    axes = np.column_stack([0.08 * rng.normal(size=(n, 2)), np.ones(n)])
    tilted = truth.basis.unitaries @ axis_unitaries(axes / np.linalg.norm(axes, axis=1)[:, None])

    def leakage(unitaries):
        cross = overlaps(unitaries, support, truth.basis.unitaries, support)
        return 1 - np.trace(cross @ truth.matrix @ cross.conj().T).real

    groups = tilts.tilt_groups(support)
    settings = device_axes(tilted, tilts.tilt_settings(groups))
    replies = [sample_state(truth, setting, 20_000, rng) for setting in settings]
    turns = tilts.fitted_turns(support, truth.matrix, groups, replies, Readout.perfect(n))
    assert leakage(tilted @ turns) < leakage(tilted) / 8
    assert len(ps.ProductBasis(tilted @ turns)) == n


def test_thresholding_keeps_a_mixture_diagonal_and_a_ket_pure():
    rng, k, variance = np.random.default_rng(0), 24, 2e-4
    noise = rng.normal(size=(k, k, 2)) @ [1, 1j] * np.sqrt(variance) / 2
    noise, variances = (noise + noise.conj().T) * (1 - np.eye(k)), np.full((k, k), variance)
    assert np.count_nonzero(simplest_state(np.eye(k) / k + noise, variances)) == k
    assert np.linalg.matrix_rank(simplest_state(1 / k + noise, variances), tol=1e-9) == 1


def test_many_qubit_sets_are_sampled_and_keep_all_those_of_the_doubtful_qubits():
    doubtful = np.array([3, 40, 41, 77, 199])
    sets = assignments._qubit_sets(200, 4, doubtful, np.random.default_rng(0))
    assert (np.diff(sets) > 0).all() and len(np.unique(sets, axis=0)) == len(sets) < 10**5
    inside = np.isin(sets, doubtful).sum(1)
    assert inside.min() == 1 and np.sum(inside == 4) == 5
