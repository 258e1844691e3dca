"""IQM's machines, through pennylane-iqm and its client.

The plugin translates the gates, but does not run the jobs: it would give up on a queued one after
five minutes, and forget its id.
"""

from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

import numpy as np
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from ...core.errors import SparseError
from ...readers.sources import is_a
from ..jobs.meter import Limits
from .base import Failure, Provider, QueuedProvider, sampled_wires

# The plugin offers no public way to read these.
_PRIVATE_NAMES = (
    *("_server_url", "_poll_interval", "_options"),
    *("_optimize_layout", "_qubit_mapping", "_translate_circuit"),
)


def recognise(device: Device) -> Provider | None:
    return IQM(device) if is_a(device, "pennylane_iqm", "IQMDevice") else None


class IQM(QueuedProvider):
    task_noun = "IQM job"
    max_parallel = 10
    finds_tokens = False  # the client can neither label a job nor list them

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        if missing := [name for name in _PRIVATE_NAMES if not hasattr(device, name)]:
            raise SparseError(
                f"This version of pennylane-iqm lacks {', '.join(missing)}, which pl_sparse reads. "
                'Install one that it knows: pip install "pennylane-iqm==0.7.*".'
            )
        self.poll_interval = self.device._poll_interval

    def limits(self) -> Limits:
        return Limits(equal_shots=True)

    def hardware(self) -> str:
        # The path names the machine. A password is left out, and so is the choice of queue.
        url = urlsplit(self.device._server_url)
        path = url.path.removesuffix(":timeslot").rstrip("/")
        return f"iqm {url.netloc.rpartition('@')[2].removeprefix('cocos.')}{path}"

    def as_formerly_known(self) -> Provider:
        return Provider(self.device)

    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        device = self.device
        layout = {"qubit_mapping": device._qubit_mapping}
        if device._optimize_layout:
            layout["calibration_set_id"] = device.architecture.calibration_set_id
        circuits, shots = list(map(self._circuit, tapes)), tapes[0].shots.total_shots
        job = device.client.submit_circuits(
            circuits, shots=shots, options=device._options, **layout
        )
        return str(job.job_id)

    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any] | None:
        job = self.device.client.get_job(UUID(task))
        status = job.status.name.lower()
        if status in ("failed", "cancelled"):
            reason = f"its status is {status}, with the errors {job.data.errors}"
            return [Failure(reason, may_be_billed=True)] * len(tapes)
        if status != "completed":
            return None
        return [
            np.hstack([bits[f"bit_{column}"] for column in range(len(sampled_wires(tape)))])
            for bits, tape in zip(job.result(), tapes, strict=True)
        ]

    def _circuit(self, tape: QuantumScript) -> Any:
        """The plugin names a bit after its qubit, which a later process may choose otherwise."""
        circuit, qubits, wires = self.device._translate_circuit(tape)
        keys = {f"meas_{qubits[wire]}": f"bit_{column}" for column, wire in enumerate(wires)}
        for instruction in circuit.instructions:
            if instruction.name == "measure":
                instruction.args["key"] = keys[instruction.args["key"]]
        return circuit
