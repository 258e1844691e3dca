"""The front door, with the built-in learners."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..devices.examples import WIRES, Spy, bell, density, readout_noise, scripted, trace_norm


def pair():
    qml.RY(1.1, 7)
    qml.CNOT([7, "a"])
    qml.S("a")
    qml.X("b")


def rotated():
    pair()
    for wire, angles in zip(WIRES, np.random.default_rng(0).uniform(0, 6, (3, 3)), strict=True):
        qml.Rot(*angles, wire)


def assert_certifies(result, rho):
    assert result.certified
    assert trace_norm(result.state.to_dense() - rho) <= result.error_bound


def test_learn_certifies_and_labels_the_state():
    device = Spy(wires=WIRES[::-1])
    result = ps.learn(rotated, device, wires=WIRES, epsilon=0.25, seed=1)
    assert_certifies(result, density(rotated, WIRES))
    assert result.state.wires == tuple(WIRES)
    counts = device.shot_counts
    assert result.cost == ps.Cost(sum(map(sum, counts)), sum(map(len, counts)), len(counts))


def test_a_seed_fixes_the_default_device_too():
    first, again, other = (ps.learn(pair, method="known_basis", seed=s) for s in (1, 1, 2))
    assert np.array_equal(first.state.matrix, again.state.matrix)
    assert not np.array_equal(first.state.matrix, other.state.matrix)


def test_a_generator_as_seed_fixes_the_default_device_too():
    seeds = map(np.random.default_rng, (1, 1, 2))
    first, again, other = (
        ps.learn(bell, method=lambda n, seed: scripted(n), seed=s) for s in seeds
    )
    assert np.array_equal(np.vstack(first), np.vstack(again))
    assert not np.array_equal(np.vstack(first), np.vstack(other))


@pytest.mark.parametrize(
    ("call", "options"),
    [(ps.learn, {"epsilon": 0.5}), (ps.verify, {}), (ps.rehearse, {"method": "verify"})],
)
def test_the_circuit_is_called_once(call, options):
    calls = []
    call(lambda: calls.append(bell()), Spy(), seed=1, **options)
    assert len(calls) == 1


def test_estimate_entries():
    entries = [("100", "111"), ("111", "111")]
    result = ps.estimate_entries(pair, Spy(), wires=WIRES, entries=entries, epsilon=0.05, seed=1)
    rho = density(pair, WIRES)
    assert np.abs(result.values - [rho[4, 7], rho[7, 7]]).max() <= result.error_bound <= 0.05
    assert result.wires == tuple(WIRES)


def test_check_sparsity():
    result = ps.check_sparsity(rotated, Spy(), wires=WIRES, sparsity=4, epsilon=0.3, seed=1)
    assert result.verdict == "yes"
    assert_certifies(result, density(rotated, WIRES))


def test_a_users_learner_may_build_on_a_built_in_one():
    def loose(n, **options):
        return (yield from ps.learners.known_basis(n, epsilon=0.5, **options))

    result = ps.learn(pair, wires=WIRES, method=loose, max_shots=9000, seed=1)
    assert (result.state.wires, result.epsilon) == (tuple(WIRES), 0.5)


def test_a_users_learner_takes_none_for_no_cap():
    replies = ps.learn(bell, method=scripted, max_shots=None, max_circuits=None)
    assert [len(rows) for rows in replies] == [20, 30, 40]


def test_calibration_removes_readout_error():
    device = qml.add_noise(qml.device("default.mixed", wires=2, seed=1), readout_noise({0: 0.15}))
    options = {"method": "known_basis", "readout": "calibrate", "epsilon": 0.3, "seed": 1}
    assert_certifies(ps.learn(bell, device, **options), density(bell, [0, 1]))


def test_padding_and_splitting_are_counted_and_stay_within_max_shots():
    device = Spy()
    limits = {"min_shots_per_circuit": 200, "max_shots_per_circuit": 500}
    result = ps.learn(pair, device, method="known_basis", epsilon=0.01, max_shots=7000, **limits)
    shots = np.concatenate(device.shot_counts)
    assert (result.cost.shots, result.cost.circuits) == (shots.sum(), len(shots))
    assert 200 <= shots.min() <= shots.max() <= 500
    assert shots.sum() <= 7000


def test_an_unseeded_run_resumes_and_replays(tmp_path):
    options = {"method": "known_basis", "journal": tmp_path / "run", "wires": WIRES}
    broken, mended = Spy(fail_at=1), Spy(seed=6)
    with pytest.raises(ConnectionError):
        ps.learn(pair, broken, **options)
    result = ps.learn(pair, mended, **options)
    assert sum(map(sum, broken.shot_counts + mended.shot_counts)) == result.cost.shots
    replayed = ps.learn(pair, **options)
    assert np.array_equal(replayed.state.matrix, result.state.matrix)
    assert replayed.state.wires == tuple(WIRES)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "known_basis", "basis": "YY"},
        {"method": "tree_merging", "bases": "pauli", "sparsity": 4},
    ],
)
def test_pauli_learners_run_on_clifford(options):
    pytest.importorskip("stim")
    result = ps.learn(bell, qml.device("default.clifford", seed=1), epsilon=0.3, seed=1, **options)
    assert_certifies(result, density(bell, [0, 1]))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": ps.learners.adaptive},
        {"method": "tree_merging", "sparsity": 4},
        {"method": "known_basis", "basis": ps.ProductBasis.from_axes([[0.6, 0, 0.8]] * 2)},
        {"method": "known_basis", "basis": ps.ProductBasis([np.diag([1, np.exp(0.3j)])] * 2)},
    ],
)
def test_other_learners_are_refused_on_clifford_before_any_shot(options):
    pytest.importorskip("stim")
    device = qml.device("default.clifford")
    with qml.Tracker(device) as tracker, pytest.raises(ps.SparseError, match="only Clifford"):
        ps.learn(bell, device, **options)
    assert not tracker.totals


@pytest.mark.parametrize(
    ("call", "options", "message"),
    [
        (ps.learn, {"epsilon": 0}, "epsilon"),
        (ps.learn, {"delta": np.nan}, "delta"),
        (ps.learn, {"seed": -1}, "seed"),
        (ps.learn, {"shots": 100}, "Pass max_shots"),
        (ps.learn, {"max_shot": 100}, "Did you mean 'max_shots'"),
        (ps.learn, {"basis": "ZZ"}, "adaptive has no option 'basis'"),
        (ps.learn, {"method": "known-basis"}, "Did you mean 'known_basis'"),
        (ps.learn, {"method": "pauli_moments"}, "needs sparsity|argument: 'sparsity'"),
        (ps.estimate_entries, {"entries": [("00", "1x")]}, "1x"),
        (ps.check_sparsity, {"sparsity": 4, "method": "adaptive"}, "no option 'method'"),
        (ps.rehearse, {"journal": "run"}, "no option 'journal'"),
    ],
)
def test_bad_options_are_refused_before_any_shot(call, options, message):
    device = Spy()
    with pytest.raises(ps.SparseError, match=message):
        call(bell, device, **options)
    assert not device.batches


def test_a_rehearsal_agrees_with_the_result():
    prices = ps.Prices(per_shot=0.01, per_task=2)
    rehearsal = ps.rehearse(pair, method="known_basis", prices=prices, max_circuits_per_job=1)
    assert rehearsal.result.cost == ps.Cost(rehearsal.shots, rehearsal.circuits, rehearsal.rounds)
    assert rehearsal.price == pytest.approx(0.01 * rehearsal.shots + 2 * rehearsal.circuits)


def test_a_rehearsal_never_runs_on_a_device_that_may_charge():
    class Unknown(Spy):
        name = "some.qpu"

    target, simulator = Unknown(wires=40), Spy()
    assert ps.rehearse(bell, target, method=scripted).result[0].shape == (20, 40)
    rehearsal = ps.rehearse(bell, target, wires=[1], simulator=simulator, method=scripted)
    assert (rehearsal.shots, rehearsal.tasks, rehearsal.price) == (90, 2, None)
    assert (len(target.batches), len(simulator.batches)) == (0, 2)
