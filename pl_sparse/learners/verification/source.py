"""The one way that a verification measures. Its callers see only the target's qubits.

It adds the flags to each circuit, asks for enough shots that the wanted number should pass, and
hands back the rows that did. A round from a journal goes through the same checks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...certificate.assumptions.acceptance import uneven_acceptance
from ...certificate.concentration import chance_at_least
from ...certificate.estimators.readout import Readout
from ...certificate.postselection import Flags
from ...runtime.protocol.requests import Learner, Round
from ..shared.experiment import Experiment

GUESSED_ACCEPTANCE = 1 / 3  # before any shot; experiments with many flags keep about this share
_RISK = 0.05  # that the acceptance is lower than a round allows for
_FEWEST_PASSING = 10  # rows to expect in a circuit, since a group with an empty one is lost


class Measured(NamedTuple):
    """One round, on the target's qubits and without its calibration."""

    stage: str
    axes: np.ndarray
    replies: list[np.ndarray]  # the rows that passed; any may be empty
    readout: Readout  # as it was known once the round was over
    returned: list[int]  # the rows of each circuit, before the flags
    asked: int  # the shots of all those circuits

    @property
    def passed(self) -> int:
        return sum(map(len, self.replies))


class Source:
    def __init__(self, experiment: Experiment, flags: Flags) -> None:
        self.experiment, self.flags, self.budget = experiment, flags, experiment.budget
        self.rounds: list[Measured] = []  # those from a journal too

    @property
    def readout(self) -> Readout:
        return self.flags.target_readout(self.experiment.readout)

    @property
    def passed(self) -> int:
        return sum(each.passed for each in self.rounds)

    @property
    def returned(self) -> int:
        return sum(sum(each.returned) for each in self.rounds)

    @property
    def never_passes(self) -> bool:
        return bool(self.returned and not self.passed)

    @property
    def acceptance(self) -> float:
        """The share of the shots that the next round can count on to pass."""
        if not self.flags:
            return 1.0
        if not self.passed:
            return GUESSED_ACCEPTANCE
        return float(chance_at_least(self.passed, self.returned, _RISK))

    def to_ask(self, shots: Sequence[int] | np.ndarray, calibrates: bool = False) -> list[int]:
        """The shots to ask for, so that these many pass. The last two may be a calibration's."""
        wanted, chance = np.asarray(shots), self.acceptance
        if not self.flags:
            return wanted.tolist()
        asked = np.ceil(np.maximum(wanted, _FEWEST_PASSING * (1 - chance)) / chance)
        if calibrates:
            asked[-2:] = wanted[-2:]
        return asked.clip(1, 2**52).astype(int).tolist()

    def measure(
        self, axes: np.ndarray, shots: np.ndarray | float, stage: str, calibrates: bool = False
    ) -> Learner[Measured]:
        """One round, cut to the budget, in which about `shots` should pass in each circuit.

        If it `calibrates`, two more entries of `shots` measure the readout afresh.
        """
        if self.never_passes:
            if calibrates:
                self.experiment.read_calibration([])
            return self._seen(stage, axes, [], 0)
        asked = self.to_ask(np.broadcast_to(shots, len(axes) + 2 * calibrates), calibrates)
        replies = yield from self.experiment.measure_unchecked(
            self.flags.with_flags(axes), np.array(asked), stage, calibrates
        )
        return self._seen(stage, axes, replies, sum(asked[: len(axes)]))

    def take_over(
        self, requests: Round, axes: np.ndarray | None = None, calibrates: bool = False
    ) -> Learner[Measured]:
        """A round from a journal, finished if need be. `axes` are those before any cut."""
        replies = yield from self.experiment.replay_unchecked(requests, calibrates)
        own = requests[: len(replies)]
        if axes is None or len(own) > len(axes):  # the others probe the phases
            axes = np.array([request.axes[self.flags.others] for request in own])
        return self._seen(requests.stage, axes, replies, sum(request.shots for request in own))

    def _seen(
        self, stage: str, axes: np.ndarray, replies: list[np.ndarray], asked: int
    ) -> Measured:
        no_rows = np.zeros((0, len(self.flags.wires)), np.uint8)
        replies = replies + [no_rows] * (len(axes) - len(replies))
        accepted = [self.flags.accepted(rows) for rows in replies]
        measured = Measured(stage, axes, accepted, self.readout, list(map(len, replies)), asked)
        self.rounds.append(measured)
        checks = self.experiment.assumptions
        checks.see(axes, accepted, measured.readout)
        if self.flags:
            circuits = (zip(map(len, r.replies), r.returned, strict=True) for r in self.rounds)
            checks.report(uneven_acceptance(pair for each in circuits for pair in each))
        return measured
