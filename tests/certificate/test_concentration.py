"""Limits at the edges: huge counts, numbers that are not numbers, and wrong readout rates."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, poisson

import pl_sparse as ps
from pl_sparse.certificate.concentration import chance_at_least, chance_at_most, deviation
from pl_sparse.certificate.estimators.design import narrow_design
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.sparsity.marginals import Marginal, marginal, tiled_paulis
from pl_sparse.certificate.state import block_limits, selected_entries
from pl_sparse.certificate.state.block import certificate
from pl_sparse.certificate.state.selected_entries import entry_certificate

from .. import dense
from .state.test_block import GHZ4, UNEVEN, W4, measured

PAIR = dense.projector([0.8, 0.6j])
KET = np.eye(16)[0] * 0.8 + np.eye(16)[15] * 0.6j
RATES = np.array([[0.03, 0.05], [0.02, 0.04], [0.06, 0.01], [0.04, 0.04]])


def block_data(rho, readout, rates=RATES, support=GHZ4, shots=100_000, seed=0):
    rng = np.random.default_rng(seed)
    plain, design = np.tile(np.eye(2), (4, 1, 1)), narrow_design(support, rng)
    return measured(rho, plain, support, design, shots, rng, rates, readout)


@pytest.mark.parametrize("delta", [0.3, 0.01, 1e-9])
@pytest.mark.parametrize("trials", [150_000_000, 10**9, 10**11])
def test_limits_on_rare_events_in_huge_counts_sit_on_the_poisson_tails(trials, delta):
    hits = np.array([30, 999, 1000, 1001, 5000])
    low, high = chance_at_least(hits, trials, delta), chance_at_most(hits, trials, delta)
    assert poisson.sf(hits - 1, low * trials) == pytest.approx(delta, rel=0.02)
    assert poisson.cdf(hits, high * trials) == pytest.approx(delta, rel=0.02)


def test_a_wrong_inverse_is_put_right(monkeypatch):
    monkeypatch.setattr(
        "pl_sparse.certificate.concentration.betainccinv", lambda a, b, delta: a * np.nan
    )
    assert binom.cdf([0, 7], 50, chance_at_most([0, 7], 50, 0.03)) == pytest.approx(0.03)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_limit_from_no_number_says_nothing(bad):
    assert deviation(bad, 1.0, 0.1, 1.0) == deviation(1.0, bad, 0.1, 1.0) == np.inf
    assert (chance_at_least(3, bad, 0.1), chance_at_most(3, bad, 0.1)) == (0, 1)
    assert (chance_at_least(bad, 9, 0.1), chance_at_most(bad, 9, 0.1)) == (0, 1)


def test_a_margin_that_is_no_number_is_no_small_bound(monkeypatch):
    data = block_data(dense.projector(KET), Readout(RATES), shots=500)
    for module in (selected_entries, block_limits):
        monkeypatch.setattr(module, "deviation", lambda *arguments: np.nan)
    assert entry_certificate(data, 0.05).error_bound == 2
    for matrix in (PAIR, np.diag([0.64, 0.36])):
        found = certificate(matrix, data, 0.05)
        assert (found.error_bound, found.leakage[::2], found.fidelity[::2]) == (2, (0, 1), (0, 1))


def test_rates_that_are_no_numbers_give_no_bound():
    data = block_data(dense.projector(KET), Readout(RATES * [1, np.nan]), shots=500)
    assert (
        entry_certificate(data, 0.05).error_bound == certificate(PAIR, data, 0.05).error_bound == 2
    )


@pytest.mark.parametrize("size", [1, 2, 3])
def test_the_calibration_bias_covers_every_corner_of_the_rate_limits(size):
    readout = Readout(np.full((size, 2), 0.05), np.full(2, 7500))
    claimed = Marginal(np.eye(2**size), 1, readout)._calibration_bias(0.05)
    limits, paulis = np.array(readout.rate_limits(0.05))[:, 0, 0], tiled_paulis(np.arange(size))
    tilted = np.linalg.eigh(dense.PAULIS.sum(0))[1][:, 1]
    kets = reduce(np.kron, [tilted] * size), np.eye(2**size)[0] + np.eye(2**size)[-1]
    worst = 0.0
    for ket, corner in product(kets, product(limits, repeat=2)):
        rho, outcomes = dense.projector(ket), np.array(list(product((0, 1), repeat=size)), np.uint8)
        counts = [dense.chances(rho, np.eye(3)[p], [corner] * size) * 20_000 for p in paulis]
        replies = [np.repeat(outcomes, np.rint(each).astype(int), axis=0) for each in counts]
        estimate = marginal(paulis, replies, np.arange(size), readout)
        worst = max(worst, np.linalg.norm(estimate.matrix - rho))
    assert claimed / 3 < worst <= claimed + 1e-4


@pytest.mark.parametrize("excess", [1.005, 1.02, 1.05, 1.1, 1.5])
@pytest.mark.parametrize("purity", [1, 0.9])
def test_overstated_rates_never_beat_a_flawless_state(excess, purity):
    matrix = purity * PAIR + (1 - purity) * np.diag(PAIR.diagonal())
    rho = dense.embedded(GHZ4, matrix)
    found = certificate(matrix, block_data(rho, Readout(RATES * excess)), 0.05)
    leakage = certificate(matrix, block_data(rho, Readout(RATES)), 0.05).limits["leakage high"]
    margin = leakage.bound - leakage.estimate
    assert found.leakage.high > 0.99 * margin
    assert found.error_bound > 1.9 * margin**0.5
    assert excess < 1.1 or (found.error_bound == 2 and "readout" in found.contradiction)


@pytest.mark.parametrize("excess", [0.004, 0.008, 0.03])
def test_a_negative_weight_cannot_cancel_a_real_leak(excess):
    """The leak is as large as the negative weight, so that the total looks flawless."""
    given = RATES.copy()
    given[2, 0] += excess
    leak = 0.64 * excess / 0.93
    rho = dense.projector(KET * (1 - leak) ** 0.5 + leak**0.5 * np.eye(16)[0b0101])
    found = certificate(PAIR, block_data(rho, Readout(given), shots=1_000_000), 0.05)
    assert abs(found.limits["leakage high"].estimate) < 0.0015
    assert dense.holds(found, ps.SparseState(None, GHZ4, PAIR), rho)
    assert "qubit 2" in found.contradiction


def test_a_negative_weight_too_small_for_an_alarm_still_raises_the_leakage():
    given, leak = RATES + np.outer([0, 0, 1, 0], [0.0024, 0]), 0.002
    rho = dense.projector(KET * (1 - leak) ** 0.5 + leak**0.5 * np.eye(16)[0b0101])
    found = certificate(PAIR, block_data(rho, Readout(given)), 1e-6)
    plain = found.limits["leakage high"]
    assert not found.contradiction
    assert found.leakage.high > plain.bound - min(plain.estimate, 0) + 1e-4


@pytest.mark.parametrize("support", [W4, UNEVEN])
def test_right_rates_raise_no_alarm_even_if_some_are_zero(support):
    matrix = dense.random_matrix(len(support), 1, np.random.default_rng(1))
    rho, rates = dense.embedded(support, matrix), RATES * [[0, 1], [1, 1], [0, 0], [1, 0]]
    for seed in range(5):
        data = block_data(rho, Readout(rates), rates, support, 20_000, seed)
        found = certificate(matrix, data, 0.05)
        assert not found.contradiction and found.leakage.best < 0.01
        assert entry_certificate(data, 0.05).error_bound < 0.05


def test_a_coherence_that_the_populations_forbid_gives_no_bound():
    data = block_data(dense.ghz(4, (1, 1)), Readout.perfect(4), None, shots=5000)
    lopsided = block_data(dense.ghz(4, (1, 0.2)), Readout.perfect(4), None, shots=5000)
    data.tallies[0] = lopsided.tallies[0]
    found = certificate(dense.projector([1, 0.5]), data, 0.05)
    assert (found.error_bound, found.fidelity[::2]) == (2, (0, 1))
    assert "differ between settings" in found.contradiction
    assert entry_certificate(data, 0.05).error_bound == 2
