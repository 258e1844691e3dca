"""No transform of a quantum function, however it is reached, becomes part of a target."""

import threading
from functools import partial
from itertools import count

import numpy as np
import pennylane as qml
import pytest
from pennylane.transforms.core import Transform

import pl_sparse as ps
from pl_sparse.devices.targets import read_target

from ..examples import WIRES, Spy, bell, density, lopsided

TURN = qml.NoiseModel({qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.RZ(1.0, op.wires[1])})


@qml.transform
def overshoot(tape, factor=1.3):
    gates = [qml.RX(factor * op.data[0], op.wires) if op.name == "RX" else op for op in tape]
    return [tape.copy(operations=gates)], lambda results: results[0]


def noisy(function):
    return qml.add_noise(function, TURN)


def by_hand():
    [tape], _ = qml.add_noise(qml.tape.make_qscript(lopsided)(), TURN)
    for op in tape.operations:
        qml.apply(op)


def as_matrix(function):
    qml.QubitUnitary(qml.matrix(function, wire_order=WIRES)(), WIRES)


def controlled(function):
    qml.X("switch")
    qml.ctrl(function, "switch")()


def conditional(function):
    qml.X("switch")
    qml.cond(qml.measure("switch"), function)()


def measured():
    lopsided()
    return qml.sample()


def renamed():
    qml.map_wires(lopsided, {7: "elsewhere"})()


WRAPPED = {
    "add_noise": noisy(lopsided),
    "insert": qml.noise.insert(lopsided, qml.RY, 0.3),
    "the user's own": overshoot(lopsided),
    "bound": overshoot(factor=2)(lopsided),
    "nested": overshoot(qml.compile(noisy(lopsided))),
    "pipeline": (qml.transforms.merge_rotations + overshoot)(lopsided),
    "partial outside": partial(noisy(lopsided), 1.1),
    "partial inside": noisy(partial(lopsided, tilt=1.1)),
    "in a plain function": lambda: noisy(lopsided)(),
    "under adjoint": qml.adjoint(noisy(qml.adjoint(lopsided, lazy=False))),
    "under ctrl": partial(controlled, noisy(lopsided)),
    "under cond": partial(conditional, noisy(lopsided)),
    "under prod": lambda: qml.prod(noisy(lopsided))(),
    "in a matrix": partial(as_matrix, noisy(lopsided)),
    "in a QNode": qml.QNode(noisy(measured), qml.device("default.qubit")),
    "under map_wires": qml.map_wires(noisy(renamed), {"elsewhere": 7}),
    "on a tape in the function": by_hand,
}


def target_of(circuit, wires=WIRES):
    return read_target(circuit, len(wires), wires)


def assert_is(target, circuit, wires=WIRES):
    assert np.allclose(target.as_state().to_dense(), density(circuit, wires), atol=1e-7)


@pytest.mark.parametrize("how", WRAPPED)
def test_a_transform_is_left_out_and_named(how):
    target = target_of(WRAPPED[how])
    assert_is(target, lopsided)
    assert any(name in target.omissions for name in ("add_noise", "insert", "overshoot"))


def test_a_template_that_calls_a_transformed_function_late():
    def step(time, wires):
        qml.RX(time, wires[0])

    target = target_of(lambda: qml.trotterize(overshoot(step), n=1, order=1)(0.7, wires=[0]), [0])
    assert_is(target, lambda: qml.RX(0.7, 0), [0])
    assert "overshoot" in target.omissions


def test_coherent_noise_is_run_but_is_not_the_target(tmp_path):
    result = ps.verify(noisy(bell), Spy(), delta=1e-4, precision=0.05, seed=1)
    assert result.fidelity.low < np.cos(0.5) ** 2 < result.fidelity.high < 0.9
    result.save(tmp_path / "result")
    assert "without the transform add_noise" in ps.load(tmp_path / "result").reason
    assert "add_noise" in str(result)


def test_recorded_data_name_what_their_target_left_out():
    counts = {"ZZ": {"00": 500, "11": 500}, "XX": {"00": 500, "11": 500}}
    result = ps.verify_records(counts, target=noisy(bell))
    assert result.entangled and "add_noise" in result.reason


def test_channels_and_the_transforms_of_a_qnode_are_named():
    def leaky():
        lopsided()
        qml.BitFlip(0.1, 7)
        qml.cond(qml.measure("spare"), qml.AmplitudeDamping)(0.2, "a")
        return qml.sample()

    target = target_of(noisy(qml.QNode(leaky, qml.device("default.mixed"))))
    assert_is(target, lopsided)
    assert target.omissions == (
        "The target is the circuit's state without the channels BitFlip, AmplitudeDamping and "
        "the transform add_noise."
    )
    assert target_of(lopsided).omissions == ""


def test_a_tape_keeps_a_transform_that_was_meant():
    assert_is(target_of(qml.tape.make_qscript(overshoot(lopsided))()), overshoot(lopsided))


def test_a_target_follows_the_transforms_that_place_qubits():
    def distant():
        qml.RY(0.7, 0)
        qml.X(1)
        qml.CNOT([0, 2])

    route = partial(qml.transforms.transpile, coupling_map=[(0, 1), (1, 2)])
    for placed in (route(distant), qml.map_wires(distant, {0: 1, 1: 0})):
        assert_is(target_of(noisy(placed), [0, 1, 2]), placed, [0, 1, 2])
    with pytest.raises(ps.SparseError, match="transpile.*target"):
        target_of(route(noisy(distant)), [0, 1, 2])


class Placeholder(qml.operation.Operation):
    """A gate that only a transform gives a meaning."""


@qml.transform
def fill_in(tape):
    return [tape.copy(operations=[qml.X(0)])], lambda results: results[0]


def changing():
    calls = count()
    return lambda: noisy(bell)() or qml.RY(next(calls), 0)


def used_up():
    gates = iter([qml.H, qml.S])
    return noisy(lambda: [gate(0) for gate in gates] and None)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (changing, "change from call to call"),
        (used_up, "change from call to call"),
        (lambda: fill_in(lambda: Placeholder(wires=0)), "Placeholder"),
        (lambda: qml.QubitDensityMatrix(np.diag([0.7, 0.3]), 0), "QubitDensityMatrix"),
    ],
)
def test_an_unknown_target_is_asked_for_before_any_shot(make, cause):
    device = qml.device("default.mixed", wires=2)
    with qml.Tracker(device) as tracker, pytest.raises(ps.SparseError, match=f"{cause}.*as target"):
        ps.verify(make(), device)
    assert not tracker.totals


def test_pennylane_is_left_as_it_was_and_other_threads_are_not_touched():
    original, tape, found = Transform.__call__, qml.tape.make_qscript(qml.RX)(1.0, 0), []

    def circuit():
        thread = threading.Thread(target=lambda: found.append(overshoot(tape)[0][0]))
        with qml.QueuingManager.stop_recording():
            thread.start()
            thread.join()
        noisy(bell)()

    assert "overshoot" not in target_of(circuit, [0, 1]).omissions
    assert {each[0].data[0] for each in found} == {1.3}
    with pytest.raises(ZeroDivisionError):
        target_of(lambda: 1 / 0)
    assert Transform.__call__ is original
