"""The verification learner, on dense states and on wide ones."""

import json
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.journal import code_digest

from ... import dense

SAMPLES = Path(__file__).parents[2] / "samples"
GHZ = {"00000": 0.8, "11111": 0.6j}
RATES = np.array([[0.02, 0.06], [0.05, 0.01], [0.03, 0.03], [0.0, 0.04], [0.01, 0.0]])


def verified(rho, target, ideal, seed=0, rates=None, kept=1.0, journal=None, **options):
    """Run the learner, and check what every result owes."""
    sampler, n = dense.Sampler(rho, seed, rates, kept), len(rho).bit_length() - 1
    learner = ps.learners.verification(n, target=target, seed=seed, **options)
    result = ps.run(learner, sampler, journal=journal)
    strings = result.target.support
    inside = dense.embedded(strings, np.eye(len(strings)), result.target.basis.unitaries)
    assert result.cost == sampler.cost and result.cost.rounds == 1
    assert result.fidelity.low <= np.vdot(ideal, rho).real <= result.fidelity.high + 1e-9
    assert result.leakage.low - 1e-9 <= 1 - np.vdot(inside, rho).real <= result.leakage.high
    return result


def width(result):
    return result.fidelity.high - result.fidelity.low


def first_round(n, target, **options):
    return next(ps.learners.verification(n, target=target, seed=0, **options))


STATES = {
    "itself": lambda ideal, rng: ideal,
    "depolarized": lambda ideal, rng: dense.depolarized(ideal, 0.01),
    "half noise": lambda ideal, rng: (ideal + np.eye(len(ideal)) / len(ideal)) / 2,
    "unrelated": lambda ideal, rng: dense.random_matrix(len(ideal), 1, rng),
}


@pytest.mark.parametrize("name", STATES)
@pytest.mark.parametrize("plain", [dense.ghz(6), dense.dicke(4, 2, [3, 1j, -2, 1, 2j, 0.1])])
def test_a_hidden_target_is_verified_to_the_precision(plain, name):
    rng = np.random.default_rng(1)
    ideal = dense.hidden(plain, rng)
    result = verified(STATES[name](ideal, rng), np.linalg.eigh(ideal)[1][:, -1], ideal)
    assert width(result) <= 0.04 and "within precision=0.02" in result.reason
    assert result.entangled == (name in ("itself", "depolarized"))


@pytest.mark.parametrize("phase", [1, 1j**0.5])
def test_ghz_of_any_width_fits_the_promised_bill_in_pauli_axes(phase):
    requests = first_round(1000, {"0" * 1000: 1, "1" * 1000: phase})
    assert len(requests) <= 70 and sum(request.shots for request in requests) <= 20_000
    assert all(np.isin(request.axes, (-1, 0, 1)).all() for request in requests)


def test_a_long_tail_costs_far_fewer_circuits_than_it_has_pairs():
    rng = np.random.default_rng(2)
    support = np.unique(rng.random((80, 7)) < 0.3, axis=0).astype(np.uint8)
    amplitudes = rng.choice([-1, 1], len(support)) * np.arange(1, len(support) + 1) ** -2.5
    ideal = dense.embedded(support, dense.projector(amplitudes))
    target = ps.SparseState(None, support, dense.projector(amplitudes))
    result = verified(dense.depolarized(ideal, 0.01), target, ideal)
    assert width(result) <= 0.04 and result.cost.circuits < len(support) ** 2 / 8


def test_the_losses_and_flips_name_what_went_wrong():
    ideal, lopsided = dense.ghz(5), dense.ghz(5, (0.95, 0.312j))
    flipped = dense.embedded(dense.bits("00010", "11101"), np.eye(2) / 2)
    for rho, cause in [
        (0.8 * ideal + 0.2 * flipped, "leakage"),
        (lopsided, "populations"),
        (dense.ghz(5, (0.8, 0.6j * np.exp(1j))), "coherence"),
    ]:
        result = verified(rho, GHZ, ideal)
        assert sum(result.losses.values()) == pytest.approx(1 - result.fidelity.best)
        assert result.losses[cause] == pytest.approx(1 - np.vdot(ideal, rho).real, abs=0.025)
        assert result.flips == pytest.approx([0, 0, 0, 0.2 * (cause == "leakage"), 0], abs=0.02)
        assert ("wire 3: " in str(result)) == (cause == "leakage")


def test_a_target_in_the_other_bit_order_is_pointed_out():
    ket = np.zeros(8)
    ket[[0b001, 0b011]] = 0.6, 0.8
    ideal, mirrored = dense.projector(ket), dense.projector(ket.reshape(2, 2, 2).T.ravel())
    rho = dense.depolarized(ideal, 0.02)
    assert "reversed" not in verified(rho, {"001": 0.6, "011": 0.8}, ideal).reason
    assert "with the qubits reversed" in verified(rho, {"100": 0.6, "110": 0.8}, mirrored).reason


@pytest.mark.parametrize("readout", [RATES, "calibrate"])
def test_readout_errors_are_undone_in_the_one_round(readout):
    rho = dense.depolarized(dense.ghz(5), 0.01)
    result = verified(rho, GHZ, dense.ghz(5), rates=RATES, readout=readout, precision=0.03)
    assert width(result) < 0.07 and result.entangled


@pytest.mark.parametrize("shots", [20, 2000, 10**7])
def test_given_calibration_counts_widen_the_interval_and_add_no_circuit(shots):
    counts = {}
    for prepared, rho in (("00000", dense.ghz(5, (1, 0))), ("11111", dense.ghz(5, (0, 1)))):
        seen = np.random.default_rng(0).multinomial(
            shots, dense.chances(rho, np.eye(3)[[2] * 5], RATES)
        )
        counts[prepared] = {f"{x:05b}": int(count) for x, count in enumerate(seen)}
    if shots == 20:
        with pytest.raises(ps.SparseError, match="too few shots"):
            ps.learners.verification(5, target=GHZ, readout=counts)
        return
    result = verified(dense.ghz(5), GHZ, dense.ghz(5), rates=RATES, readout=counts)
    assert result.cost.circuits == len(first_round(5, GHZ))
    assert (width(result) > 0.04) == ("too few shots" in result.reason) == (shots < 10**7)


@pytest.mark.parametrize(
    "limit", [{"max_shots": 2000}, {"max_shots": 3}, {"max_circuits": 1}, {"max_circuits": 9}]
)
@pytest.mark.parametrize("readout", [None, "calibrate"])
def test_a_limit_is_kept_and_named(limit, readout):
    ideal = dense.dicke(5, 1)
    target = np.linalg.eigh(ideal)[1][:, -1]
    result = verified(dense.depolarized(ideal, 0.03), target, ideal, readout=readout, **limit)
    ((name, cap),) = limit.items()
    assert getattr(result.cost, name.removeprefix("max_")) <= cap
    assert f"{name}={cap:,} is too small" in result.reason and "allow" in result.reason


def test_a_state_beyond_the_plan_says_so_and_its_advice_works():
    ideal = dense.dicke(8, 1)
    rho, target = 0.5 * ideal + 0.5 * dense.ghz(8, (1, 0)), np.linalg.eigh(ideal)[1][:, -1]
    result = verified(rho, target, ideal, precision=0.05)
    assert width(result) > 0.1 and "noisier than the plan" in result.reason
    advice = float(result.reason.rpartition("precision=")[2].split()[0])
    assert width(verified(rho, target, ideal, precision=advice)) <= 0.1
    rho = dense.depolarized(ideal, 0.02)
    assert "came back" in verified(rho, target, ideal, kept=0.1, precision=0.05).reason


def test_drift_and_overstated_rates_void_the_intervals():
    steady, moved = dense.Sampler(dense.dicke(3, 1)), dense.Sampler(dense.ghz(3, (0, 1)))
    learner = ps.learners.verification(3, target={"100": 1, "010": 1, "001": 1}, seed=0)
    drifted = ps.run(learner, lambda requests: steady(requests[:3]) + moved(requests[3:]))
    learner = ps.learners.verification(5, target=GHZ, readout=1.5 * RATES, seed=0)
    overstated = ps.run(learner, dense.Sampler(dense.ghz(5), rates=RATES))
    for result, cause in ((drifted, "drift"), (overstated, "too high")):
        assert result.fidelity[::2] == result.leakage[::2] == (0, 1)
        assert cause in result.reason and not result.entangled


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "precision must lie"),
        ({"precision": 5e-4}, "more than the default max_shots"),
        ({"target": {f"{1 << i:0110b}": 1 for i in range(110)}}, "not sparse enough"),
    ],
)
def test_what_cannot_be_reached_is_refused_at_the_call(options, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learners.verification(110, **{"target": {"0" * 110: 1, "1" * 110: 1}} | options)


@pytest.mark.parametrize("readout", [None, "calibrate"])
@pytest.mark.parametrize("release", ["same", "other"])
def test_a_killed_run_resumes_under_any_release(tmp_path, monkeypatch, release, readout):
    path, sampler = tmp_path / "run", dense.Sampler(dense.depolarized(dense.ghz(5), 0.02))

    def run(sampler, target=GHZ):
        learner = ps.learners.verification(5, target=target, precision=0.1, readout=readout)
        return ps.run(learner, sampler, journal=path)

    def dying(requests):
        yield from sampler(requests[:4])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(dense.calibrating(dying))
    if release == "other":
        monkeypatch.setattr(code_digest, "CODE", "another")
    before = path.read_bytes()
    with pytest.raises(ps.SparseError, match="another target"):
        run(sampler, GHZ | {"11111": 0.6})
    assert path.read_bytes() == before
    result = run(sampler)
    assert result.cost.shots == sampler.cost.shots and width(result) < 0.2
    assert str(run(None)) == str(result)
    with pytest.raises(ps.SparseError, match="another target"):
        run(None, {"00000": 1})


def test_a_result_saves_and_loads(tmp_path):
    result = verified(dense.depolarized(dense.ghz(5), 0.02), GHZ, dense.ghz(5))
    result.save(tmp_path / "result")
    loaded = ps.load(tmp_path / "result")
    assert loaded.target == result.target and loaded._repr_html_() == result._repr_html_()
    assert (loaded.fidelity, loaded.precision, loaded.cost) == (result.fidelity, 0.02, result.cost)

    document = json.loads((tmp_path / "result").read_text())
    damage = {"flips": [0.1], "support": ["00000"] * 2, "entanglement_threshold": -1, "slack": None}
    for key, value in (damage | {"amplitudes": {"real": [1, 1], "imag": [0, 0]}}).items():
        (tmp_path / "result").write_text(json.dumps(document | {key: value}))
        with pytest.raises(ps.SparseError, match=f"damaged: {key}"):
            ps.load(tmp_path / "result")


def test_stored_samples_still_open(tmp_path):
    stored, path = ps.load(SAMPLES / "verification-v2.json"), tmp_path / "run"
    assert stored.entangled and stored.cost.rounds == 1
    # Without its last two lines the journal has every shot, and no result.
    lines = (SAMPLES / "verification-journal-v2.txt").read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:-2]))
    learner = ps.learners.verification(5, target=GHZ, precision=0.1, seed=0)
    result = ps.run(learner, lambda requests: pytest.fail("measured again"), journal=path)
    assert result.cost == stored.cost
    assert result.fidelity.best == pytest.approx(stored.fidelity.best)
    assert result.fidelity[::2] == pytest.approx(stored.fidelity[::2], abs=0.03)
