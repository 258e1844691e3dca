"""braket.aws.qubit: its limits, and the submitting of single tasks.

The plugin translates the gates, but its own batches are not used: they resubmit a task that timed
out while it still runs, and discard the results of a whole batch when one task fails.
"""

import os
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from botocore.exceptions import ClientError, NoCredentialsError, ParamValidationError
from braket.aws import AwsDevice, AwsDeviceType, AwsQuantumTask, AwsSession
from braket.circuits import Circuit
from braket.circuits.serialization import OpenQASMSerializationProperties, QubitReferenceType
from braket.device_schema import DeviceActionType
from braket.ir.openqasm import ProgramSet
from braket.pennylane_plugin import PRx
from pennylane.devices import Device
from pennylane.tape import QuantumScript

from ....core.checks import quote
from ....core.errors import InvalidValue
from ...circuits.capture import unrecorded
from ...jobs.meter import Limits
from ..base import Failure, QueuedProvider, sampled_wires
from .plugin import Plugin
from .results import read_task

_QPU_TASKS_IN_FLIGHT = 100  # a whole round joins the queue at once
_IONQ_GATE_SHOTS = 1_000_000  # in a task outside a reservation; the device's record omits it
_IONQ_DEBIASING_SHOTS = 2_500  # the least, where the device's record does not say
# Gates that leave |0> as it is, by the name under which a device offers them.
_IDLE_GATES = {
    "Identity": qml.Identity,
    "RZ": partial(qml.RZ, 0.0),
    "RX": partial(qml.RX, 0.0),
    "PRx": partial(PRx, 0.0, 0.0),
    "PauliZ": qml.Z,
}
# Errors that the service gives in place of making a task.
_REFUSALS = {
    "AccessDeniedException",
    "DeviceOfflineException",
    "DeviceRetiredException",
    "ServiceQuotaExceededException",
    "ValidationException",
}


class Cloud(Plugin, QueuedProvider):
    task_noun = "Braket task"
    demands_max_shots = named_in_version_1 = True
    keeps_own_errors = False
    private_names = (
        *Plugin.private_names,
        *("_device", "_run_kwargs", "_s3_folder", "_max_parallel", "_max_retries"),
        *("_poll_interval_seconds", "_poll_timeout_seconds"),
    )

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._aws: AwsDevice = self.device._device
        self._options = self.device._run_kwargs
        self._is_qpu = self._aws.type == AwsDeviceType.QPU
        self._is_pinned = self.device._verbatim or self._options.get("disable_qubit_rewiring")
        self.timeout = self.device._poll_timeout_seconds
        self.poll_interval = self.device._poll_interval_seconds
        self.max_retries = self.device._max_retries
        self.max_parallel = self.device._max_parallel or (
            _QPU_TASKS_IN_FLIGHT if self._is_qpu else AwsDevice.DEFAULT_MAX_PARALLEL
        )

    def prepare(self, probe: QuantumScript) -> None:
        super().prepare(probe)
        self._qubits = {wire: place for place, wire in enumerate(self.device.wires)}
        graph = getattr(getattr(self._aws.properties, "paradigm", None), "connectivity", None)
        if not self._is_pinned or graph is None or not graph.connectivityGraph:
            return
        real = {int(q) for key, near in graph.connectivityGraph.items() for q in (key, *near)}
        # The plugin numbers wires from 0 by their place, and IQM numbers its qubits from 1.
        if not {self._qubits[wire] for wire in probe.wires} <= real:
            if not set(probe.wires) <= real:
                raise InvalidValue(
                    f"The layout is pinned, and {self._aws.name} has the qubits "
                    f"{quote(sorted(real))}, but the run uses the wires {quote(list(probe.wires))}."
                    " Label the device's wires with those numbers, or measure fewer with wires=."
                )
            self._qubits = {wire: int(wire) for wire in probe.wires}

    def limits(self) -> Limits:
        """What the service enforces. The SDK checks none of it before submitting."""
        service = self._aws.properties.service
        reserved = self._options.get("reservation_arn") or (
            os.getenv("AMZN_BRAKET_RESERVATION_DEVICE_ARN") == self._aws.arn
        )
        # Older schemas lack the fields that are read with getattr.
        least, most = (reserved and getattr(service, "reservationShotsRange", None)) or (
            service.shotsRange
        )
        if self._is_debiased:
            provider = getattr(self._aws.properties, "provider", None)
            schemes = (getattr(provider, "errorMitigation", None) or {}).values()
            least = max(least, *[s.minimumShots for s in schemes] or [_IONQ_DEBIASING_SHOTS])
        limits = Limits(max(least, 1), most, max_circuits_per_job=1, equal_shots=True)
        sets = self._aws.properties.action.get(DeviceActionType.OPENQASM_PROGRAM_SET)
        # The SDK drops device_parameters from a program set.
        has_sets = sets and sets.maximumExecutables and sets.maximumTotalShots
        if has_sets and not self._options.get("device_parameters"):
            limits = replace(
                limits,
                max_circuits_per_job=sets.maximumExecutables,
                max_shots_per_job=sets.maximumTotalShots,
                min_shots_per_job=getattr(sets, "minimumTotalShots", None) or 1,
            )
        if "/ionq/" not in self._aws.arn or reserved:
            return limits
        # Y takes one gate more than the probe's axis.
        gates = len(self._circuit(self._probe).instructions) + len(sampled_wires(self._probe))
        if gates * least > _IONQ_GATE_SHOTS:
            raise InvalidValue(
                f"A task on {self._aws.name} needs at least {least:,} shots, and with up to "
                f"{gates:,} gates that passes IonQ's limit of {_IONQ_GATE_SHOTS:,} gate-shots. "
                "Shorten the circuit, or run it in a reservation."
            )
        return limits.tightened(max_shots_per_job=_IONQ_GATE_SHOTS // gates)

    def hardware(self) -> str:
        return self._aws.arn

    def placement(self, recorded: Any) -> Any:
        if not self._is_pinned:
            return None
        return {"pinned to": sorted(self._qubits[wire] for wire in self._probe.wires)}

    def noise(self) -> dict[str, Any]:
        return super().noise() | {"mitigated": self._is_debiased or None}

    def dependent_shots(self) -> str:
        if not self._is_debiased:
            return ""
        return (
            "IonQ's debiasing merges variants of a circuit, and does not give independent shots; "
            "create the device without errorMitigation"
        )

    def loose_layout(self) -> str:
        if self._is_pinned or not self._is_qpu:
            return ""
        return (
            "Braket may place each circuit on other qubits; create the device with "
            "disable_qubit_rewiring=True or verbatim=True, or pass the rates as readout="
        )

    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        circuits = [self._circuit(tape) for tape in tapes]
        task = circuits[0] if len(circuits) == 1 else self._program_set(circuits)
        # The SDK has no argument for the token, and boto3 would make up a new one on each call.
        session = copy(self._aws.aws_session)
        session.create_quantum_task = partial(session.create_quantum_task, clientToken=token)
        shots = sum(tape.shots.total_shots for tape in tapes)
        arn, folder = self._aws.arn, self._folder()
        return AwsQuantumTask.create(session, arn, task, folder, shots, **self._options).id

    def find(self, tapes: Sequence[QuantumScript], token: str, sent: float) -> str:
        # Braket answers a token that it knows with the task that it made then.
        return self.submit(tapes, token)

    def was_refused(self, error: Exception) -> bool:
        if isinstance(error, ClientError):
            return error.response.get("Error", {}).get("Code") in _REFUSALS
        return isinstance(error, NoCredentialsError | ParamValidationError)

    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any] | None:
        records = read_task(self._aws.aws_session, task, len(tapes))
        if records is None:
            return None
        return [
            record if isinstance(record, Failure) else self._rows(record, tape)
            for record, tape in zip(records, tapes, strict=True)
        ]

    def track(self, task: str, circuits: int, shots: int, failed: bool) -> None:
        tracker = self.device.tracker
        if tracker.active:
            tracker.update(**{"braket_failed_task_id" if failed else "braket_task_id": task})
            tracker.update(executions=circuits, shots=shots)
            tracker.record()

    @property
    def _is_debiased(self) -> bool:
        parameters = self._options.get("device_parameters") or {}
        return bool(dict(parameters).get("errorMitigation"))

    def _folder(self) -> tuple[str, str]:
        """Where the results go, as `AwsDevice.run` chooses it."""
        if self.device._s3_folder:
            return self.device._s3_folder
        if uri := os.getenv("AMZN_BRAKET_TASK_RESULTS_S3_URI"):
            return AwsSession.parse_s3_uri(uri)
        return self._aws.aws_session.default_bucket(), "tasks"

    def _circuit(self, tape: QuantumScript) -> Circuit:
        # Braket measures the qubits that have a gate. Unless pinned, those must leave no gaps.
        busy = {wire for gate in tape.operations for wire in gate.wires}
        needed = sampled_wires(tape) if self._is_pinned else self.device.wires
        offered = self.device.capabilities.operations
        idle = next((gate for name, gate in _IDLE_GATES.items() if name in offered), qml.Identity)
        with unrecorded():
            gates = [*tape.operations, *(idle([wire]) for wire in needed if wire not in busy)]
            circuit = self.device.apply(gates, apply_identities=False)
        moves = {self.device.wires.index(wire): qubit for wire, qubit in self._qubits.items()}
        if any(place != qubit for place, qubit in moves.items()):
            circuit = Circuit().add_circuit(circuit, target_mapping=moves)
        return Circuit().add_verbatim_box(circuit) if self.device._verbatim else circuit

    def _program_set(self, circuits: list[Circuit]) -> ProgramSet:
        # The SDK's own program sets ignore disable_qubit_rewiring.
        physical = OpenQASMSerializationProperties(QubitReferenceType.PHYSICAL)
        options = {
            "serialization_properties": physical if self._is_pinned else None,
            "gate_definitions": self._options.get("gate_definitions"),
        }
        return ProgramSet(programs=[circuit.to_ir(**options) for circuit in circuits])

    def _rows(self, record: dict[str, Any], tape: QuantumScript) -> np.ndarray:
        rows = record.get("measurements") or self.rows_from(
            record["measurementProbabilities"], tape.shots.total_shots
        )
        measured = list(record["measuredQubits"])
        columns = [measured.index(self._qubits[wire]) for wire in sampled_wires(tape)]
        return np.reshape(rows, (-1, len(measured)))[:, columns]
