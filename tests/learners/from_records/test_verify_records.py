"""`verify_records` against dense matrices and closed forms."""

from functools import reduce

import numpy as np
import pytest
from scipy.stats import binom

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import wide_design
from pl_sparse.certificate.estimators.effects import Tables
from pl_sparse.certificate.estimators.frame import framed
from pl_sparse.certificate.estimators.linear_inversion import to_paulis
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.basis_shots import circuits_of, weight_witnesses
from pl_sparse.certificate.fidelity.witness import fidelity_lines
from pl_sparse.certificate.witnesses.choice import Witnessing
from pl_sparse.certificate.witnesses.local_checks import check_witnesses
from pl_sparse.certificate.witnesses.parity import parity_witnesses
from pl_sparse.core.records import Record
from pl_sparse.readers.records import parse_records
from pl_sparse.runtime.protocol.requests import MeasurementRequest
from pl_sparse.search.planning.outcome_values import Chooser
from pl_sparse.search.targets import checked_target

from ... import recorded_data as ex
from ...certificate.holdout.test_coverage import counted, settings_for

DENSE = "pl_sparse.certificate.witnesses.choice.MAX_DENSE_WITNESS_QUBITS"


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def width(interval):
    return interval.high - interval.low


def as_counts(records):
    return [(a, dict(zip(map(tuple, rows), counts, strict=True))) for a, rows, counts in records]


def paulis(*bases):
    return [ps.ProductBasis.from_paulis(basis).axes for basis in bases]


def operator_of(witness, settings, rates):
    """What a witness estimates, if every outcome of each of its settings was recorded."""
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rates])
    tables = witness.values.reshape(len(settings), -1)
    assert (witness.ranges[0] <= tables.min(1) + 1e-12).all()
    assert (witness.ranges[1] >= tables.max(1) - 1e-12).all()
    shots = np.bincount(witness.settings, witness.counts)
    return sum(
        (kets * (count * values @ confusion)) @ kets.conj().T
        for kets, values, count in zip(map(ex.outcome_kets, settings), tables, shots, strict=True)
    )


@pytest.mark.parametrize("kind", ["even", "uneven", "random", "paulis", "some paulis"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_every_line_holds_in_every_state(kind, is_wide, monkeypatch, rng):
    monkeypatch.setattr(DENSE, 10 * (not is_wide))
    checked = 0
    for trial in range(12 if is_wide else 2):
        monkeypatch.setattr(
            "pl_sparse.certificate.witnesses.parity_charges._MOST_LISTED", 6 * (trial % 2)
        )
        n = 3 if "paulis" in kind else 4
        strings = np.array(ex.all_strings(n), np.uint8)
        basis = ps.ProductBasis.from_axes(ex.random_basis(n, rng).axes)
        support = strings[rng.permutation(2**n)[: 2 + trial % 5]] if trial % 3 else strings[[1, -2]]
        state = ex.mixed(support[: 1 if trial == 7 else None], 1, rng, basis)
        rates = rng.uniform(0, 0.1, (n, 2)) * rng.integers(2)
        # A count of its own in each setting tells which settings a witness has used.
        records = [
            Record(
                axes, strings, np.full(2**n, 1000.0 + index + 3000 * rng.integers(2) * (index > 0))
            )
            for index, axes in enumerate(settings_for(kind, basis, rng))
        ]
        by_count = {record.counts[0]: record.axes for record in records}
        found = Witnessing(Readout(rates), 0.05, Chooser).round(checked_target(state, n), records)
        for pair in found.fidelity:
            for witness, goal in zip(
                pair, (state.to_dense(), np.eye(2**n) - state.to_dense()), strict=True
            ):
                operator = operator_of(
                    witness, [by_count[c] for c in witness.counts[:: 2**n]], rates
                )
                offsets, slopes, _ = witness.lines
                tops = np.linalg.eigvalsh(operator - slopes[::9, None, None] * goal)[:, -1]
                assert (tops <= offsets[::9] + 1e-9 * (1 + slopes[::9])).all()
                checked += 1
    assert checked


@pytest.mark.parametrize("strings", [["0110"], ["0110", "1101"], ["0000", "1111"], ["100", "110"]])
def test_every_line_of_the_local_checks_holds(strings, rng):
    n = len(strings[0])
    state, outcomes = ex.mixed(strings, 1, rng), np.array(ex.all_strings(n), np.uint8)
    settings = ex.pauli_settings(n)[rng.random(3**n) < 0.7]
    settings *= rng.choice([1, -1], (len(settings), n, 1))
    records = [Record(axes, outcomes, np.full(2**n, rng.integers(1, 9))) for axes in settings]
    rates, rho = rng.uniform(0, 0.1, (n, 2)), state.to_dense()
    (pair,) = check_witnesses(checked_target(state, n), records, Readout(rates))
    for witness, goal in zip(pair, (rho, np.eye(2**n) - rho), strict=True):
        operator, (offsets, slopes, _) = operator_of(witness, settings, rates), witness.lines
        tops = np.linalg.eigvalsh(operator - slopes[::9, None, None] * goal)[:, -1]
        assert (tops <= offsets[::9] + 1e-9 * (1 + slopes[::9])).all()
    assert pair[0].lines.least(np.vdot(rho, operator_of(pair[0], settings, rates)).real) > 0.99


@pytest.mark.parametrize("strings", [["00000", "11111"], ["01100", "10101", "01011"]])
def test_both_charges_for_other_strings_hold_with_opposite_axes(strings, rng):
    n, outcomes = 5, np.array(ex.all_strings(5), np.uint8)
    state, rates = ex.mixed(strings, 1, rng), rng.uniform(0.05, 0.15, (n, 2))
    angles = rng.uniform(0, 2 * np.pi, (4, n))
    equator = np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1)
    settings = np.vstack([paulis("Z" * n, "Z" * n), equator])
    settings *= rng.choice([1, -1], (6, n, 1))
    records = [Record(axes, outcomes, np.full(2**n, 100.0)) for axes in settings]
    target, rho = checked_target(state, n), state.to_dense()
    seen = framed(records, target.basis.unitaries)
    pairs, _ = parity_witnesses(target, seen, Readout(rates), np.prod(1 - rates.max(1)))
    assert len(pairs) > 1
    inside = np.diag((rho.diagonal().real > 0) * 1.0)
    weights = weight_witnesses(
        circuits_of(seen[:2], Readout(rates)), target.support, target.populations
    )
    for pair, aim in [*((pair, rho) for pair in pairs), (weights, inside)]:
        for witness, goal in zip(pair, (aim, np.eye(2**n) - aim), strict=True):
            operator = operator_of(witness, settings[: len(witness.ranges[0])], rates)
            offsets, slopes, _ = witness.lines
            tops = np.linalg.eigvalsh(operator - slopes[::9, None, None] * goal)[:, -1]
            assert (tops <= offsets[::9] + 1e-9 * (1 + slopes[::9])).all()


def pair_checks(n, steps):
    """The basis, and X on two qubits at a time: the checks that `learn` makes of a W state."""
    pairs = [{i, (i + step) % n} for i in range(n) for step in steps]
    return np.array(paulis("Z" * n, *("".join("ZX"[q in p] for q in range(n)) for p in pairs)))


def test_scoring_shortfalls_holds_in_every_state(rng):
    n, outcomes = 4, np.array(ex.all_strings(4), np.uint8)
    state, rates = ex.pure(np.eye(n), [1, -2, 1.5, 0.7]), rng.uniform(0, 0.1, (n, 2))
    settings = pair_checks(n, [1]) * rng.choice([1, -1], (n + 1, n, 1))
    records = [Record(axes, outcomes, np.full(2**n, 100.0)) for axes in settings]
    target, rho = checked_target(state, n), state.to_dense()
    pairs, _ = parity_witnesses(
        target, framed(records, target.basis.unitaries), Readout(rates), 0.5
    )
    lopsided = 0
    for pair in pairs:
        for witness, goal in zip(pair, (rho, np.eye(2**n) - rho), strict=True):
            operator, (offsets, slopes, _) = operator_of(witness, settings, rates), witness.lines
            tops = np.linalg.eigvalsh(operator - slopes[::9, None, None] * goal)[:, -1]
            assert (tops <= offsets[::9] + 1e-9 * (1 + slopes[::9])).all()
            lopsided += bool((witness.ranges[:, 1:].sum(0) < 0).all())
    assert lopsided


def test_checks_that_a_state_always_passes_need_few_shots_in_its_basis(rng):
    n = 24
    target, settings = ex.pure(np.eye(n), np.ones(n)), pair_checks(n, [1, 5])
    records = ex.measure(target, settings, 400, rng)
    assert ps.verify_records(records, target=target).fidelity.low > 0.96


def test_lines_are_tight():
    """With A = 0.9 psi psi† + 0.3 phi phi†, a mean of 0.75 needs F >= 0.75 and allows 5/6."""
    lower, upper = fidelity_lines(np.array([0, 0.3, 0.9]), np.array([0.0, 0, 1]))
    assert (lower.least(0.75), 1 - upper.least(-0.75)) == pytest.approx((0.75, 5 / 6), abs=1e-6)


def test_tables_are_born_s_rule(rng, monkeypatch):
    monkeypatch.setattr("pl_sparse.certificate.estimators.effects._CHUNK", 50)
    axes = np.vstack([ex.pauli_settings(3)[[0, 0, 1, 5, 20]], ex.random_settings(3, 4, rng)])
    rho, values = ex.mixed(ex.all_strings(3), 2, rng).to_dense(), rng.normal(size=(9, 8))
    chances = np.array([(k.conj().T @ rho @ k).diagonal().real for k in map(ex.outcome_kets, axes)])
    means, total = to_paulis(rho, 3), 0.0
    for settings, part in Tables.of_outcomes(axes):
        assert part.table(means) == pytest.approx(chances[settings])
        total += part.operator(values[settings]) @ means
    assert total == pytest.approx(np.vdot(values, chances))


@pytest.mark.parametrize("shots", [3, 300])
@pytest.mark.parametrize("is_wide", [False, True])
def test_intervals_miss_no_more_often_than_delta(shots, is_wide, monkeypatch, rng, trials=40):
    monkeypatch.setattr(DENSE, 10 * (not is_wide))
    target, misses = ex.pure(["01", "10"], [0.8, 0.6j]), 0
    rho = 0.7 * target.to_dense() + 0.3 * ex.mixed(ex.all_strings(2), 2, rng).to_dense()
    _, leakage, fidelity = ex.exact_figures(target, rho)
    for trial in range(trials):
        rates = np.array([[0.02, 0.08], [0.05, 0]]) * (trial % 2)
        records = as_counts(counted(rho, ex.pauli_settings(2), shots, rates, rng))
        found = ps.verify_records(records, target=target, delta=0.3, readout=rates)
        misses += not (
            found.fidelity.low <= fidelity <= found.fidelity.high
            and found.leakage.low <= leakage <= found.leakage.high
        )
    assert misses <= binom.isf(0.05, trials, 0.3)
    assert width(found.fidelity) < (1.01 if shots == 3 else 0.17)


@pytest.mark.parametrize("n, digits", [(6, 15), (40, 15), (40, 6)])
def test_parity_oscillation(n, digits, rng):
    worn, fidelity = ex.worn_ghz(n)
    basis = ex.random_basis(n, rng)
    settings = ex.parity_settings(basis, np.arange(1, n + 1) * np.pi / n)
    truth = ps.SparseState(basis, worn.support, worn.matrix)
    records = ex.measure(truth, settings, [2000, *rng.integers(2000, 3000, n) // n], rng)
    records = [(axes.round(digits), bits) for axes, bits in records]
    result = ps.verify_records(records, target=ex.ghz(n, basis=basis))
    assert result.fidelity.low < fidelity < result.fidelity.high < result.fidelity.low + 0.055
    assert result.leakage.low < 0.1 < result.leakage.high
    assert result.entangled and "left open" not in result.reason
    assert result.populations == pytest.approx([0.45, 0.45], abs=0.04)


@pytest.mark.parametrize("n", [4, 30])
def test_two_settings_give_the_known_witness_and_say_what_they_leave_open(n, rng):
    """Strays with the same parity pass for coherence, so F is only known to be P + X/2 - 1/2."""
    truth, fidelity = ex.worn_ghz(n)
    records = ex.measure(truth, paulis("Z" * n, "X" * n), 20_000, rng)
    result = ps.verify_records(records, target={"0" * n: 1, "1" * n: 1})
    assert 0.83 < result.fidelity.low < 0.85 < fidelity < 0.9 < result.fidelity.high < 0.91
    assert "left open" in result.reason
    alone = ps.verify_records(records[:1], target={"0" * n: 1, "1" * n: 1})
    assert alone.fidelity.low == 0 and not alone.entangled


def test_wrong_populations_cap_the_fidelity():
    result = ps.verify_records({"Z" * 12: {"0" * 12: 10_000}}, target={"0" * 12: 1, "1" * 12: 1})
    assert 0.5 < result.fidelity.high < 0.54


def test_a_tree_of_pairs_bounds_a_wide_w_state(rng):
    n = 12
    bases = [a + "Z" * i + a + "Z" * (n - 2 - i) for i in range(n - 1) for a in "XY"]
    target = ex.pure(np.eye(n), 1 + rng.random(n))
    records = ex.measure(target, paulis("Z" * n, *bases), 5000, rng)
    assert 0.5 < ps.verify_records(records, target=target).fidelity.low < 1


def test_a_target_slightly_off_the_measured_frame(rng):
    n, truth = 14, ex.ghz(14)
    axes = truth.basis.axes + 0.01 * rng.normal(size=(n, 3))
    tilted = ex.ghz(
        n, basis=ps.ProductBasis.from_axes(axes / np.linalg.norm(axes, axis=1)[:, None])
    )
    records = ex.measure(
        truth, ex.parity_settings(truth.basis, np.arange(15) * np.pi / 15), 500, rng
    )
    found, exact = ps.verify_records(records, target=tilted).fidelity, tilted.fidelity(truth)
    assert exact - 0.12 < found.low <= exact <= found.high


def test_random_bases_need_no_assumption_on_a_few_qubits(rng):
    target = ex.w_state(8, rng, ex.random_basis(8, rng))
    result = ps.verify_records(ex.shadow(target, 5000, rng), target=target)
    assert result.fidelity.low > 0.7 and "drawn" not in result.reason


@pytest.mark.parametrize("n, strings, shots", [(12, 2, 10_000), (30, 1, 3000)])
def test_one_or_two_strings_need_no_assumption_on_many_qubits(n, strings, shots, rng):
    target = ex.ghz(n) if strings == 2 else ex.pure([[0] * n], [1], ex.random_basis(n, rng))
    data = ex.shadow(target, shots, rng)
    result = ps.verify_records(data, target=target)
    assert result.fidelity.low > 0.55 and "drawn" not in result.reason
    data[0, :, 3] ^= 1
    assert ps.verify_records(data, target=target).fidelity.low == 0


def separable_ghz_records(settings, shots, rng):
    """Of the even mixture of all zeros and all ones, whose fidelity with GHZ is one half."""
    records = []
    for axes, count in zip(settings, np.broadcast_to(shots, len(settings)), strict=True):
        heights = axes[:, 2] * rng.choice([1, -1], (count, 1))
        records.append((axes, (rng.random(heights.shape) > (1 + heights) / 2).astype(np.uint8)))
    return records


@pytest.fixture
def only_draws(monkeypatch):
    monkeypatch.setattr(DENSE, 0)
    monkeypatch.setattr("pl_sparse.certificate.witnesses.choice.check_witnesses", lambda *_: [])


@pytest.mark.parametrize("is_pauli", [False, True])
def test_random_bases_state_their_assumption_and_admit_no_chosen_record(
    is_pauli, only_draws, monkeypatch, rng
):
    monkeypatch.setattr(
        "pl_sparse.certificate.witnesses.choice.parity_witnesses", lambda *_: ([], {})
    )
    n, draws = 7, 3000
    settings = np.eye(3)[rng.integers(3, size=(draws, n))]
    settings = settings if is_pauli else ex.random_settings(n, draws, rng)
    settings = settings[(settings[..., 2] < 1).any(1)]
    records, last = separable_ghz_records(settings, 1, rng), len(settings)
    alone = ps.verify_records(records, target=ex.ghz(n))
    assert 0 < alone.fidelity.low < 0.5 < alone.fidelity.high < 1
    assert "drawn on its own" in alone.reason

    chosen = ex.parity_settings(ex.ghz(n).basis, [0.3, 0.6])
    records += separable_ghz_records(chosen, [100, 1, 1], rng)
    beside = ps.verify_records(records, target=ex.ghz(n))
    assert beside.fidelity.low == pytest.approx(alone.fidelity.low) and not beside.entangled
    assert f"{last + 2} (" in beside.reason and "do not look drawn at random" in beside.reason
    assert not is_pauli or f"record {last} (100 shots), because the shots" in beside.reason


def test_a_draw_counts_once_whatever_its_shots_and_signs(only_draws, rng):
    n, draws = 4, 300
    settings, target = ex.random_settings(n, draws, rng), checked_target(ex.ghz(n), n)
    shots = rng.integers(20, 30, 2 * draws)
    records = parse_records(separable_ghz_records(np.vstack([settings, -settings]), shots, rng))
    found = Witnessing(Readout.perfect(n), 0.05, Chooser).round(target, records)
    ((lower, _),) = found.fidelity
    assert lower.counts.sum() == draws and found.assumes_draws and found.share == 0.5


def test_the_target_s_basis_as_a_draw_never_helps_a_limit(only_draws, rng):
    n = 7
    settings = np.eye(3)[rng.integers(3, size=(3000, n))]
    records = separable_ghz_records(settings[(settings[..., 2] < 1).any(1)], 1, rng)
    lowest = [
        ps.verify_records(records + more, target=ex.ghz(n)).fidelity.low
        for more in ([], [("Z" * n, {"0" * n: 1})])
    ]
    assert 0 < lowest[1] <= lowest[0]


@pytest.mark.parametrize("kind", ["tied qubits", "added stabilizers"])
def test_uneven_draws_give_no_bound(kind, only_draws, rng):
    n = 8
    recipes = rng.integers(3, size=(1500, n))
    if kind == "tied qubits":
        recipes = recipes[recipes[:, 0] != recipes[:, 1]]
    else:
        recipes = np.vstack([recipes, rng.integers(2, size=(70, n))])
    recipes = recipes[(recipes < 2).any(1)]
    result = ps.verify_records(separable_ghz_records(np.eye(3)[recipes], 1, rng), target=ex.ghz(n))
    assert result.fidelity[::2] == (0, 1) and "do not look like even random draws" in result.reason


def test_the_reason_names_each_record_that_is_left_out(rng):
    n = 12
    settings = [*paulis("Z" * n, "X" * n, "X" + "Z" * (n - 1)), *ex.random_settings(n, 2, rng)]
    records = [("Y" * n, {"0" * n: 0}), *ex.measure(ex.ghz(n), settings, 200, rng)]
    reason = ps.verify_records(records, target=ex.ghz(n)).reason
    assert "record 3 (200 shots), because no two of the target's strings" in reason
    assert "records 4 to 5 (400 shots), because some qubit's axis" in reason
    assert "is in the target's basis" in ps.verify_records(records[2:3], target=ex.ghz(n)).reason


def test_the_best_values_of_an_open_range_fit_one_state(rng):
    """With a weight P = 0.76 on the strings and a parity of 0.96, F lies from 0.74 to P."""
    n = 12
    strings = np.vstack([np.zeros(n, int), np.eye(n, dtype=int)])
    weights = np.diag([0.76, *[0.02] * n])
    matrix = np.kron(np.full((2, 2), 0.5), weights)
    matrix[0, n + 1] = matrix[n + 1, 0] = 0.36
    truth = ps.SparseState(None, np.vstack([strings, 1 - strings]), matrix)
    records = ex.measure(truth, paulis("Z" * n, "X" * n), 20_000, rng)
    found = ps.verify_records(records, target=ex.ghz(n))
    assert found.fidelity.best == pytest.approx(0.75, abs=0.01)
    assert 1 - found.leakage.best - found.fidelity.best == pytest.approx(0.01, abs=0.005)


def test_mitigation_does_not_take_misread_strings_for_other_strings(rng):
    n, rates = 30, (0.03, 0.05)
    patterns = rng.integers(2, size=(7, n))
    patterns[:, 0] ^= patterns.sum(1) % 2
    settings, (truth, fidelity) = [*paulis("Z" * n), *np.eye(3)[patterns]], ex.worn_ghz(n)
    records = ex.measure(truth, settings, 15_000, rng, rates)
    found = ps.verify_records(records, target=ex.ghz(n), readout=[rates] * n).fidelity
    assert fidelity - 0.16 < found.low < fidelity < found.high


def test_counts_that_favour_one_bit_name_the_remedy(rng):
    n, rates = 4, (0.005, 0.04)
    settings = ex.parity_settings(ex.ghz(n).basis, np.arange(8) * np.pi / 4)
    records = ex.measure(ex.worn_ghz(n)[0], settings, 20_000, rng, rates)
    reason = ps.verify_records(records, target=ex.ghz(n)).reason
    assert "favour 0" in reason and "readout=" in reason and "No state" not in reason
    mended = ps.verify_records(records, target=ex.ghz(n), readout=[rates] * n)
    assert 0.83 < mended.fidelity.low < 0.855 < mended.fidelity.high
    assert "favour" not in mended.reason


@pytest.mark.parametrize("kind", ["few shots", "long tail", "lopsided", "mitigated"])
def test_a_verification_s_journal_gives_about_its_own_interval(kind, rng, tmp_path):
    n, rates, options = 12, (0.002, 0.03) if kind in ("lopsided", "mitigated") else (0, 0), {}
    target, truth = ex.ghz(n), ex.worn_ghz(n)[0]
    if kind == "few shots":
        target = truth = ex.pure(np.eye(n), np.ones(n))
        options = {"max_shots": 500}
    elif kind == "long tail":
        target = truth = ex.pure(np.tri(n), 0.6 ** np.arange(n) * np.exp(1j * np.arange(n)))
    elif kind == "mitigated":
        options = {"readout": [rates] * n}

    def sampler(requests):
        return [ex.measure(truth, [r.axes], r.shots, rng, rates)[0][1] for r in requests]

    learner = ps.learners.verification(n, target=target, precision=0.05, seed=1, **options)
    own = ps.run(learner, sampler, journal=tmp_path / "journal")
    records = ps.read_journal(tmp_path / "journal")
    found = ps.verify_records(records, target=target, readout=options.get("readout"))
    assert width(found.fidelity) < 1.4 * width(own.fidelity) + 0.06
    assert width(found.leakage) < 1.4 * width(own.leakage) + 0.01


def test_a_group_too_large_for_all_its_pairs_serves_some(monkeypatch, rng):
    n = 16
    target = ex.pure(np.eye(n), np.ones(n))
    settings = np.vstack([group.local_axes() for group in wide_design(target.support, rng)])
    records = ex.measure(target, settings, 2000, rng)
    monkeypatch.setattr(
        "pl_sparse.certificate.witnesses.parity_weights._MOST_WORK", 2000 * len(settings) * 60
    )
    found = ps.verify_records(records, target=target)
    assert found.fidelity.low > 0.85 and "leaves out some pairs of strings in" in found.reason
    monkeypatch.setattr("pl_sparse.certificate.witnesses.parity_weights._MOST_WORK", 1)
    assert "would take too long" in ps.verify_records(records, target=target).reason


@pytest.mark.parametrize("n", [2, 12])
def test_a_calibration_s_uncertainty_widens_the_interval(n, rng):
    truth, rate = ex.ghz(n), 0.01
    settings = ex.parity_settings(truth.basis, np.arange(n) * np.pi / n)
    records = ex.measure(truth, settings, 20_000 // n, rng, flips=(rate, rate))
    flips = rng.random((2, 20_000, n)) < rate
    counts = {
        str(bit) * n: {
            "".join(map(str, row)): int(c)
            for row, c in zip(
                *np.unique(flips[bit].astype(int) ^ bit, axis=0, return_counts=True), strict=True
            )
        }
        for bit in (0, 1)
    }
    exact, measured = (
        ps.verify_records(records, target=truth, readout=readout).fidelity
        for readout in (np.full((n, 2), rate), counts)
    )
    assert 0.8 < measured.low < exact.low - 0.005 and measured.high > 0.99


def test_every_round_of_a_journal_counts(rng, tmp_path):
    truth = ex.pure(["00", "11"], [0.8, 0.6j])

    def learner(rounds):
        for shots in rounds:
            yield [MeasurementRequest(axes, shots) for axes in ex.pauli_settings(2)]

    def lowest(*rounds):
        def sampler(requests):
            return [ex.measure(truth, [r.axes], r.shots, rng)[0][1] for r in requests]

        ps.run(learner(rounds), sampler, journal=(path := tmp_path / f"{len(rounds)}"))
        return ps.verify_records(ps.read_journal(path), target=truth).fidelity.low

    assert lowest(5) < 0.8 < 0.98 < lowest(2000, 5) < 1


@pytest.mark.parametrize(
    "records, cause",
    [
        ({basis * 2: {"00": 300, "11": 300} for basis in "XYZ"}, "No state gives"),
        ({"ZZ": {"00": 300.5, "11": 300}}, "whole numbers"),
        (
            {
                "Z" * 12: {"0" * 12: 5000},
                "X" * 12: {f"{x:010b}{x.bit_count() % 2}0": 1 for x in range(1024)},
            },
            "",
        ),
    ],
)
def test_data_that_no_state_gives_prove_nothing(records, cause):
    n = len(next(iter(records)))
    result = ps.verify_records(records, target={"0" * n: 1, "1" * n: 1})
    assert result.fidelity[::2] == (0, 1) == result.leakage[::2]
    assert cause in result.reason and not result.entangled


def test_bit_order_wires_extreme_counts_and_saving(tmp_path):
    target = ps.SparseState(None, ["01"], [[1]], wires=["a", "b"])
    options = {"target": target, "wires": ["b", "a"], "bit_order": "qiskit"}
    result = ps.verify_records({"ZZ": {"01": 2**50}, "XZ": {"00": 3, "01": 2}}, **options)
    assert result.fidelity.low > 1 - 1e-6 and result.wires == ("b", "a")
    result.save(tmp_path / "result.json")
    assert ps.load(tmp_path / "result.json").fidelity == result.fidelity
    assert "fidelity" in str(result)
    with pytest.raises(ps.SparseError, match="2 qubits"):
        ps.verify_records({"ZZZ": {"000": 1}}, target=target)
