"""The loop that passes rounds from a learner to a sampler, and replies back."""

import inspect
from collections.abc import Generator
from contextlib import ExitStack, closing
from typing import Any, TypeVar

import numpy as np

from ..core.checks import of_type, quote
from ..core.errors import InvalidType, InvalidValue, SparseError
from ..core.files import FilePath, as_path
from .collector import Collector
from .journal.logfile import LogFile
from .journal.replay import JournalSession
from .progress import Progress
from .protocol.budget import Account
from .protocol.history import Bill, Step
from .protocol.requests import Learner, Round, checked_round, has_calibration
from .protocol.session import Session, installed, is_built_in_call
from .repeated_replies import RepeatDetector
from .sampler import CallableSampler, Sampler, SamplerFunction

_T = TypeVar("_T")


def run(
    learner: Learner[_T],
    sampler: SamplerFunction | None,
    *,
    journal: FilePath | None = None,
    progress: bool | None = None,
) -> _T:
    """Drive a learner, which asks for measurements, with a sampler, which takes them.

    Args:
        learner: A fresh generator. It yields rounds, which are lists of `MeasurementRequest`,
            and is sent a (rows, n) array of bits for each request.
        sampler: A callable from a round to those arrays, each of at most `request.shots` rows.
            It may reply with counts instead, in any form that `fit` reads. If it yields its
            replies, each is journalled as it comes. A `Folder` stands for a machine that is
            reached through files. None replays a finished journal.
        journal: A file that keeps every reply. The same call resumes from it, and measures
            nothing twice. A learner of your own must fix its seed to be resumed.
        progress: Whether to show a progress bar. By default, in a terminal or a notebook.

    Returns:
        What the learner returns.

    Raises:
        SparseError: A reply is malformed or repeats an earlier one, or the journal belongs to
            another run.
        Pending: The sampler does not wait, and a round's replies have not come.

    >>> from pl_sparse import MeasurementRequest
    >>> def mean_z(shots):
    ...     (bits,) = yield [MeasurementRequest("Z", shots)]
    ...     return float(1 - 2 * bits.mean())
    >>> run(mean_z(100), lambda requests: [np.ones((r.shots, 1)) for r in requests])
    -1.0
    """
    _check_arguments(learner, sampler, journal)
    with ExitStack() as cleanup:
        bar = cleanup.enter_context(closing(Progress(progress)))
        session = Session()
        if sampler is not None and not isinstance(sampler, Sampler):
            sampler = CallableSampler(sampler)
        path = None if journal is None else as_path("journal", journal)
        if sampler is not None:
            path = sampler._journal_path(path)
            session.meter, session.calibrates = sampler._meter, sampler._calibrates
            session.takes_any_axis = sampler._takes_any_axis
        if path is not None:
            circuit = None if sampler is None else sampler._use_journal(path)
            log = cleanup.enter_context(closing(LogFile(path, write=sampler is not None)))
            session = JournalSession(log, session, circuit, is_built_in_call(learner))
        cleanup.enter_context(closing(learner))
        return _Run(sampler, session, bar).drive(learner)


def _check_arguments(learner: object, sampler: object, journal: object) -> None:
    hint = "Call it first, as in ps.learners.adaptive(n)." if callable(learner) else ""
    of_type("learner", learner, Generator, "a generator", hint)
    if inspect.isgenerator(learner) and inspect.getgeneratorstate(learner) != inspect.GEN_CREATED:
        raise InvalidValue("This learner has already run. Make a new one, also to resume a run.")
    if not callable(sampler) and (sampler is not None or journal is None):
        raise InvalidType(
            f"sampler must be a callable from a round to its replies, but got {quote(sampler)}. "
            "ps.DeviceSampler(circuit, device) makes one. None only replays a journal."
        )


class _Run:
    def __init__(self, sampler: Sampler | None, session: Session, progress: Progress) -> None:
        self._sampler, self._session, self._progress = sampler, session, progress
        self._journal = session if isinstance(session, JournalSession) else None
        self._repeats = RepeatDetector()
        self._rounds = 0
        self._has_calibrated = False
        if sampler is not None:
            session.doubt = lambda: sampler._doubt(self._has_calibrated)

    def _bill(self, bill: Bill) -> None:
        self._session.bills[-1].append(bill)
        if self._journal is not None:
            self._journal.log.append(
                [{"kind": "bill", "round": self._rounds - 1, **bill._asdict()}]
            )

    def drive(self, learner: Learner[_T]) -> _T:
        replies: Any = None
        while True:
            try:
                with installed(self._session):
                    asked = learner.send(replies)
                    replies = None  # frees the last round's arrays before the next ones come
                    round_ = checked_round(asked)
            except StopIteration as stop:
                result = stop.value
                break
            replies = self._answer(round_) if round_ else []
        if self._journal is not None:
            self._journal.finish()
        return result

    def _answer(self, round_: Round) -> list[np.ndarray]:
        journal = self._journal
        step = (
            journal.begin_round(round_) if journal else Step("round", round_, number=self._rounds)
        )
        self._rounds += 1
        self._has_calibrated |= has_calibration(round_)
        self._session.bills.append(step.bills)
        self._session.last_round = [request.shots for request in step.value]
        spare, self._session.spare_shots = self._session.spare_shots, None
        shots = sum(request.shots for request in round_)
        self._progress.start_round(self._rounds, round_.stage, shots)
        collector = Collector(step, journal.log if journal else None, self._repeats, self._progress)
        if collector.missing and not (journal and journal.replaying):
            sampler = self._checked_sampler(collector.requests)
            try:
                sampler._measure(collector, self._account(step, spare), self._bill)
                collector.raise_refusal()
            except BaseException as error:
                if journal:
                    error.add_note(f"The replies so far are kept in {journal.log.path}.")
                raise
            if not step.bills:
                step.bills.append(None)
        return collector.replies(round_)

    def _account(self, step: Step, spare: int | None) -> Account:
        bills = [bill for round_ in self._session.bills for bill in round_ if bill is not None]
        sent = sum(bill.shots for bill in step.bills if bill is not None)
        return Account(
            shots=sum(bill.shots for bill in bills),
            price=sum(bill.price or 0.0 for bill in bills),
            unanswered=max(sent - sum(piece.billed for piece in step.pieces), 0),
            spare=spare,
        )

    def _checked_sampler(self, requests: Round) -> Sampler:
        """The sampler, once it is known that it can measure these and that they can be stored."""
        if self._journal and not self._journal.log.writes:
            remedy = "Pass a sampler" if self._sampler is None else "Make the file writable"
            raise SparseError(
                f"The journal {self._journal.log.path} is unfinished: round {self._rounds} lacks "
                f"replies. {remedy} to resume the run."
            )
        assert self._sampler is not None  # without one, the journal is open for reading only
        if has_calibration(requests) and not self._sampler._calibrates:
            raise InvalidValue(
                "This sampler cannot calibrate the readout. Use a ps.DeviceSampler, or pass the "
                "error rates as readout=."
            )
        return self._sampler
