"""IonQ's cloud inside the test's own process, behind the real plugin and its client."""

import json
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import pennylane as qml
import requests

GATES = {"x": qml.X, "z": qml.Z, "h": qml.H, "s": qml.S, "rx": qml.RX, "ry": qml.RY, "rz": qml.RZ}


def _gate(gate, target, control=None, rotation=None, phase=None):
    if gate == "cnot":
        return qml.CNOT([control, target])
    if gate == "gpi2":
        turn = np.exp(2j * np.pi * phase)
        return qml.QubitUnitary(np.array([[1, -1j / turn], [-1j * turn, 1]]) / 2**0.5, target)
    return GATES[gate](*([] if rotation is None else [rotation]), target)


def _reply(body, status=200):
    response = requests.Response()
    response.status_code, response._content = status, json.dumps(body).encode()
    return response


@dataclass
class StandIn:
    """`fates` maps a job's number to its status, to the set of its circuits that fail, or to an
    error to raise when it is read. `mishaps` maps the number of a submission to "lost" (the reply),
    "dropped" (the request), "refused", or an error to raise once the job is made."""

    fates: dict = field(default_factory=dict)
    mishaps: dict = field(default_factory=dict)
    can_list: bool = True
    names_children: bool = True  # and then gives their ids backwards
    older_jobs: int = 0  # of other programs, a year ago
    max_gates: int = 150_000
    max_bytes: int = 10**7
    posts: int = 0
    pages_read: int = 0
    jobs: list = field(default_factory=list)
    results: list = field(default_factory=list)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(1))

    def device(self, wires, name="ionq.qpu", **options):
        return qml.device(name, wires=wires, api_key="dummy", retry_delay=0, **options)

    @property
    def shots(self):
        return sum(job["shots"] * len(job["input"].get("circuits", [0])) for job in self.jobs)

    def post(self, data, **_):
        job, number, mishap = json.loads(data), len(self.jobs), self.mishaps.get(self.posts)
        self.posts += 1
        circuits = job["input"].get("circuits", [job["input"]])
        gates = sum(len(each["circuit"]) for each in circuits)
        if mishap == "dropped":
            raise requests.ConnectionError("no route")
        if len(data) > self.max_bytes:
            return _reply({"message": "too large"}, 413)
        if mishap == "refused" or gates > self.max_gates or job["shots"] > 10**6:
            return _reply({"message": "past a limit"}, 400)
        self.jobs.append(job)
        self.results.append([self._histogram(job, each["circuit"]) for each in circuits])
        if mishap:
            raise requests.ConnectionError("no reply") if mishap == "lost" else mishap
        return _reply({"id": str(number), "status": "submitted"}, 201)

    def get(self, url, params=None, **_):
        if url.endswith("/jobs"):
            return self._list(**params)
        name, _, part = url.partition("/jobs/")[2].partition("/")
        number, _, child = name.partition("-")
        fate, histograms = self.fates.get(int(number)), self.results[int(number)]
        if isinstance(fate, BaseException):
            raise fate
        if not part:
            return _reply(self._record(name))
        if child or len(histograms) == 1:
            return _reply(histograms[int(child or 0)])
        return _reply({f"{number}-{index}": each for index, each in enumerate(histograms)})

    def _list(self, parent_job_id=None, next="0"):
        """Newest first, two to a page, with the children among them."""
        if not self.can_list:
            return _reply({"message": "unavailable"}, 503)
        records = []
        for number in range(len(self.jobs))[::-1]:
            parent = self._record(str(number))
            records += [*map(self._record, parent["child_job_ids"] or ()), parent]
        for age in range(self.older_jobs):
            when = datetime.fromtimestamp(datetime.now().timestamp() - 3e7 - age, UTC)
            records.append({"id": "other", "metadata": None, "submitted_at": when.isoformat()})
        if parent_job_id:
            records = [each for each in records if each.get("parent_job_id") == parent_job_id]
        self.pages_read += 1
        end = int(next) + 2
        return _reply({"jobs": records[end - 2 : end], "next": str(end) * (end < len(records))})

    def _record(self, name):
        number, _, child = name.partition("-")
        job, histograms = self.jobs[int(number)], self.results[int(number)]
        fate = self.fates.get(int(number), "completed" if all(histograms) else "failed")
        if isinstance(fate, set):
            fate = "failed" if not child or int(child) in fate else "completed"
        children = [f"{number}-{index}" for index in range(len(histograms))]
        label = job["input"]["circuits"][int(child)].get("name") if child else job.get("name")
        return {
            "id": name,
            "status": str(fate),
            "name": label if self.names_children else None,
            "metadata": job.get("metadata"),
            "submitted_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z"),
            "parent_job_id": number if child else None,
            "child_job_ids": None
            if child or len(children) == 1
            else children[:: -1 if self.names_children else 1],
            "results": {"probabilities": {"url": f"{name}/results"}}
            if fate == "completed"
            else None,
        }

    def _histogram(self, job, circuit):
        if not circuit:
            return None
        lowest_last = range(job["input"]["qubits"])[::-1]
        tape = qml.tape.QuantumScript([_gate(**gate) for gate in circuit])
        shares = np.abs(qml.matrix(tape, wire_order=lowest_last)[:, 0]) ** 2
        if job["backend"] != "simulator" or "noise" in job:
            shares = self.rng.multinomial(job["shots"], shares / shares.sum()) / job["shots"]
        return {str(outcome): share for outcome, share in enumerate(shares) if share}
