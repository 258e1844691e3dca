"""Verifications of several rounds: flags, early stops, and plans that fit the state."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.delta import part_for_round
from pl_sparse.learners.verification import attempt
from pl_sparse.runtime.journal import code_digest

from ... import dense

SAMPLES = Path(__file__).parents[2] / "samples"
GHZ, CAT = {"000": 0.8, "111": 0.6j}, {"000": 1, "111": 1}
IDEAL = dense.ghz(3)
NOISY = dense.depolarized(IDEAL, 0.03)
SEPARABLE = np.diag([0.5, 0, 0, 0, 0, 0, 0, 0.5])  # its fidelity with CAT is the threshold
FLAGS = {1: 1, 4: 0}


def flagged(passing, chance, failing=SEPARABLE):
    """Five qubits, of which 1 and 4 are flags that read 1 and 0 with this chance."""
    rho = np.kron(np.diag([0, 0, chance, 0]), passing)
    rho = rho + np.kron(np.diag([0.5, 0.2, 0, 0.3]) * (1 - chance), failing)
    order = np.array([2, 0, 3, 4, 1])
    return rho.reshape([2] * 10).transpose(*order, *(order + 5)).reshape(32, 32)


def verify(rho, target=GHZ, seed=0, rates=None, **options):
    sampler, n = dense.Sampler(rho, seed, rates), len(rho).bit_length() - 1
    options = {"delta": 1e-3, "precision": 0.04} | options
    result = ps.run(ps.learners.verification(n, target=target, seed=seed, **options), sampler)
    assert result.cost == sampler.cost
    return result


def holds(interval, truth, precision=0.5):
    return interval.low <= truth <= interval.high <= interval.low + 2 * precision


def fidelity(rho, ideal=IDEAL):
    return np.vdot(ideal, rho).real


def test_flags_give_the_conditional_fidelity_and_the_acceptance():
    result = verify(flagged(NOISY, 0.3), postselect=FLAGS, max_rounds=3)
    assert holds(result.fidelity, fidelity(NOISY), 0.04) and holds(result.acceptance, 0.3, 0.05)
    assert result.wires == (0, 2, 3) and result.passed is None and "acceptance" in str(result)
    assert verify(flagged(NOISY, 0.3), postselect=FLAGS).cost.rounds == 2
    assert verify(NOISY, postselect={}).acceptance is None


def test_every_circuit_reads_the_flags_along_plus_z():
    requests = next(ps.learners.verification(5, target=GHZ, postselect=FLAGS))
    axes = np.array([request.axes for request in requests])
    assert (axes[:, [1, 4]] == [0, 0, 1]).all() and (axes[:, 0, 2] == -1).any()


@pytest.mark.parametrize("calibrates", [False, True])
def test_readout_is_undone_on_the_target_and_flags_count_as_read(calibrates):
    rates = np.array([[0.01, 0.02], [0.2, 0.1], [0.02, 0.0], [0.0, 0.01], [0.05, 0.15]])
    rho, readout = flagged(NOISY, 0.5), "calibrate" if calibrates else rates
    result = verify(rho, rates=rates, readout=readout, postselect=FLAGS, precision=0.06)
    passing = np.kron([0.2, 0.9], [0.95, 0.15]) * [0.25, 0.1, 0.5, 0.15]
    truth = np.interp(passing[2] / passing.sum(), [0, 1], [fidelity(SEPARABLE), fidelity(NOISY)])
    assert holds(result.fidelity, truth, 0.07) and holds(result.acceptance, passing.sum())


def test_flags_that_never_pass_end_the_run_at_once():
    result = verify(flagged(NOISY, 0), postselect=FLAGS, at_least=0.5, max_rounds=9)
    assert result.cost.rounds == 1 and result.cost.shots < 3000
    assert result.fidelity[::2] == (0, 1) and result.passed is None
    assert result.acceptance.high < 0.02 and "passed in none" in result.reason


def test_flags_that_seldom_pass_do_not_spend_the_default_budget():
    result = verify(flagged(NOISY, 0.003), postselect=FLAGS, precision=0.005)
    assert result.cost.rounds == 1 and holds(result.acceptance, 0.003)
    assert "max_shots=10,000,000 is too small" in result.reason and "flags passed" in result.reason


def test_flags_that_depend_on_the_setting_void_the_bounds():
    samplers = [dense.Sampler(flagged(NOISY, chance)) for chance in (0.3, 0.7)]

    def sampler(requests):
        return [samplers[int(request.axes[0, 2] == 0)]([request])[0] for request in requests]

    result = ps.run(ps.learners.verification(5, target=GHZ, postselect=FLAGS), sampler)
    assert result.fidelity[::2] == result.acceptance[::2] == (0, 1)
    assert "the flags pass in" in result.reason and result.cost.rounds == 1


@pytest.mark.parametrize(
    "limits",
    [{"max_shots": n} for n in (1, 40, 900, 6000)] + [{"max_circuits": n} for n in (1, 7, 30)],
)
def test_discarded_shots_count_against_the_limits(limits):
    result = verify(flagged(NOISY, 0.3), postselect=FLAGS, at_least=0.87, **limits)
    ((name, limit),) = limits.items()
    assert getattr(result.cost, name.removeprefix("max_")) <= limit
    assert holds(result.fidelity, fidelity(NOISY)) and holds(result.acceptance, 0.3)


@pytest.mark.parametrize(("at_least", "passed"), [(0.4, True), (0.995, False)])
def test_a_clear_case_is_settled_early(at_least, passed):
    rho = dense.depolarized(IDEAL, 0.02 if passed else 0.1)
    result, plain = verify(rho, at_least=at_least, precision=0.02), verify(rho, precision=0.02)
    assert result.passed is passed and holds(result.fidelity, fidelity(rho))
    assert result.cost.shots < plain.cost.shots / 5
    assert f"{'above' if passed else 'below'} at_least={at_least}" in result.reason


@pytest.mark.parametrize("max_rounds", [1, 2, 3, 8])
def test_on_the_line_the_rounds_share_delta_and_end_at_the_precision(monkeypatch, max_rounds):
    deltas, bounds = [], attempt.counted_bounds
    monkeypatch.setattr(attempt, "counted_bounds", lambda *a: deltas.append(a[3]) or bounds(*a))
    result = verify(SEPARABLE, CAT, at_least=0.5, max_rounds=max_rounds, precision=0.02)
    assert result.passed is None and holds(result.fidelity, 0.5, 0.021)
    assert len(deltas) == result.cost.rounds <= max_rounds and sum(deltas) <= 1e-3 * (1 + 1e-12)
    assert result.cost.shots <= 2 * verify(SEPARABLE, CAT, precision=0.02).cost.shots


def test_no_run_of_rounds_spends_more_than_delta():
    rng = np.random.default_rng(0)
    for purposes in rng.choice(["pilot", "test", "full", "last"], (50, 6)):
        left = 1.0
        for purpose in purposes:
            left -= part_for_round(left, purpose)
        assert left >= 0


@pytest.mark.parametrize("plain", [dense.ghz(5), dense.dicke(4, 2, [3, 1j, -2, 1, 2j, 0.1])])
def test_spare_rounds_save_shots_on_a_hidden_target(plain):
    ideal = dense.hidden(plain, np.random.default_rng(1))
    rho, ket = dense.depolarized(ideal, 0.01), np.linalg.eigh(ideal)[1][:, -1]
    fitted, blind = (verify(rho, ket, max_rounds=rounds, precision=0.02) for rounds in (2, 1))
    assert holds(fitted.fidelity, fidelity(rho, ideal), 0.022)
    assert fitted.cost.shots < 0.9 * blind.cost.shots


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_least": 1}, "at_least must lie strictly between 0 and 1"),
        ({"at_least": "0.5"}, "at_least must be a number"),
        ({"at_least": float("nan")}, "at_least must lie"),
        ({"max_rounds": 0}, "max_rounds must be at least 1"),
        ({"max_rounds": 2.5}, "max_rounds must be a finite whole number"),
        ({"postselect": [0]}, "postselect must be a dict"),
        ({"postselect": {0: 2}}, "bit 0 or 1"),
        ({"postselect": {0: "0"}}, "bit 0 or 1"),
        ({"postselect": {-1: 0}}, r"postselect names \[-1\]"),
        ({"postselect": dict.fromkeys(range(3), 0)}, "every measured wire"),
        ({"postselect": {0: 0}}, "without its 1 flag"),
    ],
)
def test_a_bad_option_is_refused_before_any_shot(options, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learners.verification(3, target=GHZ, **options)


OPTIONS = {"target": GHZ, "postselect": FLAGS, "at_least": 0.87, "precision": 0.03, "delta": 1e-3}


@pytest.mark.parametrize("extra", [{}, {"readout": "calibrate", "precision": 0.06}])
@pytest.mark.parametrize("release", ["same", "other"])
def test_a_run_killed_in_every_round_loses_and_repeats_nothing(
    tmp_path, monkeypatch, release, extra
):
    sampler = dense.Sampler(flagged(NOISY, 0.6))

    def run(sampler, **changes):
        learner = ps.learners.verification(5, **OPTIONS | extra | changes)
        return ps.run(learner, sampler, journal=tmp_path / "run")

    def dying(requests):
        is_new = len(sampler.rounds) % 2 == 0  # the next call finishes this round
        yield from sampler(requests[:3] if is_new else requests)
        if is_new:
            raise KeyboardInterrupt

    for deaths in range(9):
        if release == "other":
            monkeypatch.setattr(code_digest, "CODE", f"release {deaths}")
        try:
            result = run(dense.calibrating(dying))
            break
        except KeyboardInterrupt:
            continue
    assert 1 < result.cost.rounds == deaths <= 3
    assert (result.cost.shots, result.cost.circuits) == (sampler.cost.shots, sampler.cost.circuits)
    assert holds(result.fidelity, fidelity(NOISY), 0.07) and str(run(None)) == str(result)
    assert run(None, axis_error=0.02).entanglement_threshold > result.entanglement_threshold
    for changes in ({"at_least": 0.5}, {"postselect": {1: 0, 4: 0}}, {"max_rounds": 4}):
        with pytest.raises(ps.SparseError, match="other options"):
            run(sampler, **changes)


def test_a_result_saves_and_loads(tmp_path):
    result = verify(flagged(NOISY, 0.5), postselect=FLAGS, at_least=0.4)
    result.save(tmp_path / "result")
    loaded = ps.load(tmp_path / "result")
    assert loaded.passed is True and loaded.acceptance == result.acceptance
    assert str(loaded) == str(result)
    document = json.loads((tmp_path / "result").read_text())
    for key, value in {"acceptance": [0, 2, 1], "at_least": "half"}.items():
        (tmp_path / "result").write_text(json.dumps(document | {key: value}))
        with pytest.raises(ps.SparseError, match=f"damaged: {key}"):
            ps.load(tmp_path / "result")


def test_the_stored_samples_still_open(tmp_path):
    stored, path = ps.load(SAMPLES / "verification-flags-v3.json"), tmp_path / "run"
    assert stored.passed is True and holds(stored.acceptance, 0.6) and stored.cost.rounds == 2
    lines = (SAMPLES / "verification-rounds-v3.txt").read_bytes().splitlines(keepends=True)
    for kept in (lines, lines[:-2]):  # without the last two it has every shot, and no result
        path.write_bytes(b"".join(kept))
        learner = ps.learners.verification(5, target=GHZ, postselect=FLAGS, at_least=0.835, seed=0)
        result = ps.run(learner, lambda requests: pytest.fail("measured again"), journal=path)
        assert result.cost == stored.cost and result.passed is True
        assert result.fidelity == pytest.approx(stored.fidelity, abs=0.02)


TURNS = [[np.cos(0.15), -1j * np.sin(0.15)], [-1j * np.sin(0.15), np.cos(0.15)]] @ np.diag(
    [1, 1j**0.3]
)


@pytest.mark.parametrize(("up_to", "rounds"), [("phases", None), ("rotations", 5)])
def test_a_turn_is_found_behind_flags_and_settles_at_least(tmp_path, monkeypatch, up_to, rounds):
    gates = np.kron(np.kron(TURNS, TURNS), TURNS)
    rho = gates @ dense.depolarized(IDEAL, 0.01) @ gates.conj().T
    sampler = dense.Sampler(flagged(rho, 0.4))

    def dying(requests):
        is_new = len(sampler.rounds) % 2 == 0
        yield from sampler(requests[:1] if is_new else requests)
        if is_new:
            raise KeyboardInterrupt

    options = OPTIONS | {"at_least": 0.7, "up_to": up_to, "max_rounds": rounds, "seed": 0}
    for deaths in range(9):
        monkeypatch.setattr(code_digest, "CODE", f"release {deaths // 2}")
        with suppress(KeyboardInterrupt):
            result = ps.run(ps.learners.verification(5, **options), dying, journal=tmp_path / "run")
            break
    assert result.passed and result.cost.shots == sampler.cost.shots
    assert holds(result.fidelity, fidelity(rho, result.target.to_dense()))
    assert holds(result.uncorrected, fidelity(rho)) and fidelity(rho) < 0.6
    assert holds(result.acceptance, 0.4) and result.correction.unitaries.shape == (3, 2, 2)


@pytest.mark.parametrize("chance", [0, 0.001])
def test_a_turn_is_not_sought_for_long_behind_flags_that_hardly_pass(chance):
    result = verify(flagged(NOISY, chance), postselect=FLAGS, up_to="rotations", precision=0.01)
    assert "flags passed in" in result.reason and result.cost.shots < 1_000_000
