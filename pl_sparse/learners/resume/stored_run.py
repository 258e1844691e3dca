"""Takes over the shots, the candidates and the looks that another release left in a journal."""

from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from ...certificate.delta import Ledger
from ...certificate.estimators.design import diagonal_group
from ...certificate.estimators.entries import BlockData
from ...certificate.estimators.measured_design import block_design, is_same_setting
from ...certificate.estimators.readout import Readout
from ...certificate.state.block import Certificate, certificate, range_of
from ...certificate.state.one_step import corrected
from ...core.states.basis import axis_unitaries
from ...core.states.state import SparseState
from ...runtime.journal.lines import Note
from ...runtime.protocol.history import Past, Step
from ...runtime.protocol.requests import CalibrationRequest, Learner, Round
from ...search.mle.model import sparse_state
from ...search.support.basis_counts import basis_counts
from ..shared.experiment import Attempt, Experiment
from . import version_one

_MOST_DIAGONAL_STRINGS = 16  # of a state that is read off one setting, with no coherence
_MARGINAL_LOOKS = 6  # a round of reduced states takes this fraction of a refutation's delta

Record = tuple[np.ndarray, np.ndarray]  # a setting's axes, and its rows


@dataclass(frozen=True)
class StoredRound:
    stage: str
    axes: np.ndarray  # without the calibrations
    replies: list[np.ndarray]
    readout: Readout  # as it was known once the round was over


class StoredRun:
    """Make one with `yield from Inheritance.read(...)`."""

    def __init__(self, experiment: Experiment, past: Past) -> None:
        self.experiment, self.past = experiment, past
        self.rounds: list[StoredRound] = []
        self.candidates: list[Note] = []
        self.entry_looks: list[tuple[StoredRound, float]] = []  # of selected_entries, with delta
        self.output = Ledger[Attempt](experiment.options.delta)
        self.aside = Ledger[Attempt](experiment.options.delta / 2)  # a refutation's certificates
        self._marginal_looks = 0

    @classmethod
    def read(cls, experiment: Experiment, past: Past) -> Learner["StoredRun"]:
        """Pay for the stored rounds, finish the last, and give `experiment` what they show."""
        self = cls(experiment, past)
        is_version_1, is_refuting = past.is_version_1, False
        for index, step in enumerate(past.steps):
            if step.kind == "resume":
                is_version_1 = False
            elif step.kind == "candidate":
                self.candidates.append(step.value)
            elif step.kind == "look":
                self._noted_look(step.value)
            elif step.kind == "pin" and is_version_1:
                is_refuting |= experiment.method == "sparsity_test" and version_one.is_number(step)
                state = version_one.pinned_candidate(step.value)
                if is_refuting and version_one.starts_ket_test(past.steps, index):
                    state = version_one.pinned_ket(step.value)
                if state is not None:
                    self.candidates.append(Note(state, is_refuting))
            elif step.kind == "round":
                yield from self._take(step.value)
                if is_version_1:
                    self._unnoted_look(is_refuting)
                elif _was_cut_off(past.steps[index + 1 :]):
                    is_aside = bool(self.candidates) and self.candidates[-1].is_aside
                    self._unnoted_look(is_aside, may_move=True)
        if records := self.records:
            axes, replies = zip(*records, strict=True)
            experiment.assumptions.see(np.array(axes), list(replies), experiment.readout)
        for attempt in self.output.attempts + self.aside.attempts:
            experiment.assumptions.report(attempt.certificate.contradiction)
        experiment.attempts = list(self.output.attempts)
        experiment.share = self.output.left / self.output.whole
        refuted = (1 - self.aside.left / self.aside.whole) / 2
        experiment.refutation_share = max(1 - refuted - self._marginal_looks / _MARGINAL_LOOKS, 0)
        return self

    @property
    def records(self) -> list[Record]:
        pairs = (pair for r in self.rounds for pair in zip(r.axes, r.replies, strict=True))
        return [(axes, rows) for axes, rows in pairs if len(rows)]

    @property
    def candidate(self) -> SparseState | None:
        """The last state that was put forward as the output."""
        return next((note.state for note in self.candidates[::-1] if not note.is_aside), None)

    def diagonal_state(self, axes: np.ndarray, records: list[Record]) -> SparseState:
        """For want of a candidate: the heaviest strings that `records` show along `axes`."""
        rows = [rows for setting, rows in records if is_same_setting(setting, axes)]
        found = basis_counts(np.vstack([np.zeros((0, len(axes)), np.uint8), *rows]))
        most = min(self.experiment.options.sparsity or np.inf, _MOST_DIAGONAL_STRINGS)
        weights = np.diag(found.counts[: int(most)] + 1e-9 + 0j)
        return sparse_state(axis_unitaries(axes), found.strings[: int(most)], weights)

    def _take(self, requests: Round) -> Learner[None]:
        experiment = self.experiment
        replies = yield from experiment.budget.spend(requests)
        size = sum(not isinstance(request, CalibrationRequest) for request in requests)
        # A budget that cuts a round short drops its calibrations first, and they are its bound's.
        is_look = requests.stage in ("certificate", "entries") and self._is_look(requests.stage)
        if size < len(requests) or (is_look and experiment.readout.is_recalibrated):
            zeros, ones, *_ = *replies[size:], replies[0][:0], replies[0][:0]
            experiment.readout = Readout.calibrated(zeros, ones)
        axes = np.reshape([request.axes for request in requests[:size]], (size, experiment.n, 3))
        self.rounds.append(StoredRound(requests.stage, axes, replies[:size], experiment.readout))
        self._marginal_looks += requests.stage == "reduced states"

    def _is_look(self, stage: str) -> bool:
        is_selected = self.experiment.method == "selected_entries"
        return stage == ("entries" if is_selected else "certificate")

    def _noted_look(self, note: Note) -> None:
        ledger = self.aside if note.is_aside else self.output
        ledger.spend(note.delta)
        if note.state is not None and note.bounds is not None:
            self._add(ledger, note.state, Certificate(*note.bounds))
        elif self.rounds:
            self.entry_looks.append((self.rounds[-1], note.delta))

    def _unnoted_look(self, is_aside: bool, may_move: bool = False) -> None:
        """Work out the last round's certificate, for a candidate that came before it."""
        stored, ledger = self.rounds[-1], self.aside if is_aside else self.output
        if not self._is_look(stored.stage):
            return
        delta = ledger.spend()
        if stored.stage == "entries":
            self.entry_looks.append((stored, delta))
            return
        # A learner may go back to an earlier candidate, which the axes then give away.
        states = [
            note.state
            for note in self.candidates[::-1]
            if note.state is not None
            and note.is_aside == is_aside
            and is_same_setting(note.state.basis.axes, stored.axes[0])
        ]
        if not states:
            earlier = self.records[: len(self.records) - sum(len(r) > 0 for r in stored.replies)]
            states = [self.diagonal_state(stored.axes[0], earlier)]
        designs = ((s, found) for s in states if (found := block_design(s, stored.axes)))
        leakage_only = states[0], (states[0].matrix, [diagonal_group(states[0].support)])
        state, (matrix, design) = next(designs, leakage_only)
        replies = stored.replies[: sum(group.size for group in design)]
        data = BlockData(state.support, design, replies, stored.readout)
        kets = range_of(matrix)
        if may_move and kets.shape[1] == 1 and matrix.all():
            # The shots of such a round were planned to move the candidate, too.
            ket, bounds = corrected(kets[:, 0], data, delta)
            ket = ket * state.matrix[:, 0] / matrix[:, 0]  # back into the basis's own phases
            state = SparseState(state.basis, state.support, np.outer(ket, ket.conj()))
        else:
            bounds = certificate(matrix, data, delta)
        self._add(ledger, state, bounds)

    def _add(self, ledger: Ledger[Attempt], state: SparseState, found: Certificate) -> None:
        nothing = np.zeros((0, self.experiment.n, 3))
        ledger.attempts.append(Attempt(state, found, nothing, [], is_inherited=True))
        if ledger is self.output:
            self.experiment.history.append((self.experiment.budget.cost.shots, found.error_bound))


def _was_cut_off(later: list[Step]) -> bool:
    """Whether a release stopped after a round, before it could note a look or ask for another."""
    own = takewhile(lambda step: step.kind != "resume", later)
    return not any(step.kind in ("look", "round") for step in own)
