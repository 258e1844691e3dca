"""Coverage by simulation. Delta is large here, so that a bound that is too small would show."""

import numpy as np
import pytest
from scipy.stats import binom

import pl_sparse as ps
from pl_sparse.certificate.concentration import chance_at_least, chance_at_most, deviation
from pl_sparse.certificate.estimators.aliasing import aliasing_limit
from pl_sparse.certificate.estimators.design import design_axes, narrow_design, wide_design
from pl_sparse.certificate.estimators.entries import BlockData
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.state.block import certificate, pure_bound
from pl_sparse.certificate.state.block_limits import CORNER_STRETCH

from ... import dense

W4 = dense.bits("1000", "0100", "0010", "0001")
GHZ4 = dense.bits("0000", "1111")
UNEVEN = dense.bits("0000", "1111", "0110", "0111", "1000")


def measured(rho, unitaries, support, design, shots, rng, rates=None, readout=None):
    replies = [
        dense.sample(rho, axes, shots, rng, rates) for axes in design_axes(unitaries, design)
    ]
    return BlockData(support, design, replies, readout or Readout.perfect(len(unitaries)))


def test_clopper_pearson_limits_sit_on_the_binomial_tails():
    assert binom.cdf(7, 50, chance_at_most(7, 50, 0.03)) == pytest.approx(0.03)
    assert binom.sf(6, 50, chance_at_least(7, 50, 0.03)) == pytest.approx(0.03)
    assert (chance_at_least(0, 9, 0.1), chance_at_most(9, 9, 0.1)) == (0, 1)


@pytest.mark.parametrize("chance", [0.002, 0.05, 0.5, 0.97])
@pytest.mark.parametrize("guess", [0, 30, 1e5])
def test_deviation_covers_a_binomial_mean_whatever_the_guess(chance, guess):
    hits = np.arange(301)
    limits = np.array([h + deviation(h, 1.0, 0.2, guess) for h in hits])
    assert binom.pmf(hits, 300, chance)[limits < 300 * chance].sum() <= 0.2


def test_deviation_is_near_the_gaussian_tail_bound():
    assert deviation(1e6, 1.0, 0.01, 1e6) < 1.1 * np.sqrt(2 * np.log(100) * 1e6)


def test_the_matrix_inequalities_hold():
    rng = np.random.default_rng(0)
    for _ in range(200):
        ket = np.eye(5)[0]
        weight = rng.random() ** 3
        near = dense.projector(ket + rng.random() * (rng.normal(size=5) + 1j * rng.normal(size=5)))
        rho = (1 - weight) * near + weight * dense.random_matrix(5, 3, rng)
        bound = pure_bound(1 - rho[0, 0].real, np.linalg.norm(rho[1:, 0]) ** 2)
        assert dense.trace_norm(rho - np.outer(ket, ket)) <= bound + 1e-12
        vectors = np.linalg.eigh(rho)[1]
        sign = (vectors * rng.choice([-1, 1], 5)) @ vectors.conj().T
        sign[2:, 2:] = 0
        assert np.linalg.norm(sign, 2) <= CORNER_STRETCH + 1e-12


@pytest.mark.parametrize("make", [narrow_design, wide_design])
@pytest.mark.parametrize("support", [W4, UNEVEN])
def test_the_estimate_is_unbiased_but_for_the_aliasing_bound(make, support):
    rng = np.random.default_rng(1)
    unitaries, block = dense.random_unitaries(4, rng), dense.random_matrix(len(support), 2, rng)
    design, places = make(support, rng), dense.indices(support)
    for stray in (0.0, 0.3):
        rho = (1 - stray) * dense.embedded(support, block) + stray * dense.random_matrix(16, 1, rng)
        turned = dense.embedded(dense.bits(*[f"{i:04b}" for i in range(16)]), rho, unitaries)
        data = measured(turned, unitaries, support, design, 50_000, rng)
        bias = aliasing_limit(data, 1.0, 0.01).bound if stray else 0.0
        assert np.linalg.norm(data.estimate() - rho[np.ix_(places, places)]) < bias + 0.012


def test_mitigated_entries_are_unbiased():
    rng = np.random.default_rng(2)
    rates, block = rng.uniform(0, 0.12, (4, 2)), dense.random_matrix(5, 2, rng)
    unitaries, design = dense.random_unitaries(4, rng), narrow_design(UNEVEN, rng)
    rho = dense.embedded(UNEVEN, block, unitaries)
    data = measured(rho, unitaries, UNEVEN, design, 100_000, rng, rates, Readout(rates))
    assert np.abs(data.estimate() - block).max() < 0.006


def _cases():
    rng = np.random.default_rng(3)
    ghz = dense.projector([0.8, 0.6j])
    ket = np.eye(16)[0] * 0.8 + np.eye(16)[15] * 0.6j
    w = dense.projector([1, 2j, -1, 0.5])
    mixed, other = dense.random_matrix(5, 2, rng), dense.random_matrix(5, 5, rng)
    eight = dense.bits(*[f"{i:04b}" for i in range(0, 16, 2)])
    low_rank = dense.random_matrix(8, 2, rng)
    return {
        "exact": (GHZ4, ghz, dense.projector(ket)),
        "coherent leak": (GHZ4, ghz, dense.projector(ket + 0.1 * np.eye(16)[3])),
        "wrong phase": (GHZ4, ghz, dense.ghz(4, (0.8, 0.6j * np.exp(0.2j)))),
        # The stray pair adds to the parities exactly the coherence that the support has lost.
        "aliased": (
            GHZ4,
            ghz,
            0.8 * dense.projector(ket)
            + 0.1 * dense.embedded(GHZ4, np.diag([0.64, 0.36]))
            + 0.1 * dense.embedded(dense.bits("0011", "1100"), ghz),
        ),
        "noisy W": (W4, w, dense.depolarized(dense.embedded(W4, w), 0.03)),
        "mixed": (UNEVEN, mixed, dense.embedded(UNEVEN, 0.9 * mixed + 0.1 * other)),
        "low rank": (eight, low_rank, dense.depolarized(dense.embedded(eight, low_rank), 0.01)),
        "wrong basis": (W4, w, dense.hidden(dense.embedded(W4, w), rng)),
    }


@pytest.mark.parametrize("case", _cases())
@pytest.mark.parametrize("kind", ["narrow", "wide", "mitigated", "calibrated"])
def test_coverage(case, kind):
    support, matrix, rho = _cases()[case]
    rng = np.random.default_rng(4)
    state = ps.SparseState(None, support, matrix)
    design = (kind == "wide" and wide_design(support, rng)) or narrow_design(support, rng)
    rates = rng.uniform(0, 0.05, (4, 2)) if kind in ("mitigated", "calibrated") else None
    misses = 0
    for _ in range(10):
        readout = None if rates is None else Readout(rates)
        if kind == "calibrated":
            blank, poles = dense.projector(np.eye(16)[0]), np.tile([0, 0, 1.0], (4, 1))
            readout = Readout.calibrated(
                *(dense.sample(blank, sign * poles, 3000, rng, rates) for sign in (1, -1))
            )
        data = measured(rho, state.basis.unitaries, support, design, 4000, rng, rates, readout)
        misses += not dense.holds(certificate(matrix, data, 0.2), state, rho)
    assert misses <= 2


def test_the_bound_closes_on_the_true_error():
    support, matrix, rho = _cases()["coherent leak"]
    rng, state = np.random.default_rng(5), ps.SparseState(None, support, matrix)
    data = measured(rho, state.basis.unitaries, support, narrow_design(support, rng), 400_000, rng)
    error = dense.truths(state, rho)[0]
    assert error < certificate(matrix, data, 0.05).error_bound < 1.15 * error


def test_a_setting_with_no_rows_gives_no_bound():
    support, matrix, rho = _cases()["exact"]
    rng = np.random.default_rng(6)
    design = narrow_design(support, rng)
    axes = design_axes(np.tile(np.eye(2), (4, 1, 1)), design)
    replies = [dense.sample(rho, a, shots, rng) for a, shots in zip(axes, (99, 99, 0), strict=True)]
    found = certificate(matrix, BlockData(support, design, replies, Readout.perfect(4)), 0.05)
    assert (found.error_bound, found.fidelity.low) == (2, 0)
    assert found.leakage.high < 0.1


@pytest.mark.parametrize("calibration_shots", [0, 3, 12])
def test_a_calibration_too_poor_to_use_gives_no_bound(calibration_shots):
    support, matrix, rho = _cases()["noisy W"]
    rng, state = np.random.default_rng(7), ps.SparseState(None, support, matrix)
    zeros = np.zeros((calibration_shots, 4), np.uint8)
    design, rates = narrow_design(support, rng), np.full((4, 2), 0.2)
    readout = Readout.calibrated(zeros, 1 - zeros)
    data = measured(rho, state.basis.unitaries, support, design, 20_000, rng, rates, readout)
    found = certificate(matrix, data, 0.05)
    assert found.error_bound == 2
    assert dense.holds(found, state, rho)
