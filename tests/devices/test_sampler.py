"""What DeviceSampler measures, for each kind of circuit and choice of wires."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.circuits.rotations import Rotations, standard_gates

from .examples import (
    PAULIS,
    WIRES,
    Spy,
    ask,
    assert_follows,
    assert_samples,
    bell,
    density,
    lopsided,
    random_axes,
)


def test_rotations_turn_each_axis_to_z():
    near_pole = [1e-7, 0, -np.sqrt(1 - 1e-14)]
    for axis in [*np.eye(3), *-np.eye(3), near_pole, *random_axes(20, 0)]:
        gates = Rotations(standard_gates)(np.array([axis]), ["q"])
        turn = qml.matrix(qml.tape.QuantumScript([qml.I("q"), *gates]), wire_order=["q"])
        spin = np.tensordot(axis, PAULIS, 1)
        np.testing.assert_allclose(turn @ spin @ turn.conj().T, PAULIS[2], atol=1e-12)


def _qnode():
    @qml.qnode(qml.device("default.qubit", seed=1))
    def circuit(tilt, *, unused=None):
        lopsided(tilt)
        return qml.expval(qml.X(7))

    return circuit


@pytest.mark.parametrize(
    ("circuit", "options"),
    [
        (lopsided, {"args": (0.7,)}),
        (lopsided, {"kwargs": {"tilt": 0.7}}),
        (lopsided, {"args": [qml.numpy.array(0.7, requires_grad=True)]}),
        (qml.tape.make_qscript(lopsided)(0.7), {}),
        (qml.prod(lopsided)(0.7), {}),
        (_qnode(), {"args": (0.7,), "kwargs": {"unused": 1}}),
        (qml.set_shots(_qnode(), [3, 4]), {"args": (0.7,)}),
        (partial(_qnode(), 0.7), {}),
    ],
)
def test_every_form_of_circuit(circuit, options):
    sampler = ps.DeviceSampler(circuit, wires=WIRES, **options)
    assert_samples(sampler, density(partial(lopsided, 0.7), WIRES))


@pytest.mark.parametrize("declared", [None, ["a", "idle", 7, "b"]])
@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit"])
def test_a_subset_with_an_idle_wire(name, declared):
    sampler = ps.DeviceSampler(lopsided, qml.device(name, wires=declared), wires=["a", "idle", "b"])
    rho = qml.math.partial_trace(density(lopsided, ["a", "idle", "b", 7]), [3])
    assert_samples(sampler, rho)


@pytest.mark.parametrize("name", ["default.qubit", "lightning.qubit", "default.mixed"])
def test_state_preparations_and_templates(name):
    ket = np.array([0.1, 0.7j, -0.5, 0.5])

    def layers():
        qml.StronglyEntanglingLayers(np.arange(9).reshape(1, 3, 3) / 4, WIRES)

    def circuit():
        qml.StatePrep(ket, ["b", 7])
        layers()

    final = qml.matrix(layers, wire_order=WIRES)() @ np.kron(ket, [1, 0])
    sampler = ps.DeviceSampler(circuit, qml.device(name, wires=WIRES[::-1]), wires=WIRES)
    assert_samples(sampler, np.outer(final, final.conj()))


def test_default_wires_are_the_devices_and_otherwise_the_circuits():
    gate = qml.CNOT([5, 2])
    assert ps.DeviceSampler(gate, qml.device("default.qubit", wires=[5, 9, 2])).wires == (5, 9, 2)
    assert ps.DeviceSampler(gate).wires == (2, 5)
    assert ps.DeviceSampler(lopsided).wires == (7, "a", "b")
    assert ps.DeviceSampler(gate).device.name == "lightning.qubit"


def test_tuple_labels_stay_whole():
    sampler = ps.DeviceSampler(qml.X([(0, 1)]), Spy(), wires=[(1, 0), (0, 1)])
    assert ask(sampler, "ZZ", 1).tolist() == [[0, 1]]


def test_a_round_is_one_batch_that_shares_its_preparation_and_adds_only_local_gates():
    device = Spy()
    assert_samples(ps.DeviceSampler(lopsided, device, wires=WIRES), density(lopsided, WIRES))
    [[first, second]] = device.batches
    assert all(a is b for a, b in zip(first.operations[:6], second.operations[:6], strict=True))
    assert {len(op.wires) for op in first.operations[6:]} == {1}
    assert not first.shots.has_partitioned_shots


def test_the_circuit_is_recorded_once_and_nothing_leaks_into_an_outer_queue():
    calls = []
    with qml.queuing.AnnotatedQueue() as outer:
        sampler = ps.DeviceSampler(lambda: calls.append(bell()))
        ask(sampler, "XY", 3)
        ask(sampler, random_axes(2, 0), 3)
    assert len(calls) == 1
    assert not outer


def test_an_empty_round_runs_nothing():
    device = Spy()
    assert ps.DeviceSampler(bell, device)([]) == []
    assert not device.batches


def _teleport():
    qml.RY(1.1, 0)
    qml.RZ(0.6, 0)
    qml.H(1)
    qml.CNOT([1, 2])
    qml.CNOT([0, 1])
    qml.H(0)
    qml.cond(qml.measure(1), qml.X)(2)
    qml.cond(qml.measure(0), qml.Z)(2)
    return qml.sample()


@pytest.mark.parametrize("method", ["deferred", "one-shot", "tree-traversal", "no QNode"])
def test_mid_circuit_measurements(method):
    device = qml.device("default.qubit", seed=2)
    circuit = _teleport if method == "no QNode" else qml.QNode(_teleport, device, mcm_method=method)
    rho = density(lambda: qml.Rot(0, 1.1, 0.6, 0), [0])
    assert_samples(ps.DeviceSampler(circuit, wires=[2]), rho, shots=[200])


def test_spare_wires_of_the_device_are_left_for_deferred_measurements():
    def reset():
        bell()
        qml.measure(0, reset=True)
        return qml.sample()

    qnode = qml.QNode(reset, qml.device("default.qubit", wires=3, seed=1), mcm_method="deferred")
    sampler = ps.DeviceSampler(qnode)
    assert sampler.wires == (0, 1)
    assert_follows(ask(sampler, "ZZ", 300), [0.5, 0.5, 0, 0])
    with pytest.raises(ps.SparseError, match="spare wire"):
        ps.DeviceSampler(qnode, wires=range(3))


@pytest.mark.parametrize(
    ("method", "mode", "low", "high"),
    [
        ("deferred", "hw-like", 30, 120),
        ("one-shot", "hw-like", 30, 120),
        ("tree-traversal", "hw-like", 30, 120),
        ("deferred", "fill-shots", 150, 150),
    ],
)
def test_postselection_returns_the_rows_that_came(method, mode, low, high):
    @qml.qnode(qml.device("default.qubit", seed=3), mcm_method=method, postselect_mode=mode)
    def circuit():
        bell()
        qml.measure(0, postselect=1)
        return qml.sample()

    rows = ask(ps.DeviceSampler(circuit), "ZZ", 150)
    assert low <= len(rows) <= high
    assert rows.all()


@pytest.mark.parametrize("method", ["deferred", "one-shot", "tree-traversal"])
def test_postselection_may_leave_no_rows(method):
    @qml.qnode(qml.device("default.qubit", seed=3), mcm_method=method, postselect_mode="hw-like")
    def circuit():
        qml.RX(1e-4, 0)
        qml.CNOT([0, 1])
        qml.measure(0, postselect=1)
        return qml.sample()

    if method == "tree-traversal":
        with pytest.raises(ps.SparseError, match="one-shot"):
            ask(ps.DeviceSampler(circuit), "ZZ", 5)
    else:
        assert ask(ps.DeviceSampler(circuit), "ZZ", 5).shape == (0, 2)
    assert ask(ps.DeviceSampler(circuit.func), "ZZ", 5).shape == (0, 2)
