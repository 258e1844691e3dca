"""The jobs of qiskit.remote: on IBM's service, and on any other backend."""

import sys
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from ....readers.libraries.qiskit import unpacked
from ..base import Failure, is_refusal, sampled_wires
from .backends import Runtime

_FAILED = ("ERROR", "CANCELLED")


class IBM(Runtime):
    """A job carries its token as a tag."""

    max_parallel = sys.maxsize  # a whole round joins the queue at once
    poll_interval = 1.0

    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        from qiskit_ibm_runtime import SamplerV2

        options = deepcopy(self._options)
        options.environment.job_tags = [*(options.environment.job_tags or ()), _tag(token)]
        sampler = SamplerV2(mode=self.device.session or self._backend, options=options)
        job = sampler.run(list(map(self._placed, tapes)), shots=tapes[0].shots.total_shots)
        self._jobs[job.job_id()] = job
        return job.job_id()

    def was_refused(self, error: Exception) -> bool:
        return is_refusal(getattr(error.__context__, "status_code", None))

    def find(self, tapes: Sequence[QuantumScript], token: str, sent: float) -> str | None:
        jobs = self.device.service.jobs(job_tags=[_tag(token)], instance=self._backend._instance)
        return jobs[0].job_id() if jobs else None

    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any] | None:
        if task not in self._jobs:
            self._jobs[task] = self.device.service.job(task)
        job = self._jobs[task]
        if not job.in_final_state():
            return None
        try:
            results = job.result()
        except Exception as error:
            if job.status() not in _FAILED:
                raise
            # IBM bills the time that a job held the machine, however it ended.
            return [Failure(str(error), error=error, may_be_billed=job.usage() != 0)] * len(tapes)
        outcomes = []
        for result in results:
            [bits] = result.data.values()
            outcomes.append((unpacked(bits),))  # the plugin's postprocessing expects a tuple
        del self._jobs[task]
        return outcomes


class OtherBackend(Runtime):
    """Runs on the backend itself.

    The runtime's sampler would hide the backend's job, so that one failed wait loses it. It also
    reads a backend that keeps only counts as all zeros.
    """

    finds_tokens = False

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.finds_tasks = hasattr(self._backend, "retrieve_job")
        # Where no later process can find a job, an interruption should lose only one.
        self.max_parallel = sys.maxsize if self.finds_tasks else 1

    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        options = {"shots": tapes[0].shots.total_shots, "memory": True}
        if model := self._options.simulator.noise_model:
            options["noise_model"] = model
        job = self._backend.run(list(map(self._placed, tapes)), **options)
        name = str(job.job_id()) if self.finds_tasks else f"{job.job_id()} ({token})"
        self._jobs[name] = job
        return name

    def may_block(self) -> bool:
        return not (self.finds_tasks or self._is_simulated())

    def is_ready(self, task: str) -> bool:
        status = self._job(task).status()
        return getattr(status, "name", status) in ("DONE", *_FAILED)

    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any]:
        job = self._job(task)
        try:
            result = job.result()  # waits for the job to end
        except Exception as error:
            status = job.status()
            if getattr(status, "name", status) not in _FAILED:
                raise
            return [Failure(str(error), error=error, may_be_billed=True)] * len(tapes)
        if len(result.results) != len(tapes):
            if result.success:
                raise ValueError(f"it lists {len(result.results)} of its {len(tapes)} circuits")
            return [Failure(str(result.status), may_be_billed=True)] * len(tapes)
        outcomes = [
            (_rows(each.data.to_dict(), len(sampled_wires(tape))),)
            if each.success
            else Failure(str(getattr(each, "status", result.status)), may_be_billed=True)
            for each, tape in zip(result.results, tapes, strict=True)
        ]
        del self._jobs[task]
        return outcomes

    def _job(self, task: str) -> Any:
        if task not in self._jobs:
            self._jobs[task] = self._backend.retrieve_job(task)
        return self._jobs[task]


def _tag(token: str) -> str:
    return f"pl-sparse-{token}"


def _rows(data: dict[str, Any], width: int) -> np.ndarray:
    """The shots of one circuit. Qiskit writes bit 0 last, in hexadecimal or in binary."""
    shots = data.get("memory") or [key for key, n in data["counts"].items() for _ in range(n)]
    outcomes, order = np.unique(shots, return_inverse=True)
    numbers = (int(text.replace(" ", ""), 16 if text[:2] == "0x" else 2) for text in outcomes)
    bits = [[number >> place & 1 for place in range(width)] for number in numbers]
    return np.array(bits, np.uint8).reshape(-1, width)[order]
