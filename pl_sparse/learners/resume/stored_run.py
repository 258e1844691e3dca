"""The one reading of a stored run: its shots, its candidates, and its attempts at a certificate."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...certificate.estimators.frame import is_same_setting
from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.plan import FidelityPlan
from ...certificate.state.attempt import by_stored_round
from ...certificate.state.block import Certificate
from ...core.states.basis import axis_unitaries
from ...core.states.state import SparseState
from ...runtime.journal.lines import Note
from ...runtime.protocol.history import Past, Step
from ...runtime.protocol.requests import Learner, Round
from ...search.mle.model import sparse_state
from ...search.support.basis_counts import basis_counts
from ..shared.experiment import Attempt, Experiment
from . import version_one

NO_DELTA_LEFT = "Earlier attempts in this journal have spent all of delta; choose a new path."
_MOST_DIAGONAL_STRINGS = 16  # of a state that is read off one setting, with no coherence

StoredSetting = tuple[np.ndarray, np.ndarray]  # a setting's axes, and its rows


@dataclass(frozen=True)
class StoredRound:
    stage: str
    axes: np.ndarray  # without the calibrations
    replies: list[np.ndarray]
    readout: Readout  # as it was known once the round was over


class StoredRun:
    """Make one with `yield from StoredRun.read(...)`."""

    def __init__(self, experiment: Experiment, past: Past) -> None:
        self.experiment, self.past = experiment, past
        self.rounds: list[StoredRound] = []
        self.candidates: list[Note] = []
        self.refuting_attempts: list[Attempt] = []  # those that served a "no" of the sparsity test
        self.entry_attempts: list[tuple[StoredRound, float]] = []  # each with its part of delta
        self._last_pin: tuple[np.ndarray, ...] = ()
        self._attempt_stage = (
            "entries" if experiment.method == "selected_entries" else "certificate"
        )

    @classmethod
    def read(cls, experiment: Experiment, past: Past) -> Learner["StoredRun"]:
        """Pay for the stored rounds, finish the last, and give `experiment` what they show."""
        self, steps = cls(experiment, past), past.steps
        if past.is_version_1:
            steps = version_one.translated(steps, experiment.method, self._attempt_stage)
        for index, step in enumerate(steps):
            if step.kind == "resume":
                experiment.divide_rest_of_delta()
            elif step.kind == "candidate":
                self.candidates.append(step.value)
            elif step.kind == "pin":
                self._last_pin = step.value
            elif step.kind == "look":
                self._add_attempt(step.value, may_move=False)
            elif step.kind == "round":
                yield from self._add_round(step.value)
                if step.value.stage == self._attempt_stage and not _is_noted(steps[index + 1 :]):
                    is_aside = bool(self.candidates) and self.candidates[-1].is_aside
                    self._add_attempt(Note(None, is_aside), may_move=True)
        experiment.divide_rest_of_delta()
        if records := self.records:
            axes, replies = zip(*records, strict=True)
            experiment.assumptions.see(np.array(axes), list(replies), experiment.readout)
        for attempt in experiment.attempts + self.refuting_attempts:
            experiment.assumptions.report(attempt.certificate.contradiction)
        return self

    @property
    def is_over(self) -> bool:
        """Whether no new shot may be taken, or none could give a bound."""
        experiment = self.experiment
        return bool(
            self.past.is_finished or experiment.assumptions.reason or not experiment.ledger.delta
        )

    @property
    def records(self) -> list[StoredSetting]:
        return _records(self.rounds)

    @property
    def candidate(self) -> SparseState | None:
        """The last state that was put forward as the output."""
        return next((note.state for note in self.candidates[::-1] if not note.is_aside), None)

    def diagonal_state(self, axes: np.ndarray, records: list[StoredSetting]) -> SparseState:
        """For want of a candidate: the heaviest strings that `records` show along `axes`."""
        rows = [rows for setting, rows in records if is_same_setting(setting, axes)]
        found = basis_counts(np.vstack([np.zeros((0, len(axes)), np.uint8), *rows]))
        most = min(self.experiment.options.sparsity or np.inf, _MOST_DIAGONAL_STRINGS)
        weights = np.diag(found.counts[: int(most)] + 1e-9 + 0j)
        return sparse_state(axis_unitaries(axes), found.strings[: int(most)], weights)

    def _add_round(self, requests: Round) -> Learner[None]:
        experiment = self.experiment
        # An attempt's bound may rest only on the calibration of its own round.
        calibrate = requests.stage == self._attempt_stage and experiment.readout.is_recalibrated
        replies = yield from experiment.replay_unchecked(requests, calibrate)
        axes = np.reshape([each.axes for each in requests[: len(replies)]], (-1, experiment.n, 3))
        self.rounds.append(StoredRound(requests.stage, axes, replies, experiment.readout))
        if requests.stage == "reduced states":
            experiment.refutation_ledger.spend_round()

    def _add_attempt(self, note: Note, may_move: bool) -> None:
        """The last round was an attempt. Work out whatever `note` does not say of it."""
        experiment = self.experiment
        ledger = experiment.refutation_ledger.certificates if note.is_aside else experiment.ledger
        delta = ledger.spend(note.delta or None)
        if note.state is not None and note.bounds is not None:
            state, found = note.state, Certificate(*note.bounds)
        elif not self.rounds or (last := self.rounds[-1]).stage != self._attempt_stage:
            return  # the budget left the attempt no shot
        elif last.stage == "entries":
            self.entry_attempts.append((last, delta))
            return
        else:
            states = self._tested_by_last_round(note.is_aside)
            state, found = by_stored_round(
                states, last.axes, last.replies, last.readout, delta, may_move, self._pinned_plan()
            )
        attempt = Attempt(state, found, np.zeros((0, experiment.n, 3)), [], is_inherited=True)
        if note.is_aside:
            self.refuting_attempts.append(attempt)
        else:
            experiment.attempts.append(attempt)
            experiment.history.append((experiment.budget.cost.shots, found.error_bound))

    def _pinned_plan(self) -> FidelityPlan | None:
        """A learner that verifies its candidate pins the plan last, in a form that stays fixed."""
        with suppress(ValueError, LookupError, TypeError):
            return FidelityPlan.from_arrays(*self._last_pin)
        return None

    def _tested_by_last_round(self, is_aside: bool) -> list[SparseState]:
        """The candidates in that round's basis, the latest first. A learner may go back to one."""
        axes = self.rounds[-1].axes[0]
        states = [note.state for note in self.candidates[::-1] if note.is_aside == is_aside]
        found = [s for s in states if s is not None and is_same_setting(s.basis.axes, axes)]
        return found or [self.diagonal_state(axes, _records(self.rounds[:-1]))]


def _records(rounds: list[StoredRound]) -> list[StoredSetting]:
    pairs = (pair for each in rounds for pair in zip(each.axes, each.replies, strict=True))
    return [(axes, rows) for axes, rows in pairs if len(rows)]


def _is_noted(later: list[Step]) -> bool:
    """Whether a note of the attempt follows a round. Its release may have stopped before that."""
    kinds = (step.kind for step in later if step.kind in ("look", "round", "resume"))
    return next(kinds, None) == "look"
