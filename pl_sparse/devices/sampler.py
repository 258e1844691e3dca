"""The callable that answers a learner's rounds with samples from a PennyLane device."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pennylane.devices import Device

from ..certificate.voiding import estimate_only
from ..core.checks import of_type, quote
from ..core.errors import InvalidType, InvalidValue, warn
from ..runtime.collector import Collector
from ..runtime.folder.sampler import Folder
from ..runtime.progress import Progress
from ..runtime.protocol.budget import Account
from ..runtime.protocol.history import Bill, Step
from ..runtime.protocol.requests import MeasurementRequest, checked_round, has_calibration
from ..runtime.repeated_replies import RepeatDetector
from ..runtime.sampler import OnBill, Sampler
from .binding import bind, meter_for, named_provider
from .circuits.compiler import Compiler
from .circuits.recording import read_circuit, read_wires
from .identity import JournalStart, journal_start, run_fingerprint
from .jobs.direct import Executor
from .jobs.meter import DeviceMeter
from .jobs.pending_tasks import PendingTasks
from .jobs.prices import Prices
from .jobs.task_queue import RoundOfTasks
from .jobs.through_folder import exchange_round
from .providers.base import QueuedProvider
from .providers.folder import FolderProvider


class CircuitSampler(Sampler):
    """Answers rounds with a compiler's circuits."""

    _meter: DeviceMeter
    _calibrates = True

    def __init__(
        self, compiler: Compiler, meter: DeviceMeter, notices: Iterable[str] = (), wait: bool = True
    ) -> None:
        """`notices` are warnings for the moment before the first job, if there ever is one."""
        self._compiler, self._provider, self._meter = compiler, compiler.provider, meter
        self._takes_any_axis = self._provider.takes_any_axis()
        self._notices, self._warned = list(notices), set[str]()
        self._wait = checked_wait(wait)
        if not wait and self._provider.may_block():
            self._notices.append(
                f"A later call cannot find the jobs of {self._provider.name}, so this one waits "
                "for them despite wait=False. A ps.Folder reaches any machine without waiting."
            )
        self._pending = PendingTasks()
        self._journal: JournalStart | None = None
        self._path: Path | None = None
        # How much of the meter's total belongs to each journal.
        self._spent_on: defaultdict[Path | None, float] = defaultdict(float)
        self._repeats = RepeatDetector()
        self._calls = 0

    @property
    def wires(self) -> tuple[Hashable, ...]:
        """The measured wires, in the order of the columns."""
        return self._compiler.wires

    @property
    def device(self) -> Device:
        """The device that the circuits run on."""
        return self._compiler.device

    def __call__(self, requests: Sequence[MeasurementRequest]) -> list[np.ndarray]:
        """One (rows, n) uint8 array of bits for each request."""
        try:
            round_ = checked_round(requests)
        except InvalidType:
            raise InvalidType(
                f"A sampler takes a list of MeasurementRequests, but got {quote(requests)}."
            ) from None
        if isinstance(self._provider, FolderProvider):
            self._provider.folder(round_)
        self._journal_path(None)
        step = Step("round", round_, number=self._calls)
        self._calls += 1
        collector = Collector(step, None, self._repeats, Progress(False))
        self._measure(collector, Account(), lambda bill: None)
        collector.raise_refusal()
        return collector.replies(round_)

    def __repr__(self) -> str:
        return f"<DeviceSampler: {len(self.wires)} wires on {self._provider.name}>"

    def _measure(self, collector: Collector, account: Account, on_bill: OnBill) -> None:
        requests = collector.requests
        # What another sampler spent on this run counts here too.
        if (elsewhere := account.price - self._spent_on[self._path]) > 0:
            self._meter.spent += elsewhere
            self._spent_on[self._path] = account.price
        for request in requests:
            self._compiler.check_request(request)
        self._warn(has_calibration(requests))

        def charged(bill: Bill) -> None:
            self._spent_on[self._path] += bill.price or 0.0
            on_bill(bill)

        self._meter.on_charge = charged
        compiler, provider, meter = self._compiler, self._provider, self._meter
        if isinstance(provider, FolderProvider):
            exchange_round(compiler, provider, meter, collector, account)
            return
        if isinstance(provider, QueuedProvider):
            runner: Any = RoundOfTasks(compiler, provider, meter, self._pending, self._wait)
        else:
            runner = Executor(compiler, meter)
        for batch in runner.run(requests, account):
            collector.take_pieces((piece.request, piece.shots, rows) for piece, rows in batch)
            self._warn()

    def _journal_path(self, given: Path | None) -> Path | None:
        if isinstance(self._provider, FolderProvider):
            return self._provider.folder._journal_path(given)
        if given is None and not self._wait:
            raise InvalidValue(
                "wait=False needs a journal, in which the same call later finds what it sent. "
                'Pass one, as in journal="run.journal", to ps.learn, ps.verify or ps.run.'
            )
        return given

    def _use_journal(self, path: Path) -> dict[str, Any]:
        """List the tasks in flight beside this journal, so that a resumed run finds them."""
        self._journal, self._path = journal_start(path), path.resolve()
        if isinstance(self._provider, QueuedProvider):
            self._pending = PendingTasks(path, self._provider.finds_tasks)
        return self._fingerprint()

    def _fingerprint(self) -> dict[str, Any]:
        return run_fingerprint(self._compiler, self._journal)

    def _doubt(self, calibrated: bool) -> str:
        stored = self._journal.calibration_doubt if calibrated and self._journal else ""
        return self._provider.known_doubt(calibrated) or self._pending.doubt or stored

    def _warn(self, calibrating: bool = False) -> None:
        doubt = self._doubt(calibrating)
        for notice in [*self._notices, *([estimate_only(doubt)] if doubt else [])]:
            if notice not in self._warned:
                warn(notice)
                self._warned.add(notice)


def checked_wait(wait: object) -> bool:
    return bool(of_type("wait", wait, bool | np.bool_, "True or False"))


class DeviceSampler(CircuitSampler):
    """Measures the state that a circuit prepares, along the axes that each request names.

    Call it with a list of `MeasurementRequest`, or pass it to `run`. It adds only single-qubit
    gates to the circuit. Column `i` of every reply is `wires[i]`. A reply may have fewer rows than
    shots, and its rows may be grouped by outcome.

    Args:
        circuit: A quantum function, a tape, an operator, a QNode, a Qiskit `QuantumCircuit` or
            OpenQASM text. Its terminal measurements are ignored. A QNode keeps its transforms,
            noise model and mid-circuit settings.
        device: Where to run it. By default the QNode's device, or else lightning.qubit.
        wires: The wires to measure, in order. By default the device's, or else the circuit's.
        args: The positional arguments of a quantum function or QNode.
        kwargs: Its keyword arguments.
        prices: The provider's `Prices`.
        max_price: The most that this sampler may spend at those prices.
        min_shots_per_circuit: Shorter requests are padded to this.
        max_shots_per_circuit: Longer requests are split.
        max_circuits_per_job: The most circuits that are sent at once.
        max_shots_per_job: The most shots, over all circuits, that are sent at once.
        wait: False makes `run` raise `Pending` instead of waiting for a queue. It needs a journal.

    Raises:
        SparseError: The device cannot sample this circuit, or an argument is unusable.

    >>> import pennylane as qml
    >>> sampler = DeviceSampler(qml.X("b"), wires=["a", "b"])
    >>> sampler([MeasurementRequest("ZZ", 2)])[0].tolist()
    [[0, 1], [0, 1]]
    """

    def __init__(
        self,
        circuit: Any,
        device: Device | Folder | None = None,
        *,
        wires: Iterable[Hashable] | None = None,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        prices: Prices | None = None,
        max_price: float | None = None,
        min_shots_per_circuit: int | None = None,
        max_shots_per_circuit: int | None = None,
        max_circuits_per_job: int | None = None,
        max_shots_per_job: int | None = None,
        wait: bool = True,
    ) -> None:
        preparation = read_circuit(circuit, args, kwargs)
        labels = None if wires is None else read_wires(wires)
        compiler = bind(preparation, named_provider(preparation, device), labels)
        meter = meter_for(
            compiler.provider,
            prices,
            max_price,
            min_shots_per_circuit=min_shots_per_circuit,
            max_shots_per_circuit=max_shots_per_circuit,
            max_circuits_per_job=max_circuits_per_job,
            max_shots_per_job=max_shots_per_job,
        )
        super().__init__(compiler, meter, wait=wait)
