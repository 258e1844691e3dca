"""Gathers the replies to one round: into the journal first, and only then past the checks."""

import signal
import threading
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core.errors import InvalidType, InvalidValue, SparseError
from .count_replies import by_request, is_counts, repeated_counts, rows_of_counts
from .journal.lines import rejected_entry, reply_entry
from .journal.logfile import Entry, LogFile
from .progress import Progress
from .protocol.history import Step
from .protocol.requests import (
    MeasurementRequest,
    Round,
    checked_rows,
    each_reply,
    too_many_rows,
    wrong_reply_count,
)
from .repeated_replies import RepeatDetector

_Arrival = tuple[int, int, Any]  # the index of a request, the shots billed, and the rows


class Collector:
    """The replies to the round `step`, starting from those that the journal has."""

    def __init__(
        self, step: Step, log: LogFile | None, repeats: RepeatDetector, progress: Progress
    ) -> None:
        self.step = step
        self._round: Round = step.value
        self._number = step.number
        self._log, self.repeats, self._progress = log, repeats, progress
        self._pieces: list[list[np.ndarray]] = [[] for _ in self._round]
        self._owed = [request.shots for request in self._round]
        self._refusal: SparseError | None = None
        self._sampler_is_faulty = False  # if so, even its replies that look right are not used
        for piece in step.pieces:
            self._accept(piece.request, piece.billed, piece.rows())
        self.missing = [index for index, owed in enumerate(self._owed) if owed > 0]
        # What a sampler is asked for: the shots that the journal lacks.
        self.requests = Round(map(self._remainder, self.missing), self._round.stage)

    def take_replies(self, returned: object) -> None:
        """Store what a plain callable returned: one reply for each of `requests`."""
        kept = sum(map(len, self._pieces))
        replies = each_reply(by_request(returned))
        slots = [(index, self._owed[index]) for index in self.missing]
        if isinstance(replies, Sized) and len(replies) != len(slots):
            self._write(rejected_entry(self._number, *pair) for pair in enumerate(replies))
            raise wrong_reply_count(len(replies), len(slots))
        if isinstance(replies, Sized):
            self._receive_counts_or_rows(
                [(*slot, reply) for slot, reply in zip(slots, replies, strict=True)]
            )
        else:
            self._receive_one_by_one(slots, iter(replies))
        if self._sampler_is_faulty:
            # A sampler that skips a request, or returns eigenvalues, also gives replies that look
            # right and are not. Replaying those would lead to a wrong certificate.
            self._write([{"kind": "retract", "round": self._number, "keep": kept}])

    def take_pieces(self, batch: Iterable[_Arrival]) -> None:
        """Store what one job returned. Its indices are places in `requests`."""
        self._receive((self.missing[i], int(billed), rows) for i, billed, rows in batch)

    def raise_refusal(self) -> None:
        """Raise the first fault among the replies, now that all of them are stored."""
        if self._refusal is not None:
            raise self._refusal

    def replies(self, asked: Sequence[MeasurementRequest]) -> list[np.ndarray]:
        return [self._joined(index, request) for index, request in enumerate(asked)]

    def _remainder(self, index: int) -> MeasurementRequest:
        request, owed = self._round[index], self._owed[index]
        return request if owed == request.shots else type(request)(request.axes, owed)

    def _receive_one_by_one(self, slots: list[tuple[int, int]], replies: Iterator[Any]) -> None:
        done = object()
        for count, slot in enumerate(slots):
            reply = next(replies, done)
            if reply is done:
                self._refuse(wrong_reply_count(count, len(slots)), is_faulty=True)
                return
            # A generator may fill the same buffer again.
            self._receive_counts_or_rows(
                [(*slot, reply.copy() if isinstance(reply, np.ndarray) else reply)]
            )
            if self._sampler_is_faulty:
                return
        if next(replies, done) is not done:
            self._refuse(wrong_reply_count(f"more than {len(slots)}", len(slots)), is_faulty=True)

    def _receive_counts_or_rows(self, batch: list[_Arrival]) -> None:
        """Replies that are counts become rows first, so the journal keeps the order drawn."""
        counted = {i: reply for i, _, reply in batch if is_counts(reply, len(self._round[i].axes))}
        rows, errors = rows_of_counts(counted, self._round)
        named = {self._name(index): each for index, each in rows.items()}
        if named and (copy := self.repeats.find_copy(named)):
            errors |= dict.fromkeys(rows, repeated_counts(*copy))
        if errors:
            self._refuse(next(iter(errors.values())), is_faulty=True)
            self._write(rejected_entry(self._number, i, rows.get(i, counted[i])) for i in errors)
        self._receive((i, billed, rows.get(i, r)) for i, billed, r in batch if i not in errors)

    def _name(self, index: int) -> str:
        return f"request {index} of round {self._number + 1}"

    def _receive(self, batch: Iterable[_Arrival]) -> None:
        valid, entries = [], []
        with _deferred_interrupt(self._log is not None):
            for index, billed, reply in batch:
                try:
                    rows = checked_rows(reply, len(self._round[index].axes), None, index)
                except (InvalidType, InvalidValue) as error:
                    self._refuse(error, is_faulty=isinstance(error, InvalidValue))
                    entries.append(rejected_entry(self._number, index, reply))
                    continue
                if len(rows) > billed:
                    self._refuse(too_many_rows(len(rows), billed, index))
                valid.append((index, billed, np.ascontiguousarray(rows)))
                if self._log is not None:
                    entries.append(reply_entry(self._number, *valid[-1]))
            self._write(entries)
        if not self._sampler_is_faulty:
            for arrival in valid:
                self._accept(*arrival)

    def _refuse(self, error: SparseError, is_faulty: bool = False) -> None:
        """Hold an error back until the jobs that are already paid for have come in."""
        self._refusal = self._refusal or error
        self._sampler_is_faulty |= is_faulty

    def _write(self, entries: Iterable[Entry]) -> None:
        if self._log is not None:
            self._log.append(entries)

    def _accept(self, index: int, billed: int, rows: np.ndarray) -> None:
        self.repeats.check(rows, self._name(index))
        self._pieces[index].append(rows)
        self._owed[index] -= billed
        self._progress.advance(billed)

    def _joined(self, index: int, request: MeasurementRequest) -> np.ndarray:
        pieces = self._pieces[index] or [np.empty((0, len(request.axes)), np.uint8)]
        rows = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        if len(rows) <= request.shots:
            return rows
        if self._log is not None and self._log.version == 1 and not self._round.stage:
            # A user's learner can only replay on the very rows that it had then.
            rng = np.random.default_rng([self._number, index])
            return rows[np.sort(rng.choice(len(rows), request.shots, replace=False))]
        # Rows may be grouped by outcome, so cutting off the last ones would bias the rest. So
        # would a seeded draw, the same way in every run. Even steps keep each group's proportion.
        return rows[(2 * np.arange(request.shots) + 1) * len(rows) // (2 * request.shots)]


@contextmanager
def _deferred_interrupt(wanted: bool) -> Iterator[None]:
    """Let Ctrl-C wait for the moment that it takes to store a batch."""
    handler = signal.getsignal(signal.SIGINT)
    if not wanted or not callable(handler) or threading.current_thread() != threading.main_thread():
        yield
        return
    caught = []
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            handler(*caught[0])
