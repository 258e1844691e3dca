"""IBM's service inside the test's own process, behind the real plugin, sampler and job classes."""

import json
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache

import pennylane as qml
from qiskit.primitives import BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeEncoder
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2


@cache
def _record(name):
    return FakeManilaV2()._load_json(f"{name}_manila.json")


@dataclass
class StandIn:
    """The service's HTTP client. `fates` and `mishaps` are as in IonQ's stand-in."""

    fates: dict = field(default_factory=dict)
    mishaps: dict = field(default_factory=dict)
    can_list: bool = True
    seconds_billed: int = 0  # for a job that fails
    posts: int = 0
    jobs: list = field(default_factory=list)
    jobs_at_first_poll: int = 0
    _instance: str = "stand-in"

    def device(self, wires, **options):
        service = QiskitRuntimeService.__new__(QiskitRuntimeService)  # with no account to log in to
        service._active_api_client, service._api_clients = self, {self._instance: self}
        service._channel, service._backend_configs = "ibm_quantum_platform", {}
        backend = service._create_backend_obj("ibmq_manila", self._instance, False)
        return qml.device("qiskit.remote", wires=wires, backend=backend, **options)

    @property
    def shots(self):
        return sum(pub.shots for job in self.jobs for pub in job["pubs"])

    def __deepcopy__(self, memo):
        return self

    def backend_configuration(self, **_):
        return deepcopy(_record("conf"))

    def backend_properties(self, *_, **__):
        return deepcopy(_record("props"))

    def backend_status(self, name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1", **state}

    def cloud_usage(self):
        return {}

    def program_run(self, params, job_tags, backend_name, **_):
        mishap = self.mishaps.get(self.posts)
        self.posts += 1
        if mishap == "dropped":
            raise RequestsApiError("no route")
        if mishap == "refused":
            raise RequestsApiError("past a limit", 400)
        self.jobs.append({"pubs": params["pubs"], "tags": job_tags, "polls": 0})
        if mishap:
            raise RequestsApiError("no reply") if mishap == "lost" else mishap
        return {"id": str(len(self.jobs) - 1), "backend": backend_name}

    def jobs_get(self, job_tags, **_):
        if not self.can_list:
            raise RequestsApiError("unavailable", 503)
        found = [n for n, job in enumerate(self.jobs) if set(job_tags) <= set(job["tags"])]
        return {"jobs": [{"id": str(number)} for number in found], "count": len(found)}

    def job_get(self, job_id, **_):
        job, fate = self.jobs[int(job_id)], self.fates.get(int(job_id), "completed")
        self.jobs_at_first_poll = self.jobs_at_first_poll or len(self.jobs)
        if isinstance(fate, BaseException):
            raise fate
        job["polls"] += 1
        state = {"status": fate if job["polls"] > 1 else "queued"}
        return {"id": job_id, "program": {"id": "sampler"}, "state": state}

    def job_results(self, job_id):
        if self.fates.get(int(job_id)) == "failed":
            return "the fridge warmed up"
        seed = {"seed_simulator": 10**6 * (1 + int(job_id))}
        sampler = BackendSamplerV2(backend=AerSimulator(), options=seed)
        return json.dumps(sampler.run(self.jobs[int(job_id)]["pubs"]).result(), cls=RuntimeEncoder)

    def job_metadata(self, job_id):
        return {"usage": {"quantum_seconds": self.seconds_billed}}
