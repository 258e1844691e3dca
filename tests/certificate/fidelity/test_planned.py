"""The interval of a verification, against dense matrices."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.plan import FidelityPlan
from pl_sparse.certificate.fidelity.planned import counted_bounds, exposure, fidelity_bounds
from pl_sparse.search.planning.fidelity.plan import plan_fidelity
from pl_sparse.search.targets import sparse_target

from ... import dense

RATES = np.array([[0.02, 0.06], [0.05, 0.01], [0.03, 0.03], [0.0, 0.04], [0.01, 0.0], [0.02, 0.02]])
STRINGS = {
    "ghz": ("000000", "111111"),
    "w": ("10000", "01000", "00100", "00010", "00001"),
    "shared flip sets": ("000000", "111111", "110100", "001011", "100001", "011110"),
    "long tail": ("11000", "00110", "10100", "01001", "00011", "01010", "10001", "11111"),
}


def target_of(name, rng, pauli=False):
    support = dense.bits(*STRINGS[name])
    k, n = support.shape
    sizes = 0.2 ** np.arange(k) if name == "long tail" else rng.uniform(0.5, 1, k)
    basis = ps.ProductBasis(dense.random_unitaries(n, rng))
    if pauli:
        basis = ps.ProductBasis.from_paulis("XYZZYX"[:n])
    return sparse_target(basis, support, sizes * np.exp(2j * np.pi * rng.random(k)))


def matrix_of(target, block=None):
    block = dense.projector(target.amplitudes) if block is None else block
    return dense.embedded(target.support, block, target.basis.unitaries)


def outcomes(n):
    return np.array(list(product((0, 1), repeat=n)), np.uint8)


def exact_bounds(plan, rho, rates=None, lost=()):
    """With so many shots that only what the plan leaves open is left."""
    n = plan.target.support.shape[1]
    tallies = [
        (outcomes(n), dense.chances(rho, axes, rates) * 1e14 * (index not in lost))
        for index, axes in enumerate(plan.axes)
    ]
    readout = Readout.perfect(n) if rates is None else Readout(rates)
    return counted_bounds(plan, tallies, readout, 0.05)


def planned(target, rng, circuits=5000, precision=0.05, readout=None, **options):
    readout = readout or Readout.perfect(target.support.shape[1])
    return plan_fidelity(target, precision, 0.1, readout, rng, max_circuits=circuits, **options)


def measured_operator(plan):
    """The operator whose mean the groups estimate, aliasing and all."""
    n, total = plan.target.support.shape[1], 0
    for group, part in plan.by_group():
        for setting, axes in enumerate(plan.axes[part]):
            values = group.values(setting, outcomes(n), Readout.perfect(n))
            kets = [np.linalg.eigh(np.tensordot(a, dense.PAULIS, 1))[1][:, ::-1] for a in axes]
            total = total + dense.embedded(outcomes(n), np.diag(values), kets)
    return total


@pytest.mark.parametrize("pauli", [False, True])
@pytest.mark.parametrize("name", ["w", "shared flip sets"])
def test_a_whole_plan_measures_the_fidelity_of_any_state(name, pauli):
    rng = np.random.default_rng(1)
    target = target_of(name, rng, pauli)
    plan = planned(target, rng, precision=0.001)
    diagonal = matrix_of(target, np.diag(target.populations))
    assert np.allclose(diagonal + measured_operator(plan), matrix_of(target), atol=1e-9)
    assert np.isin(plan.axes, (-1, 0, 1)).all() == pauli


@pytest.mark.parametrize("circuits", [1, 5, 17, 40])
@pytest.mark.parametrize("name", STRINGS)
def test_what_a_plan_leaves_out_is_bounded_on_the_states_that_it_misjudges_most(name, circuits):
    rng = np.random.default_rng(circuits)
    target = target_of(name, rng, pauli=circuits == 17)
    plan, ideal = planned(target, rng, circuits), matrix_of(target)
    assert len(plan.shots) <= circuits
    error = measured_operator(plan) + matrix_of(target, np.diag(target.populations)) - ideal
    kets = np.linalg.eigh(error)[1][:, [0, -1]].T
    leading = np.linalg.eigh(ideal)[1][:, -1]
    rates = RATES[: target.support.shape[1]]
    for ket, mitigated in product([*kets, *(leading + 0.5 * kets), leading], (None, rates)):
        rho = dense.projector(ket)
        found = exact_bounds(plan, rho, mitigated)
        assert not found.contradiction
        assert found.fidelity.low - 1e-9 <= np.vdot(ideal, rho).real <= found.fidelity.high + 1e-9


def test_strays_that_mimic_the_coherence_do_not_pass_for_it():
    rng = np.random.default_rng(0)
    target = target_of("ghz", rng)
    plan = planned(target, rng, circuits=5)
    inside = matrix_of(target, np.eye(2))
    outside = np.eye(64) - inside
    mimic = dense.projector(np.linalg.eigh(outside @ measured_operator(plan) @ outside)[1][:, -1])
    rho = 0.6 * matrix_of(target, np.diag(target.populations)) + 0.4 * mimic
    found, truth = exact_bounds(plan, rho).fidelity, np.vdot(matrix_of(target), rho).real
    assert found.best > truth + 0.15
    assert found.low == pytest.approx(truth, abs=1e-4)


def test_wrong_angles_and_lost_settings_only_widen_the_interval():
    rng = np.random.default_rng(2)
    target = target_of("w", rng)
    plan, ideal = planned(target, rng), matrix_of(target)
    turned = replace(plan, groups=[replace(g, angles=g.angles + [0.3, 0]) for g in plan.groups])
    rho = 0.7 * ideal + 0.3 * matrix_of(target, dense.random_matrix(5, 1, rng))
    whole = exact_bounds(plan, rho).fidelity
    assert whole.high - whole.low < 1e-4
    for found in (exact_bounds(turned, rho), exact_bounds(plan, rho, lost=[1, 4])):
        assert found.fidelity.low < whole.low - 0.005 < whole.high < found.fidelity.high < 1
    assert exact_bounds(plan, rho, lost=range(1, 100)).fidelity.low == 0
    assert exact_bounds(plan, rho, lost=[0]).fidelity[::2] == (0, 1)


def test_overstated_rates_are_a_contradiction():
    rng = np.random.default_rng(3)
    target = target_of("ghz", rng)
    plan = planned(target, rng)
    tallies = [(outcomes(6), dense.chances(matrix_of(target), a, RATES) * 1e4) for a in plan.axes]
    found = counted_bounds(plan, tallies, Readout(1.5 * RATES), 0.05)
    assert "too high" in found.contradiction
    assert found.fidelity[::2] == found.leakage[::2] == (0, 1)


@pytest.mark.parametrize("coherence", [1.0, 0.8])
def test_an_estimate_past_a_limit_earns_no_more_than_one_at_the_limit(coherence):
    """Rates a little too high, on too few shots for that to be a contradiction."""
    rng = np.random.default_rng(3)
    target, rates = target_of("ghz", rng), np.full((6, 2), 0.03)
    plan = planned(target, rng, precision=0.03, readout=Readout(rates))
    dephased = matrix_of(target, np.diag(target.populations))
    rho = coherence * matrix_of(target) + (1 - coherence) * dephased
    tallies = [
        (outcomes(6), dense.chances(rho, axes, rates) * shots)
        for axes, shots in zip(plan.axes, plan.shots, strict=True)
    ]
    right, overstated = (counted_bounds(plan, tallies, Readout(s * rates), 0.05) for s in (1, 1.05))
    assert not overstated.contradiction
    assert overstated.leakage.high >= right.leakage.high
    # Only what the rates add to the coherence beyond the populations stays unseen.
    assert overstated.fidelity.low <= right.fidelity.low + 0.005 * (coherence < 1)


def test_a_poor_calibration_widens_the_interval_to_cover_its_bias():
    rng = np.random.default_rng(4)
    target = target_of("w", rng)
    plan, rho = planned(target, rng), dense.depolarized(matrix_of(target), 0.02)
    tallies = [(outcomes(5), dense.chances(rho, axes, RATES[:5]) * 1e12) for axes in plan.axes]
    truth, shots = np.vdot(matrix_of(target), rho).real, np.full(2, 200_000)
    for sign in (-1, 1):
        rates = RATES[:5] + sign * np.sqrt(RATES[:5] / shots)
        trusted = counted_bounds(plan, tallies, Readout(rates), 0.05).fidelity
        doubted = counted_bounds(plan, tallies, Readout(rates, shots), 0.05).fidelity
        assert not trusted.low <= truth <= trusted.high
        assert truth - 0.03 < doubted.low < truth < doubted.high < truth + 0.03


def test_exposure_is_the_size_of_a_value_before_and_after_each_flip():
    rng = np.random.default_rng(5)
    strings, shares = outcomes(5), rng.dirichlet(np.ones(32))
    for group in planned(target_of("long tail", rng), rng).groups:

        def size(rows, group=group):
            return sum(abs(group.values(s, rows, Readout.perfect(5))) for s in range(group.size))

        expected = [shares @ (size(strings) + size(strings ^ e)) for e in np.eye(5, dtype=np.uint8)]
        assert np.allclose(exposure(group, strings, shares), expected)


def test_a_plan_for_the_noise_seen_is_cheaper_and_still_narrow_enough():
    rng = np.random.default_rng(8)
    target = target_of("shared flip sets", rng)
    rho = dense.depolarized(matrix_of(target), 0.01)
    plan = planned(target, rng, seen=dense.sample(rho, target.basis.axes, 2000, rng))
    replies = [dense.sample(rho, *pair, rng) for pair in zip(plan.axes, plan.shots, strict=True)]
    found = fidelity_bounds(plan, replies, Readout.perfect(6), 0.1)
    assert plan.shots.sum() < planned(target, rng).shots.sum()
    assert found.fidelity.low <= np.vdot(matrix_of(target), rho).real <= found.fidelity.high
    assert max(interval.high - interval.low for interval in found[:2]) <= 0.1


def test_a_plan_survives_its_arrays():
    rng = np.random.default_rng(6)
    for circuits in (1, 60):
        plan = planned(target_of("long tail", rng), rng, circuits)
        stored, rho = FidelityPlan.from_arrays(*plan.as_arrays()), dense.random_matrix(32, 2, rng)
        assert np.array_equal(stored.axes, plan.axes)
        assert exact_bounds(stored, rho) == exact_bounds(plan, rho)
