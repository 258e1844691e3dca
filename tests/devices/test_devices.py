"""Each device that has been tried, and the ways in which devices misbehave."""

import warnings

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from .examples import (
    WIRES,
    Spy,
    ask,
    assert_follows,
    assert_samples,
    bell,
    born,
    density,
    lopsided,
    random_axes,
)

NEEDS = {
    "braket.local.qubit": "braket.pennylane_plugin",
    "cirq.simulator": "pennylane_cirq",
    "default.clifford": "stim",
    "qiskit.aer": "pennylane_qiskit",
}
GENERAL = [
    "default.qubit",
    "lightning.qubit",
    "default.mixed",
    "sparse.qubit",
    "braket.local.qubit",
    "qiskit.aer",
    "cirq.simulator",
]


def open_device(name, wires, **options):
    pytest.importorskip(NEEDS.get(name, "pennylane"))
    return qml.device(name, wires=wires, **options)


@pytest.mark.parametrize("name", GENERAL)
def test_samples_follow_the_born_rule(name):
    order = ["a", "idle", "b", 7]
    sampler = ps.DeviceSampler(lopsided, open_device(name, [*WIRES, "idle"]), wires=order)
    assert_samples(sampler, density(lopsided, order))


@pytest.mark.parametrize("name", [*GENERAL, "default.clifford"])
def test_one_shot_or_one_wire_keeps_its_shape(name):
    device = open_device(name, 3)
    for wires, expected in [([1], [1]), ([2, 1, 0], [0, 1, 0])]:
        sampler = ps.DeviceSampler(qml.X(1), device, wires=wires)
        replies = sampler([ps.MeasurementRequest("Z" * len(wires), shots) for shots in (1, 3)])
        assert [rows.tolist() for rows in replies] == [[expected], [expected] * 3]
        assert {rows.dtype for rows in replies} == {np.dtype(np.uint8)}


@pytest.mark.parametrize("name", [*GENERAL, "default.clifford"])
def test_equal_requests_get_fresh_samples(name):
    sampler = ps.DeviceSampler(bell, open_device(name, 2))
    request = ps.MeasurementRequest("XY", 50)
    replies = sampler([request, request]) + sampler([request])
    assert len({rows.tobytes() for rows in replies}) == 3


@pytest.mark.parametrize("name", GENERAL)
def test_a_mid_circuit_measurement_on_a_device_with_a_spare_wire(name):
    def feedback():
        qml.RY(1.0, 0)
        qml.cond(qml.measure(0, reset=True), qml.X)(1)

    sampler = ps.DeviceSampler(feedback, open_device(name, 3))
    rows = ask(sampler, "Z" * len(sampler.wires), 200)
    assert_follows(rows[:, :2], [np.cos(0.5) ** 2, np.sin(0.5) ** 2, 0, 0])


def test_local_braket_in_parallel_takes_gates_without_parameters():
    device = open_device("braket.local.qubit", 2, parallel=True, max_parallel=1)
    assert_follows(ask(ps.DeviceSampler(bell, device), "XX", 200), [0.5, 0, 0, 0.5])


def stabilizer():
    qml.H(7)
    qml.CNOT([7, "a"])
    qml.S("a")
    qml.H("b")
    qml.S("b")


@pytest.mark.parametrize("with_noise_model", [False, True])
def test_clifford_measures_pauli_axes_of_either_sign(with_noise_model):
    qnode = qml.QNode(lambda: stabilizer() or qml.sample(), open_device("default.clifford", WIRES))
    if with_noise_model:
        harmless = qml.noise.partial_wires(qml.BitFlip, 0.0)
        qnode = qml.add_noise(qnode, qml.NoiseModel({qml.noise.op_eq(qml.H): harmless}))
    sampler = ps.DeviceSampler(qnode, wires=WIRES[::-1])
    rho = density(stabilizer, WIRES[::-1])
    x, y, z = np.eye(3)
    for axes in ([x, y, y], [y, -x, -y], [-y, x, y], [z, -z, x + 1e-15], [-x, -y, -z]):
        assert_follows(ask(sampler, axes, 200), born(rho, np.array(axes)))


def test_clifford_explains_other_axes_before_running_any_of_the_round():
    sampler = ps.DeviceSampler(bell, open_device("default.clifford", 2), max_circuits_per_job=1)
    requests = [ps.MeasurementRequest("ZZ", 5), ps.MeasurementRequest(random_axes(2, 0), 5)]
    with qml.Tracker(sampler.device) as tracker, pytest.raises(ps.SparseError, match="X, Y and Z"):
        sampler(requests)
    assert not tracker.totals


def test_a_qnodes_cache_is_not_used():
    sampler = ps.DeviceSampler(qml.QNode(lambda: bell() or qml.sample(), Spy(), cache=True))
    first, second = sampler([ps.MeasurementRequest("XY", 50)] * 2)
    assert (first != second).any()


def test_a_device_that_reseeds_itself_is_noticed():
    def reseeded(samples):
        return np.random.default_rng(0).integers(2, size=samples.shape)

    sampler = ps.DeviceSampler(bell, Spy(reseeded))
    ask(sampler, "XY", 300)
    with pytest.raises(ps.SparseError, match="repeats its samples"):
        ask(sampler, "XY", 400)


def test_equal_replies_of_a_basis_state_are_fine():
    replies = ps.DeviceSampler(qml.X(0))([ps.MeasurementRequest("Z", 500)] * 3)
    assert np.sum(replies) == 1500


def test_readout_prob_of_default_mixed_works_or_is_explained():
    sampler = ps.DeviceSampler(qml.X(0), qml.device("default.mixed", wires=1, readout_prob=0.2))
    try:
        assert_follows(ask(sampler, "Z", 500), [0.2, 0.8])
    except ps.SparseError as error:
        assert "qml.add_noise" in str(error)


def test_seeded_aer_is_refused():
    with pytest.raises(ps.SparseError, match="seed_simulator=0"):
        ps.DeviceSampler(bell, open_device("qiskit.aer", 2, seed_simulator=0))


def test_trimming_does_not_rely_on_row_order():
    device = Spy(lambda samples: np.sort(samples, axis=0))
    rows = ask(ps.DeviceSampler(qml.H(0), device, min_shots_per_circuit=2000), "Z", 300)
    assert device.shot_counts == [[2000]]
    assert len(rows) == 300
    assert_follows(rows, [0.5, 0.5])


@pytest.mark.parametrize(
    "tamper", [lambda s: 1 - 2 * s, lambda s: s + 256, lambda s: s + 0.5, np.transpose]
)
def test_samples_that_are_not_bits_are_refused(tamper):
    with pytest.raises(ps.SparseError, match="returned samples"):
        ask(ps.DeviceSampler(bell, Spy(tamper)), "XX", 50)


def test_nothing_deprecated_is_used():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        qnode = qml.compile(qml.QNode(lambda: bell() or qml.sample(), Spy()))
        assert ask(ps.DeviceSampler(qnode), "ZZ", 4).shape == (4, 2)
