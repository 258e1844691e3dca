"""Plugins of which nothing is known, simulators that run out of room, and final measurements."""

import re
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import QUICK, Spy, assert_unbounded, bell, learn, lengths, scripted, strict


class Legacy(qml.devices.QubitDevice):
    """Sends a job for each circuit, as PennyLane's older interface does by default."""

    name = short_name = "some.qpu"
    pennylane_requires, version, author = ">=0.40", "1", "test"
    operations = {"Hadamard", "CNOT", "RY", "RZ", "S", "PauliX", "PauliZ"}
    observables = {"PauliZ"}

    def __init__(self, target="north", fail_at=None):
        super().__init__(wires=2, shots=None)
        self.target, self.jobs, self._fail_at = target, 0, fail_at

    def apply(self, operations, **_):
        if self.jobs == self._fail_at:
            raise ConnectionError("The provider is down.")
        self.jobs += 1
        self._tape = qml.tape.QuantumScript(operations, [qml.sample(wires=[0, 1])], self.shots)

    def generate_samples(self):
        return qml.device("default.qubit", seed=self.jobs).execute(self._tape)


def test_a_legacy_plugin_has_each_reply_stored_and_each_job_counted(tmp_path):
    options = {"method": scripted, "rounds": [[10] * 5], "max_shots": 60}
    assert ps.rehearse(bell, Legacy(), **options).tasks == 5
    with pytest.raises(ConnectionError):
        ps.learn(bell, Legacy(fail_at=3), journal=tmp_path / "run", **options)
    with pytest.raises(ps.SparseError, match="north.*south"):
        ps.learn(bell, Legacy("south"), journal=tmp_path / "run", **options)
    mended = Legacy()
    with pytest.warns(UserWarning, match="10 shots were sent earlier"):
        replies = ps.learn(bell, mended, journal=tmp_path / "run", **options)
    assert lengths(replies) == [10] * 5
    assert mended.jobs == 2


def test_an_unknown_plugin_is_billed_by_the_job_and_cannot_vouch_for_a_calibration():
    device = Legacy()
    result = ps.learn(bell, device, prices=ps.Prices(per_shot=0, per_task=1), **QUICK)
    assert result.certified
    assert result.price == result.tasks == device.jobs
    with pytest.warns(UserWarning, match="one layout"):
        assert_unbounded(ps.learn(bell, Legacy(), readout="calibrate", **QUICK), "readout=")


def test_only_the_providers_and_the_reader_of_qiskit_circuits_import_a_plugin():
    plugin = re.compile(r"^\s*(from|import) (braket|boto|qiskit|pennylane_(ionq|iqm|qiskit))", re.M)
    package = Path(ps.__file__).parent
    importers = [p for p in package.rglob("*.py") if plugin.search(p.read_text(encoding="utf-8"))]
    homes = [package / "devices" / "providers", package / "devices" / "circuits" / "imported"]
    assert importers and all(any(map(path.is_relative_to, homes)) for path in importers)


@pytest.mark.parametrize("wires", [None, [0, 1]])
def test_a_wide_lightning_device_is_sent_to_sparse_qubit(wires):
    with pytest.raises(ps.SparseError, match=r"40 wires.*sparse\.qubit"):
        ps.learn(bell, qml.device("lightning.qubit", wires=40), wires=wires)


def test_the_width_is_judged_by_this_machines_memory(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 2**10)  # a MiB
    assert ps.DeviceSampler(bell, qml.device("lightning.qubit", wires=16))
    with pytest.raises(ps.SparseError, match=r"17 wires.*sparse\.qubit"):
        ps.DeviceSampler(bell, qml.device("lightning.qubit", wires=17))


@pytest.mark.parametrize("wires", [None, [0, 1]])
def test_a_wide_kokkos_device_is_sent_to_sparse_qubit(wires):
    pytest.importorskip("pennylane_lightning.lightning_kokkos_ops")
    with pytest.raises(ps.SparseError, match=r"kokkos.*50 wires.*sparse\.qubit"):
        ps.learn(bell, qml.device("lightning.kokkos", wires=50), wires=wires)


def test_qulacs_is_free_and_resumes_a_journal_that_took_it_for_hardware(monkeypatch, tmp_path):
    pytest.importorskip("pennylane_qulacs")
    device = qml.device("qulacs.simulator", wires=2)
    with strict():
        assert ps.learn(bell, device, method="known_basis", readout="calibrate").certified
    with monkeypatch.context() as patch:
        patch.setattr("pl_sparse.runtime.journal.logfile._HEADER", b"pl-sparse journal 2\n")
        patch.setattr("pl_sparse.devices.providers.local._NAMES", ())
        first = learn(device, (10,), journal=tmp_path / "run")
    with strict():
        assert np.array_equal(first, learn(device, (10,), journal=tmp_path / "run"))


def test_running_out_of_memory_all_the_same_is_explained():
    with pytest.raises(ps.SparseError, match=r"out of memory.*sparse\.qubit"):
        ps.learn(bell, Spy(lambda samples: np.empty(2**60, np.uint8)), method=scripted)


def test_final_measurements_are_warned_of_before_any_shot():
    def collapsed():
        bell()
        qml.measure(1)
        qml.Barrier([0, 1])

    device = Spy()
    with strict():
        with pytest.raises(UserWarning, match=r"measuring the wires \[1\]"):
            ps.learn(collapsed, device)
        ps.DeviceSampler(collapsed, wires=[0])
    assert not device.batches


@pytest.mark.parametrize(
    "ending",
    [
        lambda: qml.measure(0, reset=True),
        lambda: qml.measure(0, postselect=1),
        lambda: qml.cond(qml.measure(0), qml.X)(1),
        lambda: (qml.measure(0), qml.H(0)),
    ],
)
def test_a_measurement_that_serves_the_preparation_is_not_warned_of(ending):
    with strict():
        assert ps.DeviceSampler(lambda: (bell(), ending())).wires == (0, 1)
