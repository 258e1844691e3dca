"""Bad input gets an error that names the cause, before any shot."""

import itertools

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..devices.examples import Spy, bell, lopsided, scripted

PRICES = ps.Prices(per_shot=1)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"wires": [0, "q"]}, ValueError, r"no wires \['q'\]"),
        ({"wires": [1, 0, 1]}, ValueError, "1 is repeated"),
        ({"wires": []}, ValueError, "empty"),
        ({"wires": 2}, TypeError, "label or a count"),
        ({"wires": {0, 1}}, TypeError, "no order"),
        ({"wires": [[0], 1]}, TypeError, "hashable"),
        ({"wires": itertools.count()}, ValueError, "at most"),
        ({"circuit": qml.X(5)}, ValueError, r"no wires \[5\]"),
        ({"circuit": None}, TypeError, "without calling it"),
        ({"circuit": qml.RX(np.nan, 0)}, ValueError, "finite"),
        ({"circuit": qml.RX(np.ones(3), 0)}, ValueError, "broadcast over 3"),
        ({"circuit": qml.BitFlip(0.1, 0)}, ValueError, "default.mixed"),
        ({"circuit": lambda: np.ones(4)}, ValueError, "applied no gates"),
        ({"circuit": lambda angle: None}, TypeError, "missing a required argument"),
        ({"circuit": qml.X(0), "args": (1,)}, ValueError, "takes none"),
        ({"circuit": lopsided, "args": np.ones(1)}, TypeError, r"args=\(value,\)"),
        ({"kwargs": [1]}, TypeError, "dict"),
        ({"device": "default.qubit"}, TypeError, r"qml.device\('default.qubit'\)"),
        ({"method": "adaptiv"}, ValueError, "must be one of"),
        ({"method": 3}, TypeError, "must be one of"),
        ({"method": lambda n: [n]}, TypeError, "generator"),
        ({"round": 1}, TypeError, "Did you mean 'rounds'"),
        ({"jornal": "x"}, TypeError, "Did you mean 'journal'"),
        ({"journal": 3}, TypeError, "path"),
        ({"max_shots": 0}, ValueError, "max_shots"),
        ({"prices": 0.3}, TypeError, "ps.Prices"),
        ({"max_price": 5}, ValueError, "needs the provider's prices"),
        ({"max_price": np.nan, "prices": PRICES}, ValueError, "max_price must be finite"),
        ({"max_circuits_per_job": 0}, ValueError, "at least 1"),
        ({"min_shots_per_circuit": 9, "max_shots_per_job": 8}, ValueError, "none can"),
    ],
)
def test_learn_refuses(options, kind, message):
    device = Spy(wires=2)
    with pytest.raises(kind, match=message) as caught:
        ps.learn(**{"circuit": bell, "device": device, "method": scripted, **options})
    assert isinstance(caught.value, ps.SparseError)
    assert not device.batches


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("default.tensor", {}, "cannot sample.*lightning.qubit"),
        ("null.qubit", {}, "cannot sample.*lightning.qubit"),
        ("default.qutrit", {}, "cannot sample a state of qubits"),
        ("lightning.qubit", {"mcmc": True, "kernel_name": "Local", "num_burnin": 9}, "correlated"),
    ],
)
def test_devices_that_cannot_sample(name, options, message):
    if name == "default.tensor":
        pytest.importorskip("quimb")
    with pytest.raises(ps.SparseError, match=message):
        ps.DeviceSampler(bell, qml.device(name, wires=2, **options))


@pytest.mark.parametrize("name", [None, "default.qubit", "lightning.qubit"])
def test_a_circuit_too_wide_for_a_state_vector_is_sent_to_sparse_qubit(name):
    with pytest.raises(ps.SparseError, match=r"100 wires.*sparse\.qubit"):
        ps.learn(bell, name and qml.device(name), wires=range(100), method=scripted)


def test_an_unknown_device_that_rejects_samples():
    analytic = qml.devices.preprocess.no_sampling(Spy())
    with pytest.raises(ps.SparseError, match="cannot sample this circuit"):
        ps.DeviceSampler(bell, analytic)


def test_a_circuit_with_no_wires():
    with pytest.raises(ps.SparseError, match="wires="):
        ps.DeviceSampler(lambda: None)


def test_requests_that_do_not_fit():
    device = Spy()
    sampler = ps.DeviceSampler(bell, device, max_circuits_per_job=1)
    with pytest.raises(ps.SparseError, match="3 qubits"):
        sampler([ps.MeasurementRequest("ZZ", 1), ps.MeasurementRequest("ZZZ", 1)])
    with pytest.raises(ps.SparseError, match="list of MeasurementRequests"):
        sampler(ps.MeasurementRequest("ZZ", 1))
    assert not device.batches


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, 10**400, "0.3", True])
def test_prices_are_amounts(value):
    with pytest.raises(ps.SparseError, match="per_task"):
        ps.Prices(per_shot=0, per_task=value)
