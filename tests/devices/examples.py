"""Lopsided circuits, small learners, and the dense answers that the tests compare against."""

import warnings
from functools import reduce

import numpy as np
import pennylane as qml
from scipy.stats import binom

import pl_sparse as ps

WIRES = ["b", 7, "a"]
PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def lopsided(tilt=1.1):
    qml.RY(tilt, 7)
    qml.CNOT([7, "a"])
    qml.RX(0.5, "b")
    qml.CNOT(["a", "b"])
    qml.RZ(0.8, "a")
    qml.RX(0.4, 7)


def bell():
    qml.H(0)
    qml.CNOT([0, 1])


def readout_noise(rates):
    def flip(measurement, **_):
        for wire in measurement.wires:
            qml.BitFlip(rates.get(wire, 0.0), wire)

    return qml.NoiseModel({}, {qml.noise.meas_eq(qml.sample): flip})


def density(circuit, wires):
    ket = qml.matrix(circuit, wire_order=wires)()[:, 0]
    return np.outer(ket, ket.conj())


def trace_norm(matrix):
    return np.abs(np.linalg.eigvalsh(matrix)).sum()


def random_axes(n, seed):
    axes = np.random.default_rng(seed).normal(size=(n, 3))
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def born(rho, axes):
    """Outcome probabilities, from the projectors (1 +- axis . sigma) / 2."""
    spins = np.tensordot(axes, PAULIS, 1)
    projectors = [((np.eye(2) + spin) / 2, (np.eye(2) - spin) / 2) for spin in spins]
    outcomes = np.ndindex(*[2] * len(axes))
    chosen = ([pair[bit] for pair, bit in zip(projectors, x, strict=True)] for x in outcomes)
    return np.array([np.trace(rho @ reduce(np.kron, each)).real for each in chosen]).clip(0, 1)


def assert_follows(rows, probabilities):
    """Fails by chance less than once in a million, so devices that take no seed can be tested."""
    assert rows.dtype == np.uint8
    assert len(rows) >= 100
    indices = rows @ 2 ** np.arange(rows.shape[1])[::-1]
    counts = np.bincount(indices, minlength=len(probabilities))
    low, high = binom.interval(1 - 1e-8, len(rows), probabilities)
    assert ((low <= counts) & (counts <= high)).all(), (counts / len(rows), probabilities)


def assert_samples(sampler, rho, shots=(1500, 1100)):
    requests = [
        ps.MeasurementRequest(random_axes(len(sampler.wires), seed), count)
        for seed, count in enumerate(shots)
    ]
    for request, rows in zip(requests, sampler(requests), strict=True):
        assert len(rows) == request.shots
        assert_follows(rows, born(rho, request.axes))


def ask(sampler, axes, shots):
    return sampler([ps.MeasurementRequest(axes, shots)])[0]


def scripted(n, *, rounds=((20, 30), (40,))):
    """A learner that asks for the given shots along fixed axes, and returns what it was sent."""
    replies = []
    for shots in rounds:
        axes = [random_axes(n, len(replies) + index) for index in range(len(shots))]
        replies += yield list(map(ps.MeasurementRequest, axes, shots))
    return replies


class Spy(qml.devices.DefaultQubit):
    """default.qubit that keeps each batch, and lets a test tamper with the samples."""

    def __init__(self, tamper=lambda samples: samples, fail_at=None, **options):
        super().__init__(seed=options.pop("seed", 5), **options)
        self.batches, self._tamper, self._fail_at = [], tamper, fail_at

    @property
    def shot_counts(self):
        return [[tape.shots.total_shots for tape in batch] for batch in self.batches]

    def execute(self, circuits, execution_config=None):
        if len(self.batches) == self._fail_at:
            raise ConnectionError("The provider is down.")
        self.batches.append(list(circuits))
        return tuple(map(self._tamper, super().execute(circuits, execution_config)))


QUICK = {"method": "known_basis", "epsilon": 0.5, "max_shots": 20_000, "seed": 1}


def strict():
    return warnings.catch_warnings(action="error", category=UserWarning)


def learn(device, shots, **options):
    return ps.learn(bell, device, method=scripted, rounds=[shots], max_shots=10_000, **options)


def lengths(replies):
    return [len(rows) for rows in replies]


def assert_unbounded(result, cause):
    assert result.error_bound == 2
    assert cause in result.reason
    for interval in (result.fidelity, result.leakage):
        assert (interval.low, interval.high) == (0, 1)
