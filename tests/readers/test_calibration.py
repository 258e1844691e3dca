"""`readout` as matrices and as counts, and the bounds that uncertain rates leave."""

from functools import reduce

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.readers.calibration import checked_readout

from .. import dense
from ..recorded_data import parity_settings, pauli_settings

RATES = np.array([[0.01, 0.06], [0.03, 0.02], [0.0, 0.04]])
ROWS = np.array([[[1 - up, up], [down, 1 - down]] for up, down in RATES])
FULL = reduce(np.kron, ROWS)
STRINGS = [f"{x:03b}" for x in range(8)]
RUNS = {
    x: dict(zip(STRINGS, np.rint(row * 10**6), strict=True))
    for x, row in zip(STRINGS, FULL, strict=True)
}


def calibration(rates, shots, rng):
    flips = rng.random((2, shots, len(rates))) < rates.T[:, None]
    return {"0": flips[0], "1": ~flips[1]}


@pytest.mark.parametrize(
    ("readout", "shots"),
    [
        (RATES, None),
        (ROWS, None),
        (list(ROWS.mT), None),
        (FULL, None),
        (FULL.T, None),
        (np.rint(ROWS * 1000), 1000),
        (np.rint(ROWS * [[1000], [3000]]).mT, [1000, 3000]),
        (np.rint(FULL.T * 10**6), 4 * 10**6),
        (RUNS, 4 * 10**6),
        ({x: RUNS[x] for x in ("110", "001")}, 10**6),
        ([RUNS["000"], RUNS["111"]], 10**6),
    ],
)
def test_every_form_gives_the_rates(readout, shots):
    found = checked_readout(readout, 3)
    assert found.rates == pytest.approx(RATES) and not found.is_recalibrated
    assert found.shots is None if shots is None else (found.shots == shots).all()


def test_one_matrix_is_no_pair_of_rates():
    assert checked_readout(ROWS[0].T, 2).rates == pytest.approx(RATES[[0, 0]])
    assert checked_readout(RATES[:2], 2).rates == pytest.approx(RATES[:2])


def test_bitstrings_follow_the_bit_order_and_lists_do_not():
    for readout in (FULL, RUNS):
        assert checked_readout(readout, 3, "qiskit").rates == pytest.approx(RATES[::-1])
    assert checked_readout(ROWS, 3, "qiskit").rates == pytest.approx(RATES)
    with pytest.raises(ps.SparseError, match="does not say where"):
        ps.fit({"ZZZ": {"0x1": 9}}, readout=RUNS)
    counts = pytest.importorskip("qiskit.result").Counts
    assert checked_readout({x: counts(RUNS[x]) for x in RUNS}, 3).rates == pytest.approx(
        RATES[::-1]
    )


@pytest.mark.parametrize(
    ("readout", "message"),
    [
        ([ROWS[0], ROWS[1].T, ROWS[2]], "all rows or all columns"),
        (np.linalg.inv(ROWS), "not inverted"),
        (ROWS[:, ::-1], "below 0.5"),
        ([[[90, 5], [20, 70]], [[80, 5], [7, 60]], [[90, 1], [2, 50]]], "do not tell"),
        (0.98 * FULL + 0.02 * np.eye(8)[::-1], "product of one-qubit"),
        ({"000": RUNS["111"], "111": RUNS["000"]}, "which state"),
        ({"000": RUNS["000"]}, "in 0, and in 1"),
        ({"0": {"000": 0.9, "010": 0.1}, "1": RUNS["111"]}, "probabilities"),
        ({"0": {"000": 9500, "011": 500}, "1": {"111": 9000}}, "1 and 2 flip together"),
        ({**RUNS, "100": {"100": 9000, "101": 1000}}, "depends on the other"),
        (dict(enumerate(ROWS)), "no bitstring"),
        ({}, "in 0, and in 1"),
    ],
)
def test_doubtful_readout_is_refused_before_any_shot(readout, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learners.adaptive(3, readout=readout)


def test_the_bias_holds_for_the_worst_estimator():
    rng, misses, ratios = np.random.default_rng(0), 0, []
    for _ in range(100):
        found = checked_readout(calibration(RATES, 2000, rng), 3)
        worst = np.abs(FULL @ reduce(np.kron, found.inverse) - np.eye(8)).sum(1).max()
        misses += worst > found.bias(0.1)
        ratios.append(worst / found.bias(0.1))
    assert misses <= 10 and max(ratios) > 0.25 and Readout(RATES).bias(0.1) == 0


@pytest.mark.parametrize(("n", "design"), [(2, "pauli"), (7, "parity"), (7, "diagonal")])
def test_fit_allows_for_a_short_calibration(n, design):
    rates = np.tile([0.01, 0.03], (n, 1))
    rho = 0.8 * dense.ghz(n) + 0.2 * dense.embedded([[1] + [0] * (n - 1)], np.eye(1))
    angles = np.arange(n + 1) * np.pi / (n + 1) if design == "parity" else []
    settings = parity_settings(ps.ProductBasis.from_paulis("Z" * n), angles)
    settings = pauli_settings(n) if design == "pauli" else settings
    # The counts are their expected values, so that chance has no part in the miss below.
    records = []
    for axes in settings:
        expected = np.rint(200_000 * dense.chances(rho, axes, rates))
        records.append((axes, {f"{i:0{n}b}": int(c) for i, c in enumerate(expected) if c}))
    # Each rate is 1.4 standard errors too low, which no check of the data can notice.
    shots = 250 * n
    errors = np.rint(shots * rates - np.sqrt(2 * shots * rates))
    counts = [[[shots - up, up], [down, shots - down]] for up, down in errors]
    careful, trusting = (
        ps.fit(records, readout=r, sparsity=4, seed=0) for r in (counts, errors / shots)
    )
    assert dense.holds(careful, careful.state, rho) and careful.leakage.high < 0.4
    _, leakage, fidelity = dense.truths(trusting.state, rho)
    assert max(trusting.leakage.low - leakage, fidelity - trusting.fidelity.high) > 0.004


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("adaptive", {}),
        ("known_basis", {}),
        ("pauli_moments", {"sparsity": 4}),
        ("tree_merging", {"sparsity": 4}),
        ("sparsity_test", {"sparsity": 4}),
        ("selected_entries", {"entries": [("000", "111")]}),
    ],
)
def test_learners_take_counts_and_calibrate_nothing(name, options):
    rho, sampler = dense.ghz(3), dense.Sampler(dense.ghz(3), rates=RATES)
    learner = getattr(ps.learners, name)(3, epsilon=0.4, readout=RUNS, seed=0, **options)
    result = ps.run(learner, sampler)
    assert all(type(r) is ps.MeasurementRequest for round_ in sampler.rounds for r in round_)
    assert result.certified
    if name == "selected_entries":
        assert abs(result.values[0] - rho[0, 7]) <= result.error_bound
    else:
        assert dense.holds(result, result.state, rho)


def test_verification_takes_counts_and_calibrates_nothing():
    sampler, target = dense.Sampler(dense.ghz(3), rates=RATES), {"000": 1, "111": 1j}
    widths = []
    for readout in (ROWS, np.rint(ROWS * 2000)):
        learner = ps.learners.verification(3, target=target, readout=readout, seed=0)
        low, _, high = ps.run(learner, sampler).fidelity
        assert low <= 0.98 <= high
        widths.append(high - low)
    assert all(type(r) is ps.MeasurementRequest for round_ in sampler.rounds for r in round_)
    assert widths[0] < widths[1] < 0.3


def test_a_short_calibration_is_named_and_a_journal_compares_it(tmp_path):
    def run(readout):
        learner = ps.learners.known_basis(3, readout=readout, max_shots=60_000, seed=0)
        return ps.run(learner, dense.Sampler(dense.ghz(3), rates=RATES), journal=tmp_path / "j")

    result = run(np.rint(ROWS * 2000))
    assert "calibrate with more shots" in result.reason
    assert dense.holds(result, result.state, dense.ghz(3)) and result.fidelity.low > 0.8
    assert run(np.rint(ROWS * 2000).mT).error_bound == result.error_bound
    for other in (np.rint(ROWS * 4000), RATES):
        with pytest.raises(ps.SparseError, match="readout"):
            run(other)
