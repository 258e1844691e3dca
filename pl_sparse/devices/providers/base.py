"""The interface to a provider: limits, identity, submitting and collecting.

The defaults are those for a plugin of which nothing is known. It may charge, it may place each
circuit on other qubits, and an error from it may leave a paid job running.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.measurements import SampleMP, Shots
from pennylane.tape import QuantumScript

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..circuits.rotations import GateSet, standard_gates
from ..jobs.meter import Limits

# Where plugins keep the name of the machine that they send their jobs to.
_TARGET_ATTRIBUTES = ("target", "backend", "backend_name", "device_arn", "device_name", "machine")
# In shots. It admits a frequency printed to six decimals, of up to 100,000 shots.
_COUNT_TOLERANCE = 0.051


class Provider:
    """A device that answers when it is called."""

    is_local = False  # known to be a simulator on this machine, and so free
    demands_max_shots = False  # whether a run without that cap is refused, not just warned of
    bills_at_once = True  # whether a call itself can spend money, unless the device is local
    named_in_version_1 = False  # whether version 1 journals say that they were made on it
    pauli_only = False
    takes_preprocessed = False  # whether `execute` runs its tapes, in place of `qml.execute`
    has_every_rotation = False  # so that preprocessing changes only the user's gates

    def __init__(self, device: Device) -> None:
        self.device: Any = device
        self.name: str = device.name

    def takes_any_axis(self) -> bool:
        """Whether it is known to measure more than Pauli axes. Of an unknown plugin it is not."""
        return type(self) is not Provider and not self.pauli_only

    def may_block(self) -> bool:
        """Whether a run may have to wait in a queue, with no way to come back for its jobs."""
        return not self.is_local

    def own_shots(self) -> int | None:
        """The shots that the device was made with, which no run uses."""
        return Shots(getattr(self.device, "shots", None)).total_shots

    def gate_set(self) -> GateSet:
        """The gates that turn a measurement axis to +Z."""
        return standard_gates

    def check_width(self, width: int) -> None:
        """Refuse a circuit on so many wires, before it is preprocessed."""

    def prepare(self, probe: QuantumScript) -> None:
        """Study a preprocessed tape that is typical of the run, and refuse what cannot work."""

    def limits(self) -> Limits:
        """What one job may hold. A job must be what the provider bills and answers as one."""
        plugin = getattr(self.device, "target_device", None)
        if plugin is None or self.is_local:
            return Limits()
        # PennyLane hands a legacy plugin only batches of equal shots, and by default that plugin
        # runs a batch one circuit at a time.
        loops = type(plugin).batch_execute.__module__.startswith("pennylane.")
        return Limits(max_circuits_per_job=1) if loops else Limits(equal_shots=True)

    def hardware(self) -> str | None:
        """The machine's name. Local simulators have none, which makes them interchangeable."""
        if self.is_local:
            return None
        targets = (getattr(self.device, attribute, None) for attribute in _TARGET_ATTRIBUTES)
        names = (getattr(target, "name", target) for target in targets)
        return " ".join([self.name, *(name for name in names if isinstance(name, str))])

    def noise(self) -> dict[str, Any]:
        """The settings by which the samples differ from those of an ideal simulator."""
        return {"readout_prob": getattr(self.device, "readout_err", None) or None}

    def as_formerly_known(self) -> "Provider | None":
        """What describes this device as journals up to version 2 did, if that differs."""
        return None

    def placement(self, recorded: Any) -> Any:
        """Where on the machine the run takes place, as JSON; `recorded` is a journal's answer."""

    def dependent_shots(self) -> str:
        """A setting by which replies are not independent shots, with its remedy; or nothing."""
        return ""

    def loose_layout(self) -> str:
        """Why a calibration may be read on other qubits than the circuit; or nothing."""
        if self.is_local:
            return ""
        return f"{self.name} may place each circuit on other qubits; pass the rates as readout="

    def known_doubt(self, calibrates: bool) -> str:
        """Why a run here cannot be certified, as far as that is known before any job."""
        if doubt := self.dependent_shots():
            return doubt
        loose = self.loose_layout() if calibrates else ""
        return loose and loose_calibration(loose)

    def execute(self, tapes: Sequence[QuantumScript]) -> Sequence[Any]:
        """The device's results for preprocessed tapes."""
        return self.device.execute(tapes)

    def explain(self, error: Exception) -> str | None:
        """Advice on an error whose own message gives no clue."""
        return None


class Failure(NamedTuple):
    """Why a circuit gave no result, whether to try it again, and the plugin's own error."""

    reason: str
    retryable: bool = False
    error: Exception | None = None
    may_be_billed: bool = False  # otherwise the provider waives the shots of a failed circuit


class QueuedProvider(Provider, ABC):
    """A service that gives each task an id, by which another process can collect it."""

    task_noun: str
    max_parallel = 1
    max_retries = 0
    poll_interval = 0.2  # seconds; a queue takes minutes
    timeout = inf
    finds_tasks = True  # whether an id means anything to another process
    finds_tokens = True  # whether `find` works
    listing_delay = 10.0  # seconds within which a task that has arrived is taken to be found
    keeps_own_errors = True  # whether the plugin's errors are raised as they are, with a note
    doubt = ""  # set on finding, during a run, that its replies cannot be certified

    def may_block(self) -> bool:
        return not self.finds_tasks

    def prepare(self, probe: QuantumScript) -> None:
        self._probe = probe  # a service's limits and layout depend on the circuit

    def is_ready(self, task: str) -> bool:
        """Whether `collect` would return without waiting for the queue."""
        return True

    @abstractmethod
    def submit(self, tapes: Sequence[QuantumScript], token: str) -> str:
        """Send preprocessed tapes of equal shots as one task, and return its id."""

    @abstractmethod
    def collect(self, task: str, tapes: Sequence[QuantumScript]) -> Sequence[Any] | None:
        """None while the task may still run; then each tape's result or `Failure`.

        An error means that the task could not be read, and never that it failed.
        """

    def find(self, tapes: Sequence[QuantumScript], token: str, sent: float) -> str | None:
        """The id of the task that was submitted with `token` at the time `sent`, if there is one.

        An error means that the service could not say.
        """
        raise NotImplementedError

    def was_refused(self, error: Exception) -> bool:
        """Whether this error from `submit` shows that no task was made."""
        return False

    def track(self, task: str, circuits: int, shots: int, failed: bool) -> None:
        tracker = self.device.tracker
        if tracker.active:
            tracker.update(batches=1, executions=circuits, shots=shots)
            tracker.record()

    def rows_from(self, frequencies: Mapping[str, float], shots: int) -> np.ndarray:
        """The shots behind the frequencies of bitstrings, grouped by outcome."""
        counts = np.array(list(frequencies.values()), float) * shots
        whole = np.rint(counts).astype(int)
        if whole.sum() != shots or np.abs(counts - whole).max() > _COUNT_TOLERANCE:
            self.doubt = (
                f"{self.name} returned probabilities that are not counts of the {shots:,} shots "
                "taken; turn off the provider's error mitigation, or use another device"
            )
        rows = np.repeat([list(map(int, outcome)) for outcome in frequencies], whole, axis=0)
        surplus = np.linspace(0, len(rows), max(len(rows) - shots, 0), endpoint=False)
        return np.delete(rows, surplus.astype(int), axis=0)


def loose_calibration(cause: str) -> str:
    return f"the readout calibration needs one layout for the whole run, and {cause}"


def is_refusal(http_status: object) -> bool:
    """Whether a service that answers with this status has turned the request down."""
    return isinstance(http_status, int) and 400 <= http_status < 500 and http_status != 408


def sampled_wires(tape: QuantumScript) -> list[Hashable]:
    """The wires of the tape's measurement, which must still be one joint sample."""
    first, *others = tape.measurements
    if others or not isinstance(first, SampleMP) or first.obs is not None:
        raise InvalidValue(
            f"A transform replaced the measurement by {quote(tape.measurements)}, which cannot "
            "be read on this device. Remove that transform."
        )
    return list(first.wires)


def device_transforms(device: Any) -> qml.CompilePipeline:
    """The transforms that the user applied to the device itself, as in qml.add_noise(device)."""
    if not hasattr(device, "original_device"):
        return qml.CompilePipeline()
    pipeline = device_transforms(device.original_device)
    pipeline.add_transform(device.transform, *device.targs, **device.tkwargs)
    return pipeline
