"""Verifications on devices whose readout is lopsided or stale, and what results say they assume."""

import json
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.journal import code_digest

from ... import dense

SAMPLES = Path(__file__).parents[2] / "samples"
BELL, GHZ = {"00": 1, "11": 1}, {"0000": 1, "1111": 1}
RATES = np.full((4, 2), 0.04)
HALVES = np.kron(dense.ghz(2, (1, 1)), dense.ghz(2, (1, 1)))
FADED = 0.75 * dense.ghz(4, (1, 1)) + 0.25 * dense.ghz(4, (1, -1))


def verify(rho, target, rates=None, journal=None, **options):
    learner = ps.learners.verification(len(next(iter(target))), target=target, seed=0, **options)
    return ps.run(learner, None if rho is None else dense.Sampler(rho, 0, rates), journal=journal)


def assumes(result):
    (line,) = (line for line in str(result).splitlines() if line.startswith("  assumes "))
    text = line.removeprefix("  assumes").strip()
    assert f">{text}</td>" in result._repr_html_()
    return text


@pytest.mark.parametrize("rates", [(0.005, 0.08), (0.3, 0.0)])
def test_lopsided_readout_costs_a_product_fidelity_and_is_no_drift(rates):
    qubit = dense.projector([np.cos(np.pi / 8), np.sin(np.pi / 8)])
    result = verify(np.kron(qubit, qubit), BELL, np.array([rates] * 2), precision=0.01)
    assert result.fidelity.low < (1 + (1 - sum(rates)) ** 2) / 4 < result.fidelity.high < 0.5
    assert assumes(result) == "exact axes and independent readout errors (signs balanced)"


def test_a_plan_with_no_circuit_to_spare_says_that_it_takes_the_readout_as_perfect():
    result = verify(dense.ghz(2, (1, 1)), BELL, max_circuits=3)
    assert result.fidelity.low > 0.95 and assumes(result) == "exact axes and perfect readout"


@pytest.mark.parametrize("n", [12, 100])
def test_each_qubit_has_both_signs_equally_often_on_each_axis(n):
    requests = next(ps.learners.verification(n, target={"0" * n: 1, "1" * n: 1}, seed=0))
    assert not sum(request.axes * request.shots for request in requests).any()


def test_stale_rates_prove_a_true_ghz_state_and_not_two_halves():
    options = {"readout": 1.1 * RATES, "precision": 0.006}
    halves, faded = (verify(rho, GHZ, RATES, **options) for rho in (HALVES, FADED))
    assert halves.fidelity.best > 0.505 and not halves.entangled
    assert faded.entangled and faded.fidelity.low < 0.75 < faded.fidelity.high
    assert assumes(faded) == "exact axes, given readout rates; threshold allows rates 10% high"


def recorded(rho, rates, shots=10**6, turn=0.0):
    """Counts as expected of the usual GHZ design, with each equatorial axis `turn` too low."""
    n = len(rho).bit_length() - 1
    records = []
    for polar, azimuth in [(0, 0), *((np.pi / 2, j * np.pi / n) for j in range(n))]:
        angles = np.array([polar, polar + turn * bool(polar)])
        asked, real = (
            np.tile([np.sin(a) * np.cos(azimuth), np.sin(a) * np.sin(azimuth), np.cos(a)], (n, 1))
            for a in angles
        )
        counts = (dense.chances(rho, real, rates) * shots).round()
        records.append((asked, {f"{x:0{n}b}": int(c) for x, c in enumerate(counts) if c}))
    return records


@pytest.mark.parametrize("stale", [1.1, [1.1, 1], 1.005])
def test_records_under_stale_rates_prove_a_true_ghz_state_and_not_two_halves(stale):
    options = {"target": GHZ, "readout": RATES * stale}
    halves, faded = (ps.verify_records(recorded(rho, RATES), **options) for rho in (HALVES, FADED))
    assert not halves.entangled and 0.5125 < halves.entanglement_threshold < 0.55
    assert faded.entangled and faded.fidelity.low < 0.75 < faded.fidelity.high
    assert faded.leakage.best < 0.01 and "10% high" in assumes(faded)
    assert ("readout_tolerance=0.1" in faded.reason) == (stale != 1.005)
    assert ps.verify_records(recorded(FADED, RATES / 2), **options).fidelity[::2] == (0, 1)


def test_records_from_long_pulses_prove_no_product_entangled():
    qubit = dense.projector([np.cos(3 * np.pi / 8), np.sin(3 * np.pi / 8)])
    records = recorded(np.kron(qubit, qubit), None, 3000, turn=0.1)
    trusting, wary = (ps.verify_records(records, target=BELL, axis_error=e) for e in (0, 0.1))
    assert trusting.fidelity.best > 0.515 and trusting.entanglement_threshold < 0.5001
    assert assumes(trusting) == "exact axes and perfect readout"
    assert trusting.fidelity.best < wary.entanglement_threshold < 0.65 and not wary.entangled


@pytest.mark.parametrize("release", ["same", "other"])
def test_a_journal_replays_under_other_tolerances(tmp_path, monkeypatch, release):
    options = {"readout": RATES, "precision": 0.1}
    first = verify(FADED, GHZ, RATES, tmp_path / "run", **options)
    if release == "other":
        monkeypatch.setattr(code_digest, "CODE", "another")
    before = (tmp_path / "run").read_bytes()
    for changes in ({"axis_error": 0.2}, {"readout_tolerance": 0}, {}):
        again = verify(None, GHZ, RATES, tmp_path / "run", **options, **changes)
        assert str(again) == str(verify(FADED, GHZ, RATES, **options, **changes))
        assert (again.entanglement_threshold == first.entanglement_threshold) == (not changes)
    assert (tmp_path / "run").read_bytes() == before


@pytest.mark.parametrize(("version", "readout"), [(2, "perfect"), (3, "signs balanced")])
def test_a_stored_journal_gets_the_threshold_of_the_call(tmp_path, version, readout):
    stored, path = ps.load(SAMPLES / f"verification-v{version}.json"), tmp_path / "run"
    lines = (SAMPLES / f"verification-journal-v{version}.txt").read_bytes().splitlines(True)
    for kept in (lines, lines[:-2]):  # without its last two lines, it has no result
        path.write_bytes(b"".join(kept))
        target = {"00000": 0.8, "11111": 0.6j}
        learner = ps.learners.verification(5, target=target, precision=0.1, seed=0, axis_error=0.01)
        result = ps.run(learner, lambda requests: pytest.fail("measured again"), journal=path)
        moved = np.abs(np.subtract(result.fidelity, stored.fidelity)).max()
        assert moved <= 0.03 * (kept is not lines) and readout in assumes(result)
        assert result.entanglement_threshold > stored.entanglement_threshold + 0.01


@pytest.mark.parametrize(
    ("readout", "words"),
    [(None, "perfect readout"), (RATES[:2], "given readout rates"), ("calibrate", "calibrated")],
)
def test_every_kind_of_result_keeps_what_it_assumes(tmp_path, readout, words):
    options = {"epsilon": 1.0, "max_shots": 4000, "readout": readout, "seed": 0}
    for learner in (
        ps.learners.known_basis(2, **options),
        ps.learners.selected_entries(2, [("00", "11")], **options),
        ps.learners.sparsity_test(2, sparsity=4, **options),
    ):
        rates = None if readout is None else RATES[:2]
        result = ps.run(learner, dense.Sampler(dense.ghz(2), 0, rates))
        result.save(tmp_path / "result")
        assert words in assumes(result) and assumes(ps.load(tmp_path / "result")) == assumes(result)


def test_older_files_do_not_claim_to_know_their_readout(tmp_path):
    for name in ("state-v1", "fit-v1", "entries-v1", "sparsity-v1", "verification-v2"):
        ps.load(SAMPLES / f"{name}.json").save(tmp_path / "again")
        assert "unless readout= was passed" in assumes(ps.load(tmp_path / "again"))
    document = json.loads((SAMPLES / "verification-v3.json").read_text())
    document["assumes"]["axis_error"] = -1
    (tmp_path / "again").write_text(json.dumps(document))
    with pytest.raises(ps.SparseError, match="damaged: axis_error"):
        ps.load(tmp_path / "again")


@pytest.mark.parametrize("name", ["readout_tolerance", "axis_error"])
@pytest.mark.parametrize("value", [-0.1, 5, np.nan, None, True, "0.1", [0.1, 0.1]])
def test_a_bad_tolerance_is_refused_at_the_call(name, value):
    with pytest.raises(ps.SparseError, match=f"{name} must be"):
        ps.learners.verification(2, target=BELL, **{name: value})
