"""Uneven weights, noise and many strings: what they cost, and that their bounds hold."""

from itertools import combinations

import numpy as np
import pytest

import pl_sparse as ps

from ... import dense
from .. import sparse_families
from .test_known_basis import long_tailed


def excited(rng):
    """One heavy string of 3 ones in 8, and its double excitations with a long tail of weights."""
    ket = np.zeros(256, complex)
    holes, particles = combinations((7, 6, 5), 2), list(combinations(range(5), 2))
    strings = [224 ^ sum(1 << q for q in (*h, *p)) for h in holes for p in particles]
    weights = 0.03 * rng.permutation(np.arange(1, 31)) ** -2.5
    ket[[224, *strings]] = np.sqrt([0.96, *weights]) * np.exp(2j * np.pi * rng.random(31))
    return dense.projector(ket)


@pytest.mark.parametrize("name", ["adaptive", "known_basis"])
def test_a_tail_is_budgeted_as_leakage(name):
    rng = np.random.default_rng(0)
    rho = excited(rng)
    result = dense.learned(
        name, dense.hidden(rho, rng) if name == "adaptive" else rho, epsilon=0.15
    )
    assert result.certified
    assert 3 < len(result.state.support) < 20
    assert result.cost.shots < 250_000 and result.cost.circuits < 160


def test_ghz_takes_four_rounds():
    rho = dense.hidden(dense.ghz(6, [1, 1j]), np.random.default_rng(1))
    cost = dense.learned("adaptive", rho).cost
    assert cost.rounds == 4 and cost.circuits <= 50 and cost.shots < 40_000


@pytest.mark.parametrize("name", ["adaptive", "known_basis"])
def test_more_strings_than_a_block_holds(name):
    rng = np.random.default_rng(2)
    ones = list(combinations(range(10), 4))
    support = np.array([[qubit in chosen for qubit in range(10)] for chosen in ones])
    basis = ps.ProductBasis(dense.random_unitaries(10, rng))
    truth = ps.SparseState(basis, support, dense.projector(np.exp(6j * rng.random(len(ones)))))
    given = {"basis": basis} if name == "known_basis" else {}
    learner = getattr(ps.learners, name)(10, epsilon=0.4, seed=2, **given)
    result = ps.run(learner, sparse_families.sampler(truth))
    assert len(result.state.support) == 210
    assert result.state.distance(truth) <= result.error_bound <= 0.4


def test_too_many_strings_are_refused_after_the_probe():
    rng = np.random.default_rng(3)
    strings = rng.integers(2, size=(3000, 40))
    learner = ps.learners.known_basis(40, seed=3)
    result = ps.run(learner, lambda requests: [rng.choice(strings, r.shots) for r in requests])
    assert "not sparse" in result.reason
    assert result.cost.shots < 50_000 and result.cost.circuits <= 3


def test_noise_around_many_strings_ends_early_and_points_to_verify():
    rng = np.random.default_rng(4)
    ideal = dense.dicke(6, 2, np.exp(6j * rng.random(15)))
    rho = dense.hidden(dense.depolarized(ideal, 0.02), rng)
    result = dense.learned("adaptive", rho, seed=2, epsilon=0.2)
    assert len(result.state.support) == 15
    assert max(np.ptp(result.fidelity), np.ptp(result.leakage)) < 0.06
    assert "ps.verify" in result.reason
    assert result.cost.shots < 250_000 and result.cost.circuits < 500


@pytest.mark.parametrize("takes_any_axis", [False, True])
def test_a_pauli_basis_leaves_its_axes_only_on_a_device_that_can(takes_any_axis):
    rho = long_tailed(5, 8, 1, np.random.default_rng(5))
    sampler = dense.Sampler(rho)
    sampler._takes_any_axis = takes_any_axis
    result = ps.run(ps.learners.known_basis(5, epsilon=0.2, seed=5), sampler)
    axes = np.concatenate([request.axes for round_ in sampler.rounds for request in round_])
    assert result.certified and dense.holds(result, result.state, rho)
    assert np.allclose(np.abs(axes).max(1), 1) != takes_any_axis


def test_lost_rows_cost_no_more_than_themselves():
    rho = long_tailed(4, 6, 2, np.random.default_rng(6))
    whole, half = (dense.learned("known_basis", rho, kept=k, epsilon=0.2) for k in (1.0, 0.5))
    assert half.certified and half.cost.shots < 3 * whole.cost.shots


def test_a_dicke_state_whose_coherences_outweigh_its_populations():
    rho = dense.hidden(dense.dicke(8, 4), np.random.default_rng(7))
    result = dense.learned("adaptive", rho, epsilon=0.3)
    assert result.certified and len(result.state.support) == 70
