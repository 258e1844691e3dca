"""Resuming and replaying through ps.learn, and the fingerprint that guards them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from .examples import WIRES, Spy, bell, lopsided, scripted


def same(first, second):
    return all(np.array_equal(a, b) for a, b in zip(first, second, strict=True))


def test_an_interrupted_run_measures_only_what_is_missing(tmp_path):
    options = {"method": scripted, "journal": tmp_path / "run", "max_shots_per_job": 20}
    with pytest.raises(ConnectionError):
        ps.learn(bell, Spy(fail_at=2), **options)
    device = Spy(seed=6)
    replies = ps.learn(bell, device, **options)
    assert device.shot_counts == [[15], [20], [20]]
    assert [len(rows) for rows in replies] == [20, 30, 40]


def test_a_finished_run_replays_without_touching_the_device(tmp_path):
    options = {"method": scripted, "journal": tmp_path / "run"}
    first = ps.learn(lopsided, Spy(wires=[*WIRES, "idle"]), **options)
    assert same(first, ps.learn(lopsided, Spy(wires=[*WIRES, "idle"], fail_at=0), **options))
    assert same(first, ps.learn(lopsided, **options))
    with pytest.raises(ps.SparseError, match="different circuit"):
        ps.learn(lopsided, args=(0.2,), **options)


def test_a_run_too_wide_for_lightning_replays_with_no_device(tmp_path):
    options = {"method": scripted, "journal": tmp_path / "run", "wires": range(40)}
    first = ps.learn(bell, qml.device("sparse.qubit"), **options)
    assert same(first, ps.learn(bell, **options))


def test_last_digits_do_not_matter_but_another_circuit_is_refused(tmp_path):
    path = tmp_path / "run"
    first = ps.learn(lopsided, Spy(), args=(0.5,), method=scripted, journal=path)
    content = path.read_bytes()
    assert same(
        first, ps.learn(lopsided, Spy(), args=(0.5 - 1e-15,), method=scripted, journal=path)
    )
    with pytest.raises(ps.SparseError, match="gates.parameters"):
        ps.learn(lopsided, Spy(), args=(0.500001,), method=scripted, journal=path)
    assert path.read_bytes() == content


def noisy(rate, gate=qml.CNOT, channel=qml.BitFlip):
    def add(op, **_):
        channel(rate, op.wires[0])

    return qml.NoiseModel({qml.noise.op_eq(gate): add})


def feedback(condition, postselect=None):
    def circuit():
        bell()
        qml.cond(condition(qml.measure(0, postselect=postselect), qml.measure(1)), qml.X)(1)

    return circuit


def with_ancilla():
    with qml.allocation.allocate(1) as ancilla:
        qml.CNOT([0, ancilla[0]])
        qml.CNOT([ancilla[0], 1])


def fingerprints():
    def mixed(**options):
        return qml.device("default.mixed", wires=2, **options)

    def qnode():
        return qml.QNode(lambda: bell() or qml.sample(), mixed())

    def wide(index):
        return qml.StatePrep(np.eye(1, 4096, index)[0], range(12))

    def sparse(support):
        return ps.SparseStatePrep(ps.SparseState(None, support, np.full((2, 2), 0.5)))

    samplers = [
        ps.DeviceSampler(bell, wires=[1, 0]),
        ps.DeviceSampler(bell, wires=[0]),
        ps.DeviceSampler(bell, mixed(readout_prob=0.1)),
        ps.DeviceSampler(bell, qml.add_noise(mixed(), noisy(0.1))),
        ps.DeviceSampler(bell, qml.add_noise(mixed(), noisy(0.2))),
    ]
    circuits = [
        bell,
        qml.CNOT([0, 1]),
        qml.CNOT([1, 0]),
        qml.CZ([0, 1]),
        qml.ctrl(qml.RX(0.3, 1), 0, control_values=[0]),
        qml.ctrl(qml.RX(0.3, 1), 0, control_values=[1]),
        qml.PauliRot(0.3, "XY", [0, 1]),
        qml.PauliRot(0.3, "YX", [0, 1]),
        qml.prod(qml.H(0), qml.CZ([0, 1])),
        qml.prod(qml.X(0), qml.CZ([0, 1])),
        qml.pow(qml.ISWAP([0, 1]), 0.5),
        qml.pow(qml.ISWAP([0, 1]), 0.25),
        qml.TrotterProduct(qml.X(0) + qml.Z(0) @ qml.Y(1), 0.4, n=2),
        qml.TrotterProduct(qml.Y(0) + qml.Z(0) @ qml.Y(1), 0.4, n=2),
        qml.BasisState(np.array([0, 1]), [0, 1]),
        qml.BasisState(np.array([1, 0]), [0, 1]),
        wide(5),
        wide(37),
        sparse(["00", "11"]),
        sparse(["01", "10"]),
        feedback(lambda a, b: a > b),
        feedback(lambda a, b: a < b),
        feedback(lambda a, b: a | b),
        feedback(lambda a, b: a | b, postselect=1),
        with_ancilla,
        qml.add_noise(qnode(), noisy(0.1)),
        qml.add_noise(qnode(), noisy(0.2)),
        qml.add_noise(qnode(), noisy(0.1, gate=qml.S)),
        qml.add_noise(qnode(), noisy(0.1, gate=qml.X)),
        qml.add_noise(qnode(), noisy(0.1, channel=qml.RX)),
    ]
    samplers += [ps.DeviceSampler(c, None if isinstance(c, qml.QNode) else Spy()) for c in circuits]
    return [json.dumps(sampler._fingerprint()) for sampler in samplers]


def test_fingerprints_tell_circuits_apart_and_agree_between_processes():
    here = fingerprints()
    assert len(set(here)) == len(here)
    assert max(map(len, here)) < 2000
    script = f"from {__name__} import fingerprints; print(*fingerprints(), sep='\\n')"
    elsewhere = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONHASHSEED": "7"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert elsewhere.stdout.splitlines() == here


def test_a_random_transform_does_not_prevent_resuming():
    rng = np.random.default_rng(0)

    @qml.transform
    def jitter(tape):
        return [tape.copy(operations=[qml.RZ(rng.random(), 0), *tape.operations])], lambda r: r[0]

    sampler = ps.DeviceSampler(jitter(qml.QNode(lambda: bell() or qml.sample(), Spy())))
    assert sampler._fingerprint() == sampler._fingerprint()
    assert sampler._fingerprint() != ps.DeviceSampler(bell)._fingerprint()


def test_noise_models_of_providers_are_in_the_fingerprint():
    aer = pytest.importorskip("qiskit_aer.noise")
    braket = pytest.importorskip("braket.circuits.noise_model")
    pytest.importorskip("pennylane_qiskit")
    from braket.circuits import Gate, Noise

    def on_aer(rate):
        model = aer.NoiseModel()
        model.add_all_qubit_quantum_error(aer.depolarizing_error(rate, 2), ["cx"])
        return qml.device("qiskit.aer", wires=2, noise_model=model)

    def on_braket(rate):
        model = braket.NoiseModel().add_noise(Noise.BitFlip(rate), braket.GateCriteria(Gate.H))
        return qml.device("braket.local.qubit", 2, backend="braket_dm", noise_model=model)

    for device in (on_aer, on_braket):
        low, again, high = (
            ps.DeviceSampler(bell, device(r))._fingerprint() for r in (0.1, 0.1, 0.2)
        )
        assert low == again != high
