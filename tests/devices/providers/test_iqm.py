"""pennylane-iqm, with the real plugin, against a stand-in for its client."""

from types import SimpleNamespace
from uuid import UUID

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import WIRES, assert_samples, density, learn, lengths, lopsided

plugin = pytest.importorskip("pennylane_iqm")

from iqm.iqm_server_client.models import JobStatus  # noqa: E402
from iqm.station_control.interface.models import DynamicQuantumArchitecture  # noqa: E402


def _gate(step):
    if step.name == "cz":
        return qml.CZ(step.locus)
    phase = step.args["phase"]
    return qml.Rot(np.pi / 2 - phase, step.args["angle"], phase - np.pi / 2, step.locus)


class Client:
    """Four qubits in a row. A job waits in the queue for its first poll."""

    def __init__(self):
        self.jobs, self.polled, self.error = [], set(), None

    def device(self, wires, url="https://iqm.invalid/garnet", **options):
        device = plugin.IQMDevice(url, wires, token="dummy", poll_interval=0, timeout=0, **options)
        device._client = self
        return device

    def get_dynamic_quantum_architecture(self):
        qubits = ["QB1", "QB2", "QB3", "QB4"]
        singles = [(qubit,) for qubit in qubits]
        loci = {"prx": singles, "measure": singles, "cz": list(zip(qubits, qubits[1:]))}  # noqa: B905
        ways = {"default_implementation": "plain", "override_default_implementation": {}}
        gates = {k: {"implementations": {"plain": {"loci": v}}, **ways} for k, v in loci.items()}
        return DynamicQuantumArchitecture(
            calibration_set_id=UUID(int=0), qubits=qubits, computational_resonators=[], gates=gates
        )

    def submit_circuits(self, circuits, *, shots, qubit_mapping, options, calibration_set_id=None):
        self.jobs.append([self._run(circuit, shots) for circuit in circuits])
        return SimpleNamespace(job_id=UUID(int=len(self.jobs) - 1))

    def get_job(self, job_id):
        if self.error:
            raise self.error
        status = JobStatus.COMPLETED if job_id in self.polled else JobStatus.WAITING
        self.polled.add(job_id)
        return SimpleNamespace(status=status, result=lambda: self.jobs[job_id.int])

    def _run(self, circuit, shots):
        steps = circuit.instructions
        reads = {step.args["key"]: step.locus[0] for step in steps if step.name == "measure"}
        gates = [_gate(step) for step in steps if step.name != "measure"]
        tape = qml.tape.QuantumScript(gates, [qml.sample(wires=list(reads.values()))], shots)
        rows = qml.device("default.qubit", seed=len(self.jobs)).execute(tape)
        return {key: rows[:, [column]].tolist() for column, key in enumerate(reads)}


@pytest.mark.parametrize("optimize_layout", [True, False])
def test_samples_follow_the_born_rule_after_the_plugins_timeout(optimize_layout):
    device = Client().device(WIRES, optimize_layout=optimize_layout)
    sampler = ps.DeviceSampler(lopsided, device, wires=WIRES[::-1])
    assert_samples(sampler, density(lopsided, WIRES[::-1]))


def test_a_queued_job_is_taken_up_on_its_own_machine_only(tmp_path):
    client, path = Client(), tmp_path / "run"
    client.error = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        learn(client.device(2, "https://me:secret@iqm.invalid/garnet"), (10, 20), journal=path)
    client.error = None
    with pytest.raises(ps.SparseError, match="garnet.*emerald"):
        learn(client.device(2, "https://iqm.invalid/emerald"), (10, 20), journal=path)
    assert lengths(learn(client.device(2), (10, 20), journal=path)) == [10, 20]
    assert len(client.jobs) == 2
    assert "secret" not in path.read_text()


def test_a_journal_that_names_no_machine_resumes_with_a_warning(monkeypatch, tmp_path):
    device = Client().device(2)
    with monkeypatch.context() as patch:
        patch.setattr("pl_sparse.runtime.journal.logfile._HEADER", b"pl-sparse journal 2\n")
        patch.setattr("pl_sparse.devices.providers.iqm.IQM.hardware", lambda _: "iqm.direct")
        first = learn(device, (10,), journal=tmp_path / "run")
    with pytest.warns(UserWarning, match="does not say which"):
        assert np.array_equal(first, learn(device, (10,), journal=tmp_path / "run"))
