import numpy as np
import pennylane as qml
import pytest
from scipy import sparse

import pl_sparse as ps
from pl_sparse.devices.simulator.ket import Ket
from tests.core.states.examples import assert_follows

from .circuits import LABELS, ghz_circuit, random_circuit, rotations, run, w_circuit, word

HERMITIAN = np.array([[1, 2j, 0, 1], [-2j, 0, 1, 0], [0, 1, -2, 1 + 1j], [1, 0, 1 - 1j, 2]])
HAMILTONIAN = 0.5 * qml.X("a") @ qml.Y(0) - qml.Z("a") + 0.3 * qml.Y(3) + 2 * qml.I(7)
MOMENTS = [
    qml.expval(HAMILTONIAN),
    qml.var(HAMILTONIAN),
    qml.expval(qml.Hermitian(HERMITIAN, [3, "b"])),
    qml.expval(qml.Projector([1, 0], ["z", 7]) + 0.5 * qml.H("z")),
    qml.var(-0.5 * qml.Y("z") @ qml.X("b")),
    qml.probs([0, "b", 3]),
    qml.probs(op=qml.Y(3) @ qml.X(7)),
]


@pytest.mark.parametrize("seed", range(20))
def test_random_circuits_match_default_qubit(seed):
    operations = random_circuit(np.random.default_rng(seed), 2 + 2 * seed)
    entropies = [qml.purity([3, 7]), qml.vn_entropy(["a"]), qml.mutual_info([0], ["b", 3])]
    measurements = [qml.state(), qml.density_matrix(["z", "b"]), *entropies, *MOMENTS]
    expected = run(operations, measurements, device="default.qubit", wires=LABELS)
    for ours, theirs in zip(run(operations, measurements, wires=LABELS), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    wires = LABELS[::-1][: 3 + seed % 4]
    chances = run(operations, [qml.probs(wires)], device="default.qubit")
    assert_follows(run(operations, [qml.sample(wires=wires)], 10_000), chances)


@pytest.mark.parametrize("seed", range(3))
def test_estimates_from_shots_approach_the_exact_values(seed):
    operations = random_circuit(np.random.default_rng(seed), 25)
    expected = run(operations, MOMENTS, device="default.qubit")
    for ours, theirs in zip(run(operations, MOMENTS, 100_000), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.03)


@pytest.mark.parametrize("depth", [0, 4, 30])
def test_wide_observables_match_default_qubit(depth):
    rng = np.random.default_rng(depth)
    operations = ghz_circuit(9) + random_circuit(rng, depth, list(range(9))) + rotations(7, rng)
    observable = word("XYZZXIYXY") - 0.7 * word("ZIIXIIIIZ") + 0.2 * word("IIIIIIIYX")
    measurements = [qml.expval(observable), qml.var(observable)]
    expected = run(operations, measurements, device="default.qubit")
    np.testing.assert_allclose(run(operations, measurements), expected, atol=1e-9)


@pytest.mark.parametrize("shots", [1, 5, (3, 1, 3)])
def test_results_have_the_shapes_and_types_of_default_qubit(shots):
    operations = [qml.X("a"), qml.CNOT(["a", 0])]
    measurements = [
        qml.sample(),
        qml.sample(wires=[0]),
        qml.sample(qml.Z("a")),
        qml.counts(wires=[0, 7]),
        qml.counts(wires=[7, 0], all_outcomes=True),
        qml.counts(qml.Z(0), all_outcomes=True),
        qml.expval(qml.Z(0)),
        qml.probs([7, "a"]),
    ]
    ours, theirs = (
        qml.pytrees.flatten(run(operations, measurements, shots, device, LABELS))[0]
        for device in ("sparse.qubit", "default.qubit")
    )
    for mine, expected in zip(ours, theirs, strict=True):
        assert np.shape(mine) == np.shape(expected)
        assert np.asarray(mine).dtype == np.asarray(expected).dtype
        assert np.array_equal(mine, expected)


def test_parameters_broadcast():
    angles = np.array([0.1, 0.9, 2.0])
    values = run([qml.RX(angles, 0), qml.CNOT([0, 1])], [qml.expval(qml.Z(1))])
    np.testing.assert_allclose(values, np.cos(angles))


def test_commuting_samples_come_from_the_same_shots():
    measurements = [qml.sample(qml.X(wire)) for wire in range(70)]
    values = np.array(run(ghz_circuit(70), measurements, 50))
    assert (values.prod(axis=0) == 1).all() and abs(values.mean()) < 0.1


def test_samples_take_the_type_asked_for():
    assert run([qml.H(0)], [qml.sample(wires=[0], dtype="uint8")], 3).dtype == np.uint8


@pytest.mark.parametrize("shots", [None, 3000])
def test_a_thousand_qubits_keep_their_phase(shots):
    operations = [*ghz_circuit(1000), qml.RZ(0.6, 500)]
    value = run(operations, [qml.expval(word("Y" + "X" * 999))], shots, max_terms=2)
    assert value == pytest.approx(np.sin(0.6), abs=0.06 if shots else 1e-9)


def test_a_rotated_w_state_keeps_one_term_a_qubit():
    turns = rotations(70, np.random.default_rng(0))
    operations = w_circuit(70) + turns + [qml.adjoint(turn) for turn in turns]
    samples, hop = run(
        operations, [qml.sample(), qml.expval(qml.X(3) @ qml.X(66))], 500, max_terms=70
    )
    assert (samples.sum(axis=1) == 1).all() and abs(hop) < 0.2
    assert run(operations, [qml.expval(qml.X(3) @ qml.X(66))]) == pytest.approx(2 / 70)


@pytest.mark.parametrize("order", [1, -1])
def test_a_ghz_state_made_of_cz_gates_stays_sparse(order):
    operations = [qml.H(wire) for wire in range(40)]
    operations += [qml.CZ([0, wire][::order]) for wire in range(1, 40)]
    operations += [qml.H(wire) for wire in range(1, 40)]
    assert run(operations, [qml.expval(word("X" * 40))], max_terms=8) == pytest.approx(1)


@pytest.mark.parametrize("letter", "IX")
def test_a_pauli_rotation_leaves_its_idle_wires_alone(letter):
    operations = [qml.H(wire) for wire in range(1, 30)]
    operations.append(qml.PauliRot(0.7, letter + "I" * 29, range(30)))
    value = run(operations, [qml.expval(qml.Z(0) @ qml.X(9))], max_terms=2)
    assert value == pytest.approx(np.cos(0.7) if letter == "X" else 1)


def test_excitations_on_many_orbitals_stay_sparse():
    operations = [
        qml.BasisState(np.arange(80) < 40, range(80)),
        qml.DoubleExcitation(0.8, [0, 1, 70, 71]),
        qml.SingleExcitation(0.4, [2, 72]),
        qml.MultiControlledX([*range(2, 40), 79]),
        qml.PauliRot(0.5, "XY" * 15, range(40, 70)),
    ]
    chances = run(operations, [qml.probs([wire]) for wire in (70, 79, 40)], max_terms=8)
    expected = np.sin(0.4), np.cos(0.2), np.sin(0.25)
    np.testing.assert_allclose(np.array(chances)[:, 1], np.square(expected))


@pytest.mark.parametrize("earlier", [[], [qml.H(0)], [qml.X(1)]])
def test_state_vectors_are_loaded_anywhere_in_a_circuit(earlier):
    operations = [*earlier, qml.StatePrep(np.array([0, 0.6, 0.8j, 0]), [2, 1]), qml.CNOT([1, 0])]
    expected = run(operations, [qml.state()], device="default.qubit", wires=3)
    np.testing.assert_allclose(run(operations, [qml.state()], wires=3), expected, atol=1e-9)


def test_a_scipy_sparse_vector_is_loaded_without_expanding_it():
    vector = sparse.csr_matrix(([0.6, 0.8], ([0, 0], [1, 2**29])), shape=(1, 2**30))
    chances = run([qml.StatePrep(vector, range(30))], [qml.probs([0, 29])])
    np.testing.assert_allclose(chances, [0, 0.36, 0.64, 0])


def test_a_shared_preparation_is_simulated_once(monkeypatch):
    applied, apply = [], Ket.apply
    monkeypatch.setattr(Ket, "apply", lambda ket, step: (applied.append(step), apply(ket, step)))
    rng, device = np.random.default_rng(0), qml.device("sparse.qubit")
    tapes = [
        qml.tape.QuantumScript(ghz_circuit(5) + rotations(5, rng), [qml.sample()], shots=shots)
        for shots in (10, 20, 30)
    ]
    with qml.Tracker(device) as tracker:
        results = qml.execute(tapes, device)
    assert len(applied) == 5 and [len(rows) for rows in results] == [10, 20, 30]
    assert tracker.totals.items() >= {"batches": 1, "executions": 3, "shots": 60}.items()


def test_a_seed_repeats_a_device_but_not_a_call():
    tape = qml.tape.QuantumScript([qml.H(0)], [qml.sample()], shots=100)
    first, second = (qml.device("sparse.qubit", seed=5) for _ in range(2))
    samples = first.execute(tape)
    assert np.array_equal(samples, second.execute(tape))
    assert not np.array_equal(samples, first.execute(tape))


@pytest.mark.parametrize("shots", [None, 20_000])
def test_mid_circuit_measurements_need_no_spare_wires(shots):
    @qml.set_shots(shots)
    @qml.qnode(qml.device("sparse.qubit", wires=2, seed=0))
    def circuit():
        qml.RY(1.0, 0)
        outcome = qml.measure(0, reset=True)
        qml.cond(outcome, qml.X)(1)
        return qml.probs(), qml.expval(outcome)

    chances, mean = circuit()
    one = np.sin(0.5) ** 2
    np.testing.assert_allclose([*chances, mean], [1 - one, one, 0, 0, one], atol=0.015)


def test_gradients_come_from_parameter_shifts():
    @qml.qnode(qml.device("sparse.qubit"))
    def circuit(angle):
        qml.RY(angle, 0)
        for wire in range(40):
            qml.CNOT([wire, wire + 1])
        return qml.expval(qml.Z(40))

    assert qml.grad(circuit)(qml.numpy.array(0.3)) == pytest.approx(-np.sin(0.3))


def test_a_dense_circuit_stops_at_the_limit():
    angles = np.random.default_rng(0).uniform(0, 6, (3, 40, 3))
    with pytest.raises(ps.SparseError, match="max_terms=500 "):
        run([qml.StronglyEntanglingLayers(angles, range(40))], [qml.sample()], 1, max_terms=500)


@pytest.mark.parametrize(
    ("operations", "measurement", "shots", "message"),
    [
        (ghz_circuit(30), qml.probs(), None, "at most 20 wires"),
        (ghz_circuit(30), qml.probs(), 10, "at most 20 wires"),
        (ghz_circuit(30), qml.counts(all_outcomes=True), 10, "at most 20 wires"),
        (ghz_circuit(30), qml.var(word("X" * 30) + qml.Z(0)), 10, "at most 10 wires"),
        (ghz_circuit(30), qml.state(), None, "at most 20 wires"),
        (ghz_circuit(30), qml.density_matrix(range(11)), None, "at most 10 wires"),
        ([qml.RY(np.nan, 0)], qml.probs(), None, "finite"),
        ([qml.Projector([0], 0)], qml.probs(), None, "unitary"),
        ([qml.StatePrep(np.ones(2), 0)], qml.probs(), None, "norm 1"),
        ([qml.operation.Operation(wires=0)], qml.probs(), None, "not supported"),
    ],
)
def test_unsupported_circuits_are_explained(operations, measurement, shots, message):
    with pytest.raises(ps.SparseError, match=message):
        run(operations, [measurement], shots)


@pytest.mark.parametrize("option", [{"max_terms": 0}, {"max_terms": "many"}, {"seed": -1}])
def test_bad_options_are_explained(option):
    with pytest.raises(ps.SparseError, match=next(iter(option))):
        qml.device("sparse.qubit", **option)
