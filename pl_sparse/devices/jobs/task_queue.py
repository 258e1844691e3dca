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
_BACKOFF = 0.05  # a pause between polls may be this share of the time waited so far
_LONGEST_PAUSE = 30.0  # seconds
_MAX_NAMED = 10  # tasks in one error message


@dataclass
class _Running:
    """A task in flight. A piece is None if an earlier call sent a circuit that is not needed."""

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
        # Each job that is still to be sent, with the ids of its failed attempts.
        self._unsent: deque[tuple[Job, tuple[str, ...]]] = deque()
        self._in_flight: dict[str, _Running] = {}  # by the provider's id
        self._problems: list[str] = []
        self._cause: Exception | None = None

    def run(self, requests: Sequence[MeasurementRequest], account: Account) -> Iterator[Batch]:
        self._requests = requests
        owed, started = [request.shots for request in requests], time.monotonic()
        try:
            account = self._resume_pending(owed, account)
            if given_up := self._plan(owed, account):
                yield given_up
            while self._submit_some():
                polled = list(self._in_flight.items())
                for task_id, running in polled:
                    if batch := self._poll(task_id, running):
                        yield batch
                if len(self._in_flight) == len(polled):
                    if not self._waits and not any(running.poll_errors for _, running in polled):
                        break
                    pause = min(_BACKOFF * (time.monotonic() - started), _LONGEST_PAUSE)
                    time.sleep(max(pause, self._provider.poll_interval))
        except BaseException as error:
            if self._in_flight:
                error.add_note(f"These {self._noun}s may still run: {', '.join(self._in_flight)}.")
            raise
        self._raise_if_unfinished()

    def _raise_if_unfinished(self) -> None:
        if self._problems:
            unnamed = len(self._problems) - _MAX_NAMED
            more = [f"{unnamed} more tasks had trouble."] if unnamed > 0 else []
            if self._in_flight:
                more.append(f"These {self._noun}s still run: {_joined_ids(self._in_flight)}.")
            report = " ".join(self._problems[:_MAX_NAMED] + more)
            if self._cause is not None and self._provider.keeps_own_errors:
                self._cause.add_note(report)
                raise self._cause
            raise SparseError(report) from self._cause
        if self._in_flight:
            unsent = f" {len(self._unsent):,} more will follow them." * bool(self._unsent)
            raise Pending(
                f"The run waits for these {self._noun}s: {_joined_ids(self._in_flight)}.{unsent} "
                "Repeat the same call later, with the same journal. It collects them and goes on, "
                "and sends nothing twice.",
                self._in_flight,
            )

    def _resume_pending(self, owed: list[int], account: Account) -> Account:
        """Wait for the tasks that an interrupted call left. Their shots are taken off `owed`."""
        shots, unanswered = account.shots, account.unanswered
        for task in self._pending.read():
            rest = list(owed)
            pieces = [self._claim(circuit, rest) for circuit in task.circuits]
            if not any(pieces):
                continue
            running = _Running(task, pieces, self._compile(task))
            if task.id is not None:
                self._in_flight[task.id] = running
                unanswered -= task.shots
            elif task_id := self._find_from_earlier_call(running):
                paid = self._list_and_bill(task_id, running)
                shots, unanswered = shots + task.shots - paid, unanswered - paid
            else:
                continue
            owed[:] = rest
        return account._replace(shots=shots, unanswered=max(unanswered, 0))

    def _find_from_earlier_call(self, running: _Running) -> str | None:
        """The id of a task that an earlier call sent with no reply, unless it never arrived."""
        task, provider = running.task, self._provider
        try:
            task_id = provider.find(running.tapes, task.token, task.sent)
            if task_id is None and (early := task.sent + provider.listing_delay - time.time()) > 0:
                time.sleep(min(early, provider.listing_delay))
                task_id = provider.find(running.tapes, task.token, task.sent)
        except Exception as error:
            self._add_problem(
                f"The {self._noun} with the token {task.token} got no reply when it was sent, and "
                f"could not be looked up ({error}). Nothing new was submitted.",
                error,
            )
            return None
        if task_id is None:
            self._pending.remove(task.token)
        return task_id

    def _plan(self, owed: list[int], account: Account) -> Batch:
        """Line up the jobs for the shots still owed. Returns the replies for any given up."""
        if self._problems:
            return []
        try:
            jobs, given_up = admit(self._meter, self._requests, owed, account, self._pending.unrun)
        except InvalidValue as error:
            if not self._in_flight:
                raise
            self._add_problem(str(error), error)
            return []
        self._unsent.extend((job, ()) for job in jobs)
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
        while self._unsent and not self._problems:
            if len(self._in_flight) >= self._provider.max_parallel:
                break
            job, failed_before = self._unsent.popleft()
            asked = [(self._requests[piece.request], piece.shots) for piece in job]
            task = replace(PendingTask.of(str(uuid4()), asked), failed_before=failed_before)
            try:
                self._submit(_Running(task, job, self._compile(task)))
            except UnwritableJournal:
                raise  # replies that cannot be stored are safer left with the provider
            except Exception as error:
                self._add_problem(f"A {self._noun} could not be submitted: {error}.", error)
        return bool(self._in_flight)

    def _submit(self, running: _Running) -> None:
        """Send a new task, and start waiting for it."""
        provider, task = self._provider, running.task
        if not provider.finds_tokens:
            # Billed first, since nobody could tell later whether it arrived.
            self._meter.charge([_as_job(task)])
            self._list(provider.submit(running.tapes, task.token), running)
            return
        self._pending.put(task)
        try:
            task_id = provider.submit(running.tapes, task.token)
        except Exception as error:
            if provider.was_refused(error):
                self._pending.remove(task.token)
                raise
            if not (task_id := self._find_after_lost_reply(running)):
                error.add_note(
                    f"With a journal, the same call looks for its token, {task.token}, before it "
                    "sends anything."
                )
                raise
        self._list_and_bill(task_id, running)

    def _find_after_lost_reply(self, running: _Running) -> str:
        """The id of a task whose reply was just lost. It may still be on its way to the list."""
        for pause in _SEARCH_PAUSES:
            time.sleep(pause * self._provider.poll_interval)
            with suppress(Exception):
                if task_id := self._provider.find(
                    running.tapes, running.task.token, running.task.sent
                ):
                    return task_id
        return ""

    def _list_and_bill(self, task_id: str, running: _Running) -> int:
        """List and bill a task that has arrived. Returns its shots that an earlier bill covers."""
        paid = min(self._pending.unrun, running.task.shots)
        self._pending.unrun -= paid
        self._list(task_id, running)
        self._meter.charge([_as_job(running.task)], paid)
        return paid

    def _list(self, task_id: str, running: _Running) -> None:
        self._in_flight[task_id] = running
        self._pending.put(replace(running.task, id=task_id), self._provider.doubt)

    def _poll(self, task_id: str, running: _Running) -> Batch:
        try:
            is_due = self._waits or self._provider.is_ready(task_id)
            outcomes = self._provider.collect(task_id, running.tapes) if is_due else None
        except Exception as error:
            running.poll_errors += 1
            if running.poll_errors >= _MAX_POLL_ERRORS:
                self._stop_waiting(task_id, f"could not be read ({error})", error)
            return []
        running.poll_errors = 0
        if outcomes is not None:
            return self._take_results(task_id, running, outcomes)
        timeout = self._provider.timeout
        if self._waits and time.monotonic() - running.started > timeout:
            self._stop_waiting(task_id, f"has not ended within poll_timeout_seconds={timeout:g}")
        return []

    def _stop_waiting(self, task_id: str, what: str, error: Exception | None = None) -> None:
        del self._in_flight[task_id]
        then = "with a journal, the same call goes on waiting for it"
        if not self._provider.finds_tasks:
            then = "a resumed run cannot find it, and counts its shots as spent"
        self._add_problem(
            f"{self._noun} {task_id} {what}. It was not submitted again; {then}.", error
        )

    def _add_problem(self, problem: str, error: Exception | None = None) -> None:
        self._problems.append(problem)
        self._cause = error or self._cause

    def _take_results(self, task_id: str, running: _Running, outcomes: Sequence[Any]) -> Batch:
        batch: Batch = []
        failures: list[tuple[Piece, Failure]] = []
        for piece, circuit, outcome in zip(running.pieces, running.circuits, outcomes, strict=True):
            if piece and isinstance(outcome, Failure):
                failures.append((piece, outcome))
            elif piece:
                batch.append((piece, self._compiler.bits(circuit, outcome)))
        del self._in_flight[task_id]
        shots = sum(piece.shots for piece, _ in batch)
        self._provider.track(task_id, len(batch), shots, failed=bool(failures))
        self._pending.unrun += sum(p.shots for p, failure in failures if not failure.may_be_billed)
        if failures:
            self._retry(failures, (*running.task.failed_before, task_id))
        self._pending.remove(running.task.token, self._provider.doubt)
        return batch

    def _retry(self, failures: list[tuple[Piece, Failure]], attempts: tuple[str, ...]) -> None:
        retries = [(job, attempts) for job in self._meter.pack(piece for piece, _ in failures)]
        failure = min((failure for _, failure in failures), key=lambda f: f.retryable)
        report = f"{self._noun} {attempts[-1]} failed: {failure.reason}."
        if len(attempts) > 1:
            report += f" So did the attempts before it: {', '.join(attempts[:-1])}."
        ahead = [job for job, _ in (*self._unsent, *retries)]
        price = self._meter.price_of(ahead, self._pending.unrun)
        if not failure.retryable or len(attempts) > self._provider.max_retries:
            self._add_problem(report, failure.error)
        elif not self._meter.affords(price):
            self._add_problem(f"{report} Another task fee would pass max_price.")
        else:
            self._unsent.extendleft(retries)


def _joined_ids(ids: Collection[str]) -> str:
    more = f" and {len(ids) - _MAX_NAMED:,} more" * (len(ids) > _MAX_NAMED)
    return ", ".join(islice(ids, _MAX_NAMED)) + more


def _as_job(task: PendingTask) -> Job:
    return tuple(Piece(0, circuit.shots) for circuit in task.circuits)
