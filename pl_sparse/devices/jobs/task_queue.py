"""Runs a round as tasks in a provider's queue.

Three rules protect the user's money. A circuit is submitted again only once the service has said
that it failed, or that it has no task under its token. After any trouble nothing new is submitted,
but the tasks in flight are waited for and handed over before the error is raised. And a task that
is left running stays on the list of pending tasks, from where the next call takes it up. A run
that does not wait leaves them all there, as soon as a pass over them brings nothing new.
"""

import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any
from uuid import uuid4

from pennylane.tape import QuantumScript

from ...core.errors import InvalidValue, Pending, SparseError
from ...runtime.journal.logfile import UnwritableJournal
from ...runtime.protocol.budget import Account
from ...runtime.protocol.requests import MeasurementRequest
from ..circuits.compiler import Compiled, Compiler
from ..providers.base import Failure, QueuedProvider
from .admission import admit
from .meter import Batch, DeviceMeter, Job, Piece
from .pending_tasks import PendingTask, PendingTasks, same_setting

_MAX_POLL_ERRORS = 5  # in a row, for one task: enough to outlast a hiccup, but not an outage
_SEARCH_PAUSES = (1, 5)  # in poll intervals, before each search for a task whose reply was lost
_PATIENCE = 0.05  # a pause between polls may be this share of the time waited so far
_LONGEST_PAUSE = 30.0  # seconds
_MAX_NAMED = 10  # tasks in one error message


@dataclass
class _Flight:
    """A task. A piece is None where a task taken up again holds a circuit of no use."""

    task: PendingTask
    pieces: Sequence[Piece | None]
    circuits: list[Compiled]
    started: float = field(default_factory=time.monotonic)
    poll_errors: int = 0

    @property
    def tapes(self) -> list[QuantumScript]:
        return [circuit.tape for circuit in self.circuits]


class RoundOfTasks:
    def __init__(
        self,
        compiler: Compiler,
        provider: QueuedProvider,
        meter: DeviceMeter,
        pending: PendingTasks,
        wait: bool,
    ) -> None:
        self._compiler, self._provider = compiler, provider
        self._meter, self._pending = meter, pending
        self._waits = wait or not provider.finds_tasks
        self._noun = provider.task_noun
        self._waiting: deque[tuple[Job, tuple[str, ...]]] = deque()
        self._flying: dict[str, _Flight] = {}
        self._troubles: list[str] = []
        self._cause: Exception | None = None

    def run(self, requests: Sequence[MeasurementRequest], account: Account) -> Iterator[Batch]:
        self._requests = requests
        owed, started = [request.shots for request in requests], time.monotonic()
        try:
            account = self._take_up_pending(owed, account)
            if given_up := self._plan(owed, account):
                yield given_up
            while self._submit_some():
                flights = list(self._flying.items())
                for name, flight in flights:
                    if batch := self._poll(name, flight):
                        yield batch
                if len(self._flying) == len(flights):
                    if not self._waits and not any(flight.poll_errors for _, flight in flights):
                        break
                    pause = min(_PATIENCE * (time.monotonic() - started), _LONGEST_PAUSE)
                    time.sleep(max(pause, self._provider.poll_interval))
        except BaseException as error:
            if self._flying:
                error.add_note(f"These {self._noun}s may still run: {', '.join(self._flying)}.")
            raise
        if self._troubles:
            unnamed = len(self._troubles) - _MAX_NAMED
            more = [f"{unnamed} more tasks had trouble."] if unnamed > 0 else []
            if self._flying:
                more.append(f"These {self._noun}s still run: {_listed(self._flying)}.")
            report = " ".join(self._troubles[:_MAX_NAMED] + more)
            if self._cause is not None and self._provider.keeps_own_errors:
                self._cause.add_note(report)
                raise self._cause
            raise SparseError(report) from self._cause
        if self._flying:
            unsent = f" {len(self._waiting):,} more will follow them." * bool(self._waiting)
            raise Pending(
                f"The run waits for these {self._noun}s: {_listed(self._flying)}.{unsent} Repeat "
                "the same call later, with the same journal. It collects them and goes on, and "
                "sends nothing twice.",
                self._flying,
            )

    def _take_up_pending(self, owed: list[int], account: Account) -> Account:
        """Wait for the tasks that an interrupted call left. Their shots are taken off `owed`."""
        shots, unanswered = account.shots, account.unanswered
        for task in self._pending.read():
            rest = list(owed)
            pieces = [self._claim(circuit, rest) for circuit in task.circuits]
            if not any(pieces):
                continue
            flight = _Flight(task, pieces, self._compile(task))
            if task.id is not None:
                self._flying[task.id] = flight
                unanswered -= task.shots
            elif name := self._recover(flight):
                paid = self._register(name, flight)
                shots, unanswered = shots + task.shots - paid, unanswered - paid
            else:
                continue
            owed[:] = rest
        return account._replace(shots=shots, unanswered=max(unanswered, 0))

    def _recover(self, flight: _Flight) -> str | None:
        """The id of a task that an earlier call sent with no reply, unless it never arrived."""
        task, provider = flight.task, self._provider
        try:
            name = provider.find(flight.tapes, task.token, task.sent)
            if name is None and (early := task.sent + provider.listing_delay - time.time()) > 0:
                time.sleep(min(early, provider.listing_delay))
                name = provider.find(flight.tapes, task.token, task.sent)
        except Exception as error:
            self._note(
                f"The {self._noun} with the token {task.token} got no reply when it was sent, and "
                f"could not be looked up ({error}). Nothing new was submitted.",
                error,
            )
            return None
        if name is None:
            self._pending.remove(task.token)
        return name

    def _plan(self, owed: list[int], account: Account) -> Batch:
        """Line up the jobs for the shots still owed. Returns the replies for any given up."""
        if self._troubles:
            return []
        try:
            jobs, given_up = admit(self._meter, self._requests, owed, account, self._pending.unrun)
        except InvalidValue as error:
            if not self._flying:
                raise
            self._note(str(error), error)
            return []
        self._waiting.extend((job, ()) for job in jobs)
        return given_up

    def _claim(self, circuit: MeasurementRequest, owed: list[int]) -> Piece | None:
        """Credit a pending circuit to the request that it fits best."""
        matches = [
            index
            for index, request in enumerate(self._requests)
            if owed[index] and same_setting(request, circuit)
        ]
        if not matches:
            return None
        index = min(matches, key=lambda i: (owed[i] < circuit.shots, abs(owed[i] - circuit.shots)))
        owed[index] = max(owed[index] - circuit.shots, 0)
        return Piece(index, circuit.shots)

    def _compile(self, task: PendingTask) -> list[Compiled]:
        compiled = (self._compiler.compile(circuit, circuit.shots) for circuit in task.circuits)
        return [self._compiler.preprocess(circuit) for circuit in compiled]

    def _submit_some(self) -> bool:
        """Fill the free places. Returns whether any task is in flight."""
        while self._waiting and not self._troubles:
            if len(self._flying) >= self._provider.max_parallel:
                break
            job, failed_before = self._waiting.popleft()
            asked = [(self._requests[piece.request], piece.shots) for piece in job]
            task = replace(PendingTask.of(str(uuid4()), asked), failed_before=failed_before)
            try:
                self._launch(_Flight(task, job, self._compile(task)))
            except UnwritableJournal:
                raise  # replies that cannot be stored are safer left with the provider
            except Exception as error:
                self._note(f"A {self._noun} could not be submitted: {error}.", error)
        return bool(self._flying)

    def _launch(self, flight: _Flight) -> None:
        """Send a new task, and start waiting for it."""
        provider, task = self._provider, flight.task
        if not provider.finds_tokens:
            self._meter.charge(_as_job(task))  # first, since nobody could tell whether it arrived
            self._list(provider.submit(flight.tapes, task.token), flight)
            return
        self._pending.put(task)
        try:
            name = provider.submit(flight.tapes, task.token)
        except Exception as error:
            if provider.was_refused(error):
                self._pending.remove(task.token)
                raise
            if not (name := self._search(flight)):
                error.add_note(
                    f"With a journal, the same call looks for its token, {task.token}, before it "
                    "sends anything."
                )
                raise
        self._register(name, flight)

    def _search(self, flight: _Flight) -> str:
        """The id of a task whose reply was just lost. It may still be on its way to the list."""
        for pause in _SEARCH_PAUSES:
            time.sleep(pause * self._provider.poll_interval)
            with suppress(Exception):
                if name := self._provider.find(flight.tapes, flight.task.token, flight.task.sent):
                    return name
        return ""

    def _register(self, name: str, flight: _Flight) -> int:
        """List and bill a task that has arrived. Returns its shots that an earlier bill covers."""
        paid = min(self._pending.unrun, flight.task.shots)
        self._pending.unrun -= paid
        self._list(name, flight)
        self._meter.charge(_as_job(flight.task), paid)
        return paid

    def _list(self, name: str, flight: _Flight) -> None:
        self._flying[name] = flight
        self._pending.put(replace(flight.task, id=name), self._provider.doubt)

    def _poll(self, name: str, flight: _Flight) -> Batch:
        try:
            is_due = self._waits or self._provider.is_ready(name)
            outcomes = self._provider.collect(name, flight.tapes) if is_due else None
        except Exception as error:
            flight.poll_errors += 1
            if flight.poll_errors >= _MAX_POLL_ERRORS:
                self._leave(name, f"could not be read ({error})", error)
            return []
        flight.poll_errors = 0
        if outcomes is not None:
            return self._land(name, flight, outcomes)
        timeout = self._provider.timeout
        if self._waits and time.monotonic() - flight.started > timeout:
            self._leave(name, f"has not ended within poll_timeout_seconds={timeout:g}")
        return []

    def _leave(self, name: str, what: str, error: Exception | None = None) -> None:
        del self._flying[name]
        then = "with a journal, the same call goes on waiting for it"
        if not self._provider.finds_tasks:
            then = "a resumed run cannot find it, and counts its shots as spent"
        self._note(f"{self._noun} {name} {what}. It was not submitted again; {then}.", error)

    def _note(self, trouble: str, error: Exception | None = None) -> None:
        self._troubles.append(trouble)
        self._cause = error or self._cause

    def _land(self, name: str, flight: _Flight, outcomes: Sequence[Any]) -> Batch:
        batch: Batch = []
        failures: list[tuple[Piece, Failure]] = []
        for piece, circuit, outcome in zip(flight.pieces, flight.circuits, outcomes, strict=True):
            if piece and isinstance(outcome, Failure):
                failures.append((piece, outcome))
            elif piece:
                batch.append((piece, self._compiler.bits(circuit, outcome)))
        del self._flying[name]
        shots = sum(piece.shots for piece, _ in batch)
        self._provider.track(name, len(batch), shots, failed=bool(failures))
        self._pending.unrun += sum(p.shots for p, failure in failures if not failure.may_be_billed)
        if failures:
            self._retry(failures, (*flight.task.failed_before, name))
        self._pending.remove(flight.task.token, self._provider.doubt)
        return batch

    def _retry(self, failures: list[tuple[Piece, Failure]], attempts: tuple[str, ...]) -> None:
        retries = [(job, attempts) for job in self._meter.pack(piece for piece, _ in failures)]
        failure = min((failure for _, failure in failures), key=lambda f: f.retryable)
        report = f"{self._noun} {attempts[-1]} failed: {failure.reason}."
        if len(attempts) > 1:
            report += f" So did the attempts before it: {', '.join(attempts[:-1])}."
        ahead = [job for job, _ in (*self._waiting, *retries)]
        price = self._meter.price_of(ahead, self._pending.unrun)
        if not failure.retryable or len(attempts) > self._provider.max_retries:
            self._note(report, failure.error)
        elif not self._meter.affords(price):
            self._note(f"{report} Another task fee would pass max_price.")
        else:
            self._waiting.extendleft(retries)


def _listed(names: Collection[str]) -> str:
    more = f" and {len(names) - _MAX_NAMED:,} more" * (len(names) > _MAX_NAMED)
    return ", ".join(islice(names, _MAX_NAMED)) + more


def _as_job(task: PendingTask) -> Job:
    return tuple(Piece(0, circuit.shots) for circuit in task.circuits)
