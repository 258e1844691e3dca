"""Thresholds under faulty measurements, against the worst states and faults that a search finds."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.biseparable import entanglement_threshold
from pl_sparse.certificate.fidelity.planned import (
    _MeasuredPairs,
    apparent_threshold,
    counted_bounds,
)
from pl_sparse.certificate.fidelity.tolerances import Tolerances
from pl_sparse.search.targets import sparse_target

from ... import dense
from .test_planned import matrix_of, outcomes, planned

TARGETS = {
    "bell": (("00", "11"), (1, 1), 5000),
    "complex ghz": (("0000", "1111"), (0.8, 0.6j), 5000),
    "aliased ghz": (("00000", "11111"), (1, 1), 12),
    "w": (("100", "010", "001"), (1, 1j, -1), 5000),
    "w, pairs left out": (("1000", "0100", "0010", "0001"), (1, 1, 1, 1), 16),
    "adjacent strings": (("000", "001", "110", "101", "011"), (3, 1, 3j, 2, -2), 5000),
}


def plan_for(name, rng, circuits=None):
    strings, amplitudes, most = TARGETS[name]
    basis = ps.ProductBasis(dense.random_unitaries(len(strings[0]), rng))
    target = sparse_target(basis, dense.bits(*strings), np.array(amplitudes, complex))
    return planned(target, rng, circuits or most, balances=True)


def shot_values(plan, given):
    """(circuits, 2ⁿ): what each outcome, as read, adds to the lower end, written out densely."""
    n, pairs = len(given), _MeasuredPairs(plan, np.ones(plan.copies.sum()))
    perfect, scale = Readout.perfect(n), pairs.scales[-1]
    basis = np.zeros(2**n)
    basis[dense.indices(pairs.strings)] = pairs.populations(-1)
    tables = [basis] + [
        scale * group.values(setting, outcomes(n), perfect)
        for group in plan.groups
        for setting in range(group.size)
    ]
    aliased = scale * sum(group.aliased(outcomes(n)) for group in plan.groups)
    undo, clean = np.linalg.inv(confusion(given)), np.prod(1 - given.max(1))
    values = []
    for table, signs in zip(tables, plan.negated, strict=True):
        for order in (dense.indices(outcomes(n) ^ row) for row in signs):
            values.append(
                (table[order] @ undo - (table is basis) * aliased[order] / clean) / len(signs)
            )
    return np.array(values)


def confusion(rates):
    return reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rates])


def operator(values, axes, rates):
    kets = np.linalg.eigh(np.tensordot(axes, dense.PAULIS, 1))[1][..., ::-1]
    frames = np.array([reduce(np.kron, each) for each in kets])
    return (frames * (values @ confusion(rates))[:, None] @ frames.conj().mT).sum(0)


def best_product(matrix, rng):
    """The highest mean, and its ket, that a seesaw finds among products across any cut."""
    n, found = len(matrix).bit_length() - 1, []
    for left in (c for size in range(1, n // 2 + 1) for c in combinations(range(n), size)):
        order = [*left, *(q for q in range(n) if q not in left)]
        table = matrix.reshape((2,) * 2 * n).transpose(*order, *np.add(order, n))
        table = table.reshape((2 ** len(left), 2 ** (n - len(left))) * 2)
        a = rng.normal(size=(len(table), 2)) @ [1, 1j]
        for _ in range(12):
            b = np.linalg.eigh(np.einsum("i,ijkl,k->jl", a.conj(), table, a))[1][:, -1]
            means, kets = np.linalg.eigh(np.einsum("j,ijkl,l->ik", b.conj(), table, b))
            a = kets[:, -1]
        found.append((means[-1], np.kron(a, b).reshape((2,) * n).transpose(np.argsort(order))))
    mean, ket = max(found, key=lambda pair: pair[0])
    return mean, ket.ravel()


def worst_axes(values, axes, nominal, rates, ket, angle):
    """Turn each axis of each circuit up the slope of this state's mean, as far as it may go."""
    axes, rho, n = axes.copy(), dense.projector(ket), axes.shape[1]
    for circuit, qubit in product(range(len(axes)), range(n)):
        trials = np.repeat(axes[circuit][None], 6, axis=0)
        trials[:, qubit] = np.vstack([np.eye(3), -np.eye(3)])
        means = np.array([values[circuit] @ dense.chances(rho, each, rates) for each in trials])
        slope, own = means[:3] - means[3:], nominal[circuit, qubit]
        slope -= (slope @ own) * own
        if np.linalg.norm(slope) > 1e-9:
            axes[circuit, qubit] = np.cos(angle) * own + np.sin(angle) * slope / np.linalg.norm(
                slope
            )
    return axes


@pytest.mark.parametrize("name", TARGETS)
def test_no_product_passes_the_threshold_at_any_corner_of_the_stale_rates(name):
    rng = np.random.default_rng(0)
    plan = plan_for(name, rng)
    n, exact = len(plan.target.basis), entanglement_threshold(plan.target)
    given = rng.uniform(0.02, 0.05, (n, 2))
    values, rows = shot_values(plan, given), plan.setting_shots
    corners = [1, [1, 0], [0, 1], *rng.integers(2, size=(3, n, 2))]
    worst = max(
        best_product(operator(values, plan.axes, given * (1 - 0.2 * np.array(corner))), rng)[0]
        for corner in corners
    )
    threshold = apparent_threshold(plan, rows, Readout(given), Tolerances(0.2), 0.05)
    assert worst <= threshold
    if "left out" not in name:
        assert exact + 0.004 < worst and threshold - exact < 4 * (worst - exact)


@pytest.mark.parametrize(("name", "circuits"), [("bell", 4), ("complex ghz", 10), ("w", 8)])
@pytest.mark.parametrize("rate", [0.0, 0.03])
def test_no_product_passes_the_threshold_with_every_axis_turned_its_way(name, circuits, rate):
    rng = np.random.default_rng(1)
    plan, angle = plan_for(name, rng, circuits), 0.03
    given = np.full((len(plan.target.basis), 2), rate)
    values, rates, axes = shot_values(plan, given), 0.9 * given, plan.axes
    ket = best_product(operator(values, axes, rates), rng)[1]
    for _ in range(3):
        axes = worst_axes(values, axes, plan.axes, rates, ket, angle)
        worst, ket = best_product(operator(values, axes, rates), rng)
    tolerances, exact = Tolerances(0.1, angle), entanglement_threshold(plan.target)
    threshold = apparent_threshold(plan, plan.setting_shots, Readout(given), tolerances, 0.05)
    assert exact + 0.001 < worst <= threshold < exact + 0.1

    # The dense values above are those of the certificate.
    rho, n = dense.projector(ket), len(given)
    tallies = [(outcomes(n), dense.chances(rho, each, rates) * 1e14) for each in axes]
    found = counted_bounds(plan, tallies, Readout(given), 0.05, 0.1)
    assert rate or found.fidelity.low == pytest.approx(worst, abs=1e-4)
    assert found.fidelity.low <= threshold


@pytest.mark.parametrize("name", TARGETS)
def test_what_balanced_signs_leave_proves_nothing_at_any_rates(name):
    """The mean is linear in each rate, so it peaks where each qubit is read well or is stuck."""
    rng = np.random.default_rng(2)
    plan = plan_for(name, rng)
    n, exact = len(plan.target.basis), entanglement_threshold(plan.target)
    values = shot_values(plan, np.zeros((n, 2)))
    for rates in list(product([(0, 0), (0, 1), (1, 0)], repeat=n))[1:]:
        assert np.linalg.eigvalsh(operator(values, plan.axes, rates))[-1] <= exact + 1e-9


def test_a_plan_with_every_sign_sees_lopsided_readout_as_depolarizing_noise():
    rng = np.random.default_rng(3)
    plan, rates = plan_for("bell", rng), [(0.005, 0.08)] * 2
    seen = operator(shot_values(plan, np.zeros((2, 2))), plan.axes, rates)
    assert np.allclose(seen, dense.depolarized(matrix_of(plan.target), 0.0425))


@pytest.mark.parametrize("name", ["complex ghz", "w", "aliased ghz"])
def test_rates_within_the_tolerance_keep_an_interval_that_holds(name):
    rng = np.random.default_rng(4)
    plan = plan_for(name, rng)
    n, ideal = len(plan.target.basis), matrix_of(plan.target)
    given = rng.uniform(0.02, 0.05, (n, 2))
    rho = 0.7 * ideal + 0.3 * matrix_of(plan.target, np.diag(plan.target.populations))
    for shares, is_explained in [(0.9, True), ([1, 0.9], True), (0.8, False)]:
        chances = [dense.chances(rho, axes, given * shares) for axes in plan.axes]
        tallies = [(outcomes(n), each * 1e12) for each in chances]
        assert counted_bounds(plan, tallies, Readout(given), 0.05).contradiction
        found = counted_bounds(plan, tallies, Readout(given), 0.05, 0.1)
        assert bool(found.contradiction) != is_explained
        low, _, high = found.fidelity
        assert low <= np.vdot(ideal, rho).real <= high and (high - low < 0.1) == is_explained
        assert found.leakage.low == 0
