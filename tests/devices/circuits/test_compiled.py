"""Circuits under qml.qjit or program capture. They run where Catalyst and its JAX are installed."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import WIRES, assert_samples, density, lopsided, scripted

catalyst = pytest.importorskip("catalyst")


def node_of(circuit):
    def measured(*args):
        circuit(*args)
        return qml.expval(qml.Z(0))

    return qml.QNode(measured, qml.device("lightning.qubit", wires=2))


def looped(angle):
    qml.RY(angle, 0)

    @qml.for_loop(1, 2)
    def spread(wire):
        qml.CNOT([0, wire])

    spread()


@pytest.fixture
def capture():
    qml.capture.enable()
    yield
    assert qml.capture.enabled()
    qml.capture.disable()


def test_a_qnode_under_qjit_is_read_and_never_compiled():
    compiled = qml.qjit(node_of(looped))
    ket = np.array([np.cos(0.4), 0, 0, np.sin(0.4)])
    assert_samples(ps.DeviceSampler(compiled, args=(0.8,)), np.outer(ket, ket))
    assert compiled.compiled_function is None


def test_what_only_catalyst_can_run_is_refused_unrun():
    node = node_of(looped)
    for compiled, remedy in (
        (qml.qjit(lambda angle: 2 * node(angle)), "Pass the QNode"),
        (qml.qjit(node_of(lambda angle: catalyst.measure(0))), "qml.measure"),
    ):
        with pytest.raises(ps.SparseError, match=remedy):
            ps.learn(compiled, args=(0.8,))
        assert compiled.compiled_function is None


@pytest.mark.parametrize("name", [None, "default.qubit", "lightning.qubit", "sparse.qubit"])
def test_program_capture_is_paused(name, capture, tmp_path):
    with qml.capture.pause():
        rho = density(lopsided, WIRES)
    device = name and qml.device(name)
    assert_samples(ps.DeviceSampler(qml.compile(lopsided), device, wires=WIRES), rho)
    assert ps.verify(looped, device, args=(1.5,), precision=0.1, seed=1).entangled
    ps.run(scripted(3), ps.DeviceSampler(lopsided, device), journal=tmp_path / "run")


def test_program_capture_with_feedback(capture):
    def circuit():
        qml.H(0)
        qml.cond(qml.measure(0), qml.X)(1)

    [rows] = ps.DeviceSampler(circuit)([ps.MeasurementRequest("ZZ", 100)])
    assert set(map(tuple, rows.tolist())) == {(0, 0), (1, 1)}
