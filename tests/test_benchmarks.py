"""Runs every benchmark at a tiny size, and checks the answers that they measure against."""

import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from benchmarks import (
    command,
    corrections,
    coverage,
    coverage_cases,
    coverage_trials,
    early_stops,
    fidelity_peers,
    full_tomography,
    molecules,
    noise,
    page,
    peers,
    real,
    shadows,
    simulator,
    speed,
    states,
    threshold,
    trials,
    verification,
)
from pl_sparse.certificate.concentration import chance_at_most
from pl_sparse.certificate.delta import BLOCK as BLOCK_SHARES

from . import dense

needs_qiskit = pytest.mark.skipif(
    not (find_spec("qiskit_experiments") and find_spec("qiskit_aer")),
    reason="The benchmarks extra is not installed.",
)
BELL = {"Bell": states.ghz(2)}
UNEVEN = real.Case("Uneven", partial(states.uneven, 3, 3, 1), 0.5, "known_basis")
TINY = {
    "verification": {
        "targets": {"Bell": partial(states.ghz, 2)},
        "plans": {"Bell": (partial(states.ghz, 2), 0.02)},
        "precision": 0.1,
    },
    "stops": {
        "questions": [early_stops.Question("Bell", partial(states.ghz, 2), 0.05, 0.5)],
        "spare_rounds": {"Bell": partial(states.ghz, 2)},
        "runs": 1,
    },
    "corrections": {
        "cases": [corrections.Case("Bell", states.ghz, 2, 0.5)],
        "precision": 0.1,
        "runs": 1,
    },
    "peers": {"qubits": {"GHZ": [2], "W": [2]}, "shots_per_circuit": 100, "runs": 1},
    "chemistry": {"names": ["H2"], "error": 0.3, "runs": 1},
    "real": {"cases": [UNEVEN], "noisy": [UNEVEN._replace(flip=0.02)], "growth": [UNEVEN] * 2},
    "copies": {"cases": BELL, "runs": 1, "certified_runs": 1},
    "speed": {"n": 2, "shots": 1000, "adapter_qubits": 2},
    "simulator": {"cases": [simulator.Case("W", kind, 3, 1, 100) for kind in ("Flips", "Gates")]},
    "noise": {"qubits": [4], "max_shots": 20_000},
    "coverage": {"cases": coverage_cases.CASES[::3], "scale": 0.002},
    "losses": {"hard": BELL, "certified": BELL, "shots": 1000, "runs": 1},
    "scaling": {"qubits": [3], "strings": [2], "epsilons": [0.5], "n": 3, "epsilon": 0.5},
}
BLOCK = re.compile(r"<!-- (\S+) -->(.*?)<!-- /\1 -->", re.DOTALL)


def density_matrix(gates, n):
    tape = qml.tape.QuantumScript(gates, [qml.density_matrix(range(n))])
    return qml.execute([tape], qml.device("default.mixed", wires=n))[0]


@pytest.mark.parametrize(
    "section",
    [pytest.param(name, marks=[needs_qiskit] * (name == "peers")) for name in command.SECTIONS],
)
def test_a_section_fills_its_own_blocks_and_no_others(section, tmp_path, monkeypatch):
    empty = BLOCK.sub(r"<!-- \1 --><!-- /\1 -->", command.PAGE.read_text(encoding="utf-8"))
    copy = tmp_path / "page.md"
    copy.write_text(empty, encoding="utf-8")
    tiny = partial(command.SECTIONS[section], **TINY[section])
    monkeypatch.setitem(command.SECTIONS, section, tiny)
    monkeypatch.setattr(trials, "ProcessPoolExecutor", lambda *_, **__: ThreadPoolExecutor())
    command.main(["--only", section], copy)

    text = copy.read_text(encoding="utf-8")
    assert BLOCK.sub(r"<!-- \1 --><!-- /\1 -->", text) == empty
    for name, block in BLOCK.findall(text):
        assert name.split("-")[0] in command.SECTIONS
        assert bool(block) == (name.split("-")[0] == section)
    picture = f"images/benchmark-{section}.png"
    assert (tmp_path / picture).exists() == (picture in text)


def test_missing_peers_are_reported_before_anything_runs(monkeypatch, capsys):
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    with pytest.raises(SystemExit):
        command.main([])
    printed = capsys.readouterr()
    assert ".[benchmarks]" in printed.err and not printed.out


def test_a_run_that_never_ends_is_stopped():
    def endless():
        while True:
            pass

    assert trials.within(0.01, endless) is None


def test_a_missing_marker_is_an_error():
    with pytest.raises(ValueError, match="<!-- b -->"):
        page.with_blocks("<!-- a --><!-- /a -->", {"b": "text"})


def test_numbers_are_rounded_without_exponents_or_overflow():
    assert [page.rounded(x) for x in (0.0456, 1.0, 9.96, 1234)] == ["0.046", "1.0", "10", "1,200"]
    assert page.power_of_ten(27 * 10**400) == "3e401"


@pytest.mark.parametrize("family", states.FAMILIES)
def test_the_gates_prepare_the_state(family):
    truth, gates = states.prepared(family, 3, seed=1)
    assert np.allclose(density_matrix(gates, 3), truth.to_dense())


def test_ready_made_tapes_measure_along_their_axes():
    truth = states.rotated(ps.SparseState(None, ["011"], [[1]]), 0)
    tape = speed.measuring_tape(
        [qml.X(1), qml.X(2), *states.basis_gates(truth)], truth.basis.axes, 9
    )
    assert (qml.device("default.qubit").execute(tape) == [0, 1, 1]).all()


def test_the_closed_form_fidelity_is_the_dense_one():
    truth, gates = states.prepared("W", 3, seed=1)
    noisy = density_matrix(gates + [qml.BitFlip(0.2, wire) for wire in range(3)], 3)
    probe = states.rotated(states.scattered(3, 4), 2)
    expected = np.trace(probe.to_dense() @ noisy).real
    assert noise.fidelity_after_flips(probe, truth, 0.2) == pytest.approx(expected)


def test_the_depolarized_fidelity_is_the_dense_one():
    target = states.scattered(3, 6)
    channels = [qml.DepolarizingChannel(1.5 * 0.1, wire) for wire in range(3)]
    noisy = density_matrix([qml.StatePrep(states.ket(target), range(3)), *channels], 3)
    expected = np.trace(target.to_dense() @ noisy).real
    assert verification.depolarized_fidelity(target, 0.1) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("peer", "target"),
    [
        (fidelity_peers.parity_oscillation, states.ghz(5)),
        (fidelity_peers.direct_estimation, states.ghz(5)),
        (fidelity_peers.direct_estimation, states.scattered(3, 5)),
        (fidelity_peers.classical_shadows, states.scattered(3, 5)),
    ],
)
def test_a_peers_interval_holds_the_fidelity(peer, target):
    found = peer(trials.ExactSampler(target, 0, flip=0.05), 30_000, 0.001)
    assert found.low < verification.depolarized_fidelity(target, 0.05) < found.high
    assert found.high - found.low < 0.1 and 29_900 < found.shots <= 30_000


def test_a_fitted_oscillation_gives_the_fidelity_at_the_best_phase():
    _, truth, best = corrections.made(corrections.Case("GHZ", states.ghz, 5, 0.4))
    records = corrections.oscillation(trials.ExactSampler(truth, 0), 30_000)
    low, high = corrections.fitted_amplitude(records, 0.001)
    assert best == pytest.approx(0.85) and best - 0.04 < low < best < high < best + 0.04


def test_snapshot_blocks_are_entries_of_pennylanes_snapshots():
    bits, recipes = shadows.shadow(states.scattered(3, 5), 20, np.random.default_rng(0))
    expected = qml.ClassicalShadow(bits, recipes).global_snapshots()[:, [6, 1]][:, :, [6, 1]]
    strings = np.array([[1, 1, 0], [0, 0, 1]])
    assert np.allclose(shadows.snapshot_blocks(bits, recipes, strings), expected)


def test_a_molecule_is_the_lowest_state_of_its_whole_hamiltonian():
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.0]]), unit="angstrom")
    matrix = qml.matrix(qml.qchem.molecular_hamiltonian(molecule)[0], wire_order=range(4))
    ground = np.linalg.eigh(matrix)[1][:, 0]
    assert np.allclose(molecules.ground_state("H2").to_dense(), np.outer(ground, ground.conj()))


@pytest.mark.parametrize(
    ("row", "column", "names"),
    [("00", "11", "DD DR"), ("001", "010", "HRR HRD"), ("010", "100", "RRH RDH")],
)
def test_threshold_projectors_are_those_in_its_authors_examples(row, column, names):
    letters = {("Z", 0): "H", ("Z", 1): "V", ("X", 0): "D", ("Y", 0): "R"}
    found = threshold.projectors(*(np.array(list(bits), np.uint8) for bits in (row, column)))
    assert ["".join(map(letters.get, zip(*p, strict=True))) for p in found] == names.split()


@pytest.mark.parametrize("is_helped", [False, True])
def test_threshold_tomography_finds_a_complex_state(is_helped):
    truth = states.scattered(3, 4)
    estimate, _ = threshold.threshold_tomography(truth, 200_000, 0.01, 0, is_helped)
    assert estimate.distance(truth) < 0.05


@pytest.mark.parametrize("method", ["adaptive", "known_basis"])
def test_learn_certifies_the_ground_state_of_h4_on_lightning(method):
    truth = molecules.ground_state("H4")
    gates = [qml.StatePrep(states.ket(truth), range(8))]
    trial = trials.on_device(truth, gates, "lightning.qubit", 1, method=method, epsilon=0.1)
    assert trial.result.certified
    assert trial.error <= trial.result.error_bound <= 0.1


def test_the_mean_snapshot_is_pennylanes():
    rng = np.random.default_rng(0)
    bits, recipes = rng.integers(2, size=(50, 3)), rng.integers(3, size=(50, 3))
    expected = qml.ClassicalShadow(bits, recipes).global_snapshots().mean(axis=0)
    counts = full_tomography.outcome_counts(bits, recipes)
    assert np.allclose(full_tomography.mean_snapshot(counts), expected)


def test_projection_shifts_and_clips_the_spectrum():
    projected = full_tomography.nearest_state(np.diag([0.5, -0.25, 0.7, 0.05]))
    assert np.allclose(projected, np.diag([0.4, 0, 0.6, 0]))


def test_linear_inversion_finds_a_mixed_state():
    truth = states.rotated(states.scattered(2, 3, rank=2), 0)
    estimate = full_tomography.linear_inversion(truth, 5000, seed=0)
    assert (estimate.shots, estimate.circuits) == (45_000, 9)
    assert full_tomography.trace_norm(estimate.matrix - truth.to_dense()) < 0.05


def test_equal_error_favours_the_peer():
    truth, gates = states.prepared("W", 3, seed=0)
    assert 0.15 < peers.shadows_within(0.15, truth, gates).error < 0.2
    assert peers.ours_within(0.15, truth, gates, runs=2).error <= 0.15


def test_coverage_counts_at_least_ten_thousand_certificates_and_every_share():
    rng, names = np.random.default_rng(0), set()
    for case in coverage_cases.CASES:
        names |= set(case.trial(rng, 1, case.delta))
    assert names >= {f"Learners: {name}" for name in BLOCK_SHARES}
    assert 2 * sum(case.runs for case in coverage_cases.CASES) >= 10_000


def test_coverage_catches_a_limit_that_is_half_as_wide(monkeypatch):
    def too_often():
        tallies = coverage.tallied(case, is_fixed=True, runs=150)
        return {tally.limit for tally in tallies if tally.is_too_many(tally.misses)}

    def halved(hits, trials, delta):
        return (hits / trials + chance_at_most(hits, trials, delta)) / 2

    source = coverage_trials.Source(np.diag([0.9, 0.1]))
    trial = coverage_trials.block_trial(source, ps.SparseState(None, ["0"], [[1]]), 1000)
    case = coverage_cases.Case("Mixed", 1, trial)
    assert not too_often()
    monkeypatch.setattr("pl_sparse.certificate.state.block_limits.chance_at_most", halved)
    assert "Learners: leakage high" in too_often()


def test_the_coverage_source_obeys_borns_rule():
    rng = np.random.default_rng(0)
    rho, rates = dense.random_matrix(8, 2, rng), rng.uniform(0, 0.1, (3, 2))
    chances = coverage_trials.Source(rho, rates).chances(np.array([1, 2, 0]))
    assert np.allclose(chances, dense.chances(rho, np.eye(3)[[1, 2, 0]], rates))


@needs_qiskit
def test_qiskit_measures_the_same_state_in_the_same_order():
    truth, gates = states.prepared("W", 2, seed=0)
    estimate = full_tomography.qiskit_tomography(gates, 2, 4000)
    assert (estimate.shots, estimate.circuits) == (36_000, 9)
    assert full_tomography.trace_norm(estimate.matrix - truth.to_dense()) < 0.15
