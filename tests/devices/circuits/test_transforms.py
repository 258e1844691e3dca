"""A QNode's transforms and noise reach the circuits that are run, and the calibration too."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.runtime.protocol.requests import CalibrationRequest

from ..examples import (
    WIRES,
    Spy,
    ask,
    assert_follows,
    assert_samples,
    bell,
    density,
    lopsided,
    readout_noise,
)

UP, DOWN = [0, 0, 1], [0, 0, -1]
LINE = [(0, 1), (1, 2)]


def measured(prepare):
    def circuit():
        prepare()
        return qml.expval(qml.Z(0))

    return circuit


def mixed(wires):
    return qml.device("default.mixed", wires=wires, seed=4)


def far_apart():
    qml.RY(1.0, 0)
    qml.RX(0.3, 1)
    qml.CNOT([0, 2])


@pytest.mark.parametrize("where", ["QNode", "device"])
@pytest.mark.parametrize("name", ["default.mixed", "braket.local.qubit"])
def test_readout_noise_follows_the_rotation_and_keeps_correlations(name, where):
    if name == "default.mixed":
        device = mixed(2)
    else:
        pytest.importorskip("braket.pennylane_plugin")
        device = qml.device(name, wires=2, backend="braket_dm")
    noise = readout_noise({0: 0.2})
    if where == "QNode":
        sampler = ps.DeviceSampler(qml.add_noise(qml.QNode(measured(bell), device), noise))
    else:
        sampler = ps.DeviceSampler(bell, qml.add_noise(device, noise))
    assert_follows(ask(sampler, "XX", 1500), [0.4, 0.1, 0.1, 0.4])


def test_gate_noise_is_kept_also_on_another_device():
    damp = qml.noise.partial_wires(qml.AmplitudeDamping, 0.4)
    noise = qml.NoiseModel({qml.noise.op_eq(qml.RX): damp})

    def noisy(measure):
        return qml.add_noise(qml.QNode(lambda: (lopsided(), measure())[1], mixed(WIRES)), noise)

    rho = noisy(lambda: qml.density_matrix(WIRES))()
    assert_samples(ps.DeviceSampler(noisy(qml.state)), rho)
    assert_samples(ps.DeviceSampler(noisy(qml.state), mixed(WIRES[::-1]), wires=WIRES), rho)


def test_a_transform_on_lightning_itself_sees_every_tape():
    flipped = qml.add_noise(
        qml.device("lightning.qubit", wires=1),
        qml.NoiseModel({}, {qml.noise.meas_eq(qml.sample): lambda m, **_: qml.X(0)}),
    )
    assert ask(ps.DeviceSampler(qml.H(0), flipped), "X", 20).all()


def test_transpiled_wires_are_read_where_they_end_up():
    qnode = qml.transforms.transpile(qml.QNode(measured(far_apart), Spy(wires=4)), LINE)
    assert_samples(ps.DeviceSampler(qnode), density(far_apart, [0, 1, 2]))


def test_renamed_wires_keep_the_circuits_labels():
    qnode = qml.QNode(measured(far_apart), Spy(wires=["x", "y", "z"]))
    sampler = ps.DeviceSampler(qml.map_wires(qnode, {0: "z", 1: "x", 2: "y"}))
    assert sampler.wires == (0, 1, 2)
    assert_samples(sampler, density(far_apart, [0, 1, 2]))


def test_postprocessing_of_a_transform_is_applied():
    @qml.transform
    def flip_and_undo(tape):
        flipped = tape.copy(operations=[*tape.operations, qml.X(0), qml.X(1)])
        return [flipped], lambda results: 1 - results[0]

    sampler = ps.DeviceSampler(flip_and_undo(qml.QNode(measured(lambda: qml.X(1)), Spy(wires=2))))
    assert ask(sampler, "ZZ", 1).tolist() == [[0, 1]]


def test_columns_from_different_executions_are_refused():
    @qml.transform
    def split(tape):
        tapes = [tape.copy(measurements=[qml.sample(wires=wire)]) for wire in tape.wires]
        return tapes, np.hstack

    for circuit, device in [(split(qml.QNode(measured(bell), Spy())), None), (bell, split(Spy()))]:
        with pytest.raises(ps.SparseError, match="single shot"):
            ps.DeviceSampler(circuit, device)


def test_calibration_has_the_noise_and_not_the_preparation():
    qnode = qml.add_noise(qml.QNode(measured(bell), mixed(2)), readout_noise({0: 0.2}))
    requests = [CalibrationRequest([UP, DOWN], 1000), CalibrationRequest([DOWN, UP], 1000)]
    zero_one, one_zero = ps.DeviceSampler(qnode)(requests)
    assert_follows(zero_one, [0, 0.8, 0, 0.2])
    assert_follows(one_zero, [0.2, 0, 0.8, 0])


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("routed", [False, True])
def test_calibration_reads_the_qubits_that_the_circuit_is_read_on(routed, renamed):
    def ones():
        qml.X(0)
        qml.X(1)
        qml.CNOT([0, 2])

    qnode = qml.QNode(measured(ones), mixed(3))
    if routed:
        qnode = qml.transforms.transpile(qnode, LINE)
    if renamed:
        qnode = qml.map_wires(qnode, {0: 1, 1: 2, 2: 0})
    sampler = ps.DeviceSampler(qml.add_noise(qnode, readout_noise({2: 1.0})))
    state, calibration = sampler(
        [ps.MeasurementRequest("ZZZ", 1), CalibrationRequest([DOWN] * 3, 1)]
    )
    assert state.sum() == 2
    assert calibration.tolist() == state.tolist()
