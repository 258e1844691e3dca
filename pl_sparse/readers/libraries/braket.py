"""Braket's results. They name the qubit of each column, and the lowest is taken to be qubit 0."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..sources import is_a


class Task(NamedTuple):
    qubits: Any
    samples: Any  # None where the device gave only probabilities
    probabilities: Any
    shots: Any


def tasks(data: Any) -> list[Task] | None:
    """What each circuit of a result gave. None if `data` is no such result."""
    if is_a(data, "braket", "ProgramSetQuantumTaskResult", "CompositeEntry"):
        return [task for entry in data.entries for task in tasks(entry) or ()]
    if is_a(data, "braket", "ProgramSetExecutableFailure"):
        raise InvalidValue(
            f"A circuit of this Braket program set failed: {quote(data.failureMetadata)}. Pair "
            "each of the other entries with its basis."
        )
    # From probabilities the SDK makes up rows by rounding, which would pass for shots.
    if is_a(data, "braket", "MeasuredEntry"):
        samples = data.measurements if data.measurements_from_device else None
        return [Task(data.measured_qubits, samples, data.probabilities, len(data.measurements))]
    if is_a(data, "braket", "GateModelQuantumTaskResult"):
        samples = None if data.measurements_copied_from_device is False else data.measurements
        shots = getattr(data.task_metadata, "shots", None)
        return [Task(data.measured_qubits, samples, data.measurement_probabilities, shots)]
    if isinstance(data, Mapping) and "measuredQubits" in data:  # a task's results.json
        metadata = data.get("taskMetadata")
        shots = metadata.get("shots") if isinstance(metadata, Mapping) else None
        samples, chances = data.get("measurements") or None, data.get("measurementProbabilities")
        return [Task(data["measuredQubits"], samples, chances, shots)]
    return None


def measured_qubits(task: Task, n: int) -> list[int]:
    """The qubit of each column, once the task is known to hold shots of n qubits."""
    has_shots = isinstance(task.probabilities, Mapping) and isinstance(task.shots, int)
    if task.samples is None and not (has_shots and task.shots):
        raise InvalidValue(
            "This Braket result holds no shots, or does not say how many. Run the task with "
            "shots > 0, and pass its whole result."
        )
    qubits = list(task.qubits) if isinstance(task.qubits, list | tuple) else []
    if not all(hasattr(q, "__index__") for q in qubits) or not len(set(qubits)) == len(qubits) == n:
        raise InvalidValue(
            f"The task measured the qubits {quote(task.qubits)}, but the basis has {n}. Give an "
            "axis for each, lowest qubit first. Braket leaves out a qubit that no gate touches."
        )
    return [int(qubit) for qubit in qubits]
