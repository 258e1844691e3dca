"""PennyLane's queues are shared by all threads, and a run in one must not disturb another."""

from threading import Event, Thread

import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.circuits.recording import read_circuit

_PATIENCE = 0.3  # seconds for which a thread waits for another that should be held back


@pytest.mark.parametrize("stage", ["compiling", "simulating"])
def test_a_run_in_another_thread_takes_no_gate_from_a_recording(stage):
    """The run lingers in one stage, and goes on as soon as the recording has made a gate."""
    is_armed, is_inside, has_begun = Event(), Event(), Event()

    def linger(here):
        if here == stage and is_armed.is_set():
            is_inside.set()
            has_begun.wait(_PATIENCE)

    @qml.transform
    def slow(tape):
        linger("compiling")
        return [tape], lambda results: results[0]

    class Slow(qml.devices.DefaultQubit):
        def execute(self, *args, **kwargs):
            linger("simulating")
            return super().execute(*args, **kwargs)

    def circuit():
        qml.H("a")
        has_begun.set()
        other.join(_PATIENCE)
        qml.CNOT(["a", "b"])

    sampler = ps.DeviceSampler(slow(qml.QNode(lambda: qml.X(0) and qml.sample(), Slow())))
    replies = []
    other = Thread(target=lambda: replies.extend(sampler([ps.MeasurementRequest("Z", 2)])))
    is_armed.set()
    other.start()
    assert is_inside.wait(60)
    gates = read_circuit(circuit, (), {}).operations
    other.join()
    assert list(gates) == [qml.H("a"), qml.CNOT(["a", "b"])]
    assert replies[0].tolist() == [[1], [1]]
