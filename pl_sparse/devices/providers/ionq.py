"""IonQ's own cloud, through the client of its PennyLane plugin.

The plugin translates the gates, but does not run the jobs: it would send one again after a lost
reply, forget its id on Ctrl-C, and draw new samples from the counts of a noisy simulation.
"""

import json
from collections.abc import Hashable, Iterator, Sequence
from datetime import datetime
from math import pi
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...core.errors import InvalidValue
from ...readers.sources import is_a
from ..circuits.rotations import Axis, GateSet, angles, standard_gates
from ..jobs.meter import Limits
from .base import Failure, Provider, QueuedProvider, is_refusal, sampled_wires

# The limits on a job, from version 0.4 of IonQ's API. That on gates is for several circuits.
_MAX_CIRCUITS = 5_000
_MAX_GATES = 150_000
_MAX_BYTES = 9_900_000  # of 10 MB, less room for the job's name and settings
_MAX_SHOTS = 1_000_000
_GATE_BYTES = 80  # at most, for a rotation
_TOKEN_KEY = "pl_sparse_token"  # in a job's metadata
_CLOCK_ERROR = 86_400  # seconds by which this machine's clock may differ from IonQ's
_ENDED = ("completed", "failed", "canceled")


def recognise(device: Device) -> Provider | None:
    plugin: Any = getattr(device, "target_device", None)
    is_ionq = is_a(plugin, "pennylane_ionq", "IonQDevice")
    return IonQ(device) if is_ionq and not plugin.dry_run else None


class IonQ(QueuedProvider):
    task_noun = "IonQ job"
    max_parallel = 100  # a whole round joins the queue at once

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._plugin = self.device.target_device
        self._is_qpu = self._plugin.target != "simulator"
        self._mitigation = dict(self._plugin.error_mitigation or {})
        if not self._mitigation and not self._plugin.sharpen:
            self._mitigation = {"debiasing": False}  # IonQ's default is on, from 500 shots

    def gate_set(self) -> GateSet:
        return _two_gpi2 if self._plugin.gateset == "native" else standard_gates

    def limits(self) -> Limits:
        circuit = self._body([self._probe])["input"]["circuit"]
        spare = len(sampled_wires(self._probe))  # Y takes one gate more than the probe's axis
        gates = len(circuit) + spare
        size = len(json.dumps(circuit)) + (2 * spare + 1) * _GATE_BYTES
        if size > _MAX_BYTES:
            raise InvalidValue(
                f"The circuit has {len(circuit):,} gates and takes {size / 1e6:.1f} MB, but IonQ "
                "accepts 10 MB in a job. Shorten the circuit."
            )
        circuits = min(_MAX_CIRCUITS, _MAX_GATES // gates, _MAX_BYTES // size)
        return Limits(
            max_circuits_per_job=max(circuits, 1),
            max_shots_per_job=_MAX_SHOTS,
            equal_shots=True,
            fee_is_circuit_minimum=True,
        )

    def hardware(self) -> str:
        return f"ionq {self._plugin.target}"

    def noise(self) -> dict[str, Any]:
        return {"noise model": self._plugin.noise_model, "mitigated": self._is_debiased or None}

    def dependent_shots(self) -> str:
        if self._is_debiased:
            return (
                "IonQ's debiasing and sharpening merge variants of a circuit, and do not give "
                "independent shots; create the device without error_mitigation and sharpen"
            )
        if self._plugin.noise_seed is not None:
            return "noise_seed gives every job the same noise; create the device without it"
        return ""

    def loose_layout(self) -> str:
        return super().loose_layout() if self._is_qpu else ""

    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        body = self._body(tapes)
        body["metadata"] = {**body.get("metadata", {}), _TOKEN_KEY: token}
        job = self._job(max_retries=0)  # the client would repeat a request that was received
        job.manager.create(**body)
        return job.id.value

    def was_refused(self, error: Exception) -> bool:
        response = getattr(error.__cause__, "response", None)
        return is_refusal(getattr(response, "status_code", None))

    def find(self, tapes: Sequence[QuantumScript], token: str, sent: float) -> str | None:
        for page in self._pages():  # IonQ has no search by metadata
            for job in page:
                is_ours = (job.get("metadata") or {}).get(_TOKEN_KEY) == token
                if is_ours and not job.get("parent_job_id"):
                    return job["id"]
            times = [datetime.fromisoformat(job["submitted_at"]).timestamp() for job in page]
            is_newest_first = times == sorted(times, reverse=True) and len(set(times)) > 1
            if is_newest_first and times[-1] < sent - _CLOCK_ERROR:
                break
        return None

    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any] | None:
        record, data = self._read(task)
        if _status(record) not in _ENDED:
            return None
        if len(tapes) == 1 or not (data or record.get("child_job_ids")):
            return [self._outcome(record, data, tape) for tape in tapes]
        # Each circuit is a job of its own, and may have finished though the whole has failed.
        children = self._children(record, data or {}, len(tapes))
        if any(child and _status(child) in ("started", "running") for child in children):
            return None
        outcomes = []
        for child, tape in zip(children, tapes, strict=True):
            histogram = child and (data or {}).get(child["id"])
            if child and not histogram and _status(child) == "completed":
                child, histogram = self._read(child["id"])
            outcomes.append(self._outcome(child, histogram, tape))
        return outcomes

    @property
    def _is_debiased(self) -> bool:
        is_off = self._mitigation.get("debiasing", self._mitigation.get("debias")) is False
        return self._is_qpu and not is_off

    def _body(self, tapes: Sequence[QuantumScript]) -> dict[str, Any]:
        plugin = self._plugin
        plugin.reset(circuits_array_length=len(tapes))
        for index, tape in enumerate(tapes):
            # IonQ fails a circuit that has no gates.
            plugin.batch_apply(tape.operations or [qml.RZ(0.0, plugin.wires[0])], index)
        body = plugin.job | {"shots": tapes[0].shots.total_shots}
        for index, circuit in enumerate(body["input"].get("circuits", ())):
            circuit["name"] = _circuit_name(index)
        if self._is_qpu and self._mitigation:
            body["settings"] = body.get("settings", {}) | {"error_mitigation": self._mitigation}
        return body

    def _read(self, task: str) -> tuple[dict[str, Any], Any]:
        """A job's record, and its results if it has any."""
        job, sharpen = self._job(self._plugin.max_retries), self._plugin.sharpen
        job.manager.get(task, params={} if sharpen is None else {"sharpen": sharpen})
        record = job.manager.http_response_data
        return record, job.data.value if _status(record) == "completed" else None

    def _pages(self, **filters: str) -> Iterator[list[dict[str, Any]]]:
        manager = self._job(self._plugin.max_retries).manager
        while True:
            manager.get(params=filters)
            yield manager.http_response_data["jobs"]
            if not (cursor := manager.http_response_data.get("next")):
                return
            filters = filters | {"next": cursor}

    def _children(self, parent: dict[str, Any], data: dict[str, Any], count: int) -> list[Any]:
        """The record of each circuit's own job, or None where there is no telling which it is."""
        ids = parent.get("child_job_ids") or list(data)
        listed = {
            job["id"]: job for page in self._pages(parent_job_id=parent["id"]) for job in page
        }
        children = [listed.get(child) or self._read(child)[0] for child in ids]
        named = {child.get("name"): child for child in children}
        by_name = [named.get(_circuit_name(index)) for index in range(count)]
        is_named = len(named) == len(children) and any(by_name)
        if not is_named and len(children) != count and _status(parent) == "completed":
            raise ValueError(f"its result lists {len(children)} of its {count} circuits")
        if is_named:
            return by_name
        return children if len(children) == count else [None] * count

    def _outcome(self, record: dict[str, Any] | None, histogram: Any, tape: QuantumScript) -> Any:
        from pennylane_ionq.api_client import JobExecutionError

        status = _status(record) if record else "unknown"
        if histogram or status == "completed":
            return self._rows(histogram, tape)
        cause = ((record or {}).get("failure") or {}).get("message")
        reason = f"its status is {status}" + (f" ({cause})" if cause else "")
        error = JobExecutionError("Job failed")
        return Failure(reason, error=error, may_be_billed=status not in _ENDED)

    def _job(self, max_retries: int | None) -> Any:
        from pennylane_ionq.api_client import Job

        options = {name: getattr(self._plugin, name) for name in ("timeout", "retry_delay")}
        return Job(api_key=self._plugin.api_key, max_retries=max_retries, **options)

    def _rows(self, histogram: dict[str, float], tape: QuantumScript) -> np.ndarray:
        shots, width = tape.shots.total_shots, len(self._plugin.wires)
        shares = np.array(list(histogram.values()), float)
        if not self._is_qpu and self._plugin.noise_model in (None, "ideal"):
            # The ideal simulator takes no shots, and returns the exact distribution.
            shares = np.random.default_rng().multinomial(shots, shares / shares.sum()) / shots
        outcomes = (f"{int(key):0{width}b}"[::-1] for key in histogram)  # qubit 0 is the lowest bit
        rows = self.rows_from(dict(zip(outcomes, shares, strict=True)), shots)
        return rows[:, self._plugin.wires.indices(sampled_wires(tape))]


def _status(record: dict[str, Any]) -> str:
    return str(record["status"]).lower()


def _circuit_name(index: int) -> str:
    return f"pl-sparse circuit {index}"


def _two_gpi2(axis: Axis, wire: Hashable) -> list[Operator]:
    from pennylane_ionq.ops import GPI2

    polar, azimuth = angles(axis)
    return [GPI2(phase / (2 * pi), [wire]) for phase in (azimuth, azimuth + polar - pi)]
