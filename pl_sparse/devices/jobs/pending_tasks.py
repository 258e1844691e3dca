"""The tasks that are submitted and not yet read, kept in a file beside the journal.

A resumed run waits for these instead of paying for them again. A task leaves the list just before
its rows enter the journal: a crash in between costs that task, whereas the other order could count
its rows twice and void the certificate. For the same reason a doubt about those rows is stored
before they are. Its token enters the list before a task is sent, since the reply may never come.
"""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import numpy as np

from ...core.checks import of_type, whole_number
from ...core.errors import InvalidValue
from ...core.files import open_regular, write_atomically
from ...runtime.protocol.requests import CalibrationRequest, MeasurementRequest

_FORMAT = "pl-sparse pending tasks"
_VERSION = 3
_SAME_AXIS = 1e-12  # normalising an axis again moves its last digits


@dataclass(frozen=True)
class PendingTask:
    """A task under our own `token`. Its `id` is None until the provider's reply has come."""

    token: str
    id: str | None
    entries: list[dict]
    circuits: tuple[MeasurementRequest, ...]
    sent: int = 0  # in seconds since 1970; it bounds the search for a token
    failed_before: tuple[str, ...] = ()  # the ids of earlier attempts at these circuits

    @classmethod
    def of(cls, token: str, asked: Iterable[tuple[MeasurementRequest, int]]) -> "PendingTask":
        """Made from the stored form, so that a resumed run sends the very same circuits."""
        entries = [
            {"axes": r.axes.tolist(), "shots": s, "calibration": isinstance(r, CalibrationRequest)}
            for r, s in asked
        ]
        return cls(token, None, entries, tuple(map(_request, entries)), int(time.time()))

    @property
    def shots(self) -> int:
        return sum(circuit.shots for circuit in self.circuits)


class PendingTasks:
    """Without a journal, the list lasts as long as the sampler."""

    def __init__(self, journal: Path | None = None, keeps_tasks: bool = True) -> None:
        self._journal, self._keeps_tasks = journal, keeps_tasks
        self._path = journal and journal.with_name(journal.name + ".tasks")
        self._tasks: dict[str, PendingTask] = {}
        self._doubt = ""
        self.unrun = 0  # shots that were billed, and that the provider says it did not run
        self._run: str | None = None

    def read(self) -> list[PendingTask]:
        """The tasks. The run holds the journal's lock by the time that it calls this."""
        try:
            if self._journal and self._run is None:
                self._load(self._journal)
        except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            raise InvalidValue(
                f"{self._path} should list the tasks that may still be running, but cannot be "
                f"read ({error}). Once they have ended, delete it and repeat the call."
            ) from None
        return list(self._tasks.values())

    @property
    def doubt(self) -> str:
        """Why some of the run's replies cannot be certified, if that was ever noticed."""
        self.read()
        return self._doubt

    def put(self, task: PendingTask, doubt: str = "") -> None:
        self._tasks[task.token] = task
        self._save(doubt)

    def remove(self, token: str, doubt: str = "") -> None:
        self._tasks.pop(token, None)
        self._save(doubt)

    def _load(self, journal: Path) -> None:
        with open_regular(journal, "rb") as file:
            # The header and the first record, which describes the circuit and the device.
            run = sha256(file.readline().strip() + file.readline().strip()).hexdigest()
        if self._path and self._path.exists():
            with open_regular(self._path, "rb") as file:
                stored = json.load(file)
            if stored["format"] != _FORMAT or stored["version"] not in (1, 2, _VERSION):
                raise ValueError(f"this pl_sparse reads up to version {_VERSION} of {_FORMAT!r}")
            if stored["run"] == run:
                is_old = stored["version"] == 1  # its keys are ids
                self._doubt = "" if is_old else of_type("doubt", stored["doubt"], str, "text")
                self.unrun = whole_number("unrun", stored.get("unrun", 0), minimum=0)
                for token, task in stored["tasks"].items():
                    name = token if is_old else task["id"]
                    circuits = tuple(map(_request, task["circuits"]))
                    name = of_type("id", name, str | None, "text")
                    sent = whole_number("sent", task.get("sent", 0), minimum=0)
                    failed = tuple(map(str, task.get("failed_before", ())))
                    self._tasks[token] = PendingTask(
                        token, name, task["circuits"], circuits, sent, failed
                    )
        self._run = run

    def _save(self, doubt: str) -> None:
        self._doubt = self._doubt or doubt
        kept = self._tasks.values() if self._keeps_tasks else ()
        tasks = {
            task.token: {"id": task.id, "sent": task.sent, "circuits": task.entries}
            | ({"failed_before": task.failed_before} if task.failed_before else {})
            for task in kept
        }
        if self._path and (tasks or self._doubt or self.unrun):
            stored = {"format": _FORMAT, "version": _VERSION, "run": self._run}
            text = json.dumps({**stored, "doubt": self._doubt, "unrun": self.unrun, "tasks": tasks})
            write_atomically(self._path, text.encode())
        elif self._path:
            self._path.unlink(missing_ok=True)


def same_setting(first: MeasurementRequest, second: MeasurementRequest) -> bool:
    return (
        isinstance(first, CalibrationRequest) == isinstance(second, CalibrationRequest)
        and first.axes.shape == second.axes.shape
        and bool(np.abs(first.axes - second.axes).max() < _SAME_AXIS)
    )


def _request(entry: dict) -> MeasurementRequest:
    kind = CalibrationRequest if entry["calibration"] else MeasurementRequest
    return kind(entry["axes"], whole_number("shots", entry["shots"]))
