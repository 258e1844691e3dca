"""Which round a verification takes next, and when it stops.

Each round has a plan of its own, fresh copies and a part of delta, all fixed before its shots. So
all the rounds' intervals hold together, and the run may stop at any and report any. Nothing here
can make a bound wrong.

A rough round comes first if rounds are to spare. It shows the noise and the acceptance, and under
`at_least` it may settle the question. Then a full round aims at `precision`, for the state as it
was seen. If that falls short and a round is left, one more is tried.
"""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

from ...certificate.delta import part_for_round, part_left
from ...certificate.fidelity.plan import FidelityPlan
from ...search.turns.phase_settings import Settings
from .attempt import Attempt
from .phase_probes import PhaseProbes
from .planner import Planner
from .source import Source

MOST_SHOTS = 2  # of all the rounds together, in units of the one-round plan
_ROUGHEST = 0.25  # a half-width; a wider interval says next to nothing
_LEAST_SAVING = 2.5  # times `precision`; a finer round costs too much of a full one to be rough
_PILOT_SCALE = 1.6  # times precision^(2/3), where a pilot costs about what it saves at the margin
_OF_THE_GAP = 0.45  # the half-width to aim at, over the expected distance to `at_least`
_LEAST_GAIN = 1.5  # in half-width, for another round that does not reach `precision`
_RETRY = 0.95  # of the precision that would just have done


def most_attempts(precision: float) -> int:
    """Two pilots, every step from the roughest round to the finest, and two full rounds."""
    return 4 + max(int(log(_ROUGHEST / (_LEAST_SAVING * precision), _LEAST_GAIN)), 0)


class NextRound(NamedTuple):
    plan: FidelityPlan
    part: float  # of delta


class Schedule:
    def __init__(self, planner: Planner, source: Source) -> None:
        self.planner, self.goal, self.source = planner, planner.goal, source
        self.attempts: list[Attempt] = []
        self.limit: str | None = None  # the option that forbade the one-round plan, when last asked
        self._calibrates = planner.readout.is_recalibrated
        self.probes = PhaseProbes(planner, source)

    @property
    def best(self) -> Attempt:
        """The attempt to report: one that ended the run, or else the narrowest."""
        last = self.attempts[-1]
        if last.is_decisive or self._doubts_readout(last):
            return last
        return min(self.attempts[::-1], key=lambda attempt: attempt.half_width)

    @property
    def is_unaffordable(self) -> bool:
        """Whether so few shots pass the flags that `precision` is past the default `max_shots`."""
        has_seen = self.source.passed and self.goal.flags
        return bool(has_seen and self.limit == "max_shots" and not self.goal.has_max_shots)

    def note_limit(self) -> None:
        """Call this before each round."""
        self.limit = self.source.budget.limit_in_the_way(self.to_ask(self.planner.wanted))

    def to_ask(self, plan: FidelityPlan) -> list[int]:
        return self.source.to_ask(plan.setting_shots, self._calibrates)

    def next_round(self) -> NextRound | None:
        """None if no round is worth its shots. The first always is, even if it can have none."""
        self.note_limit()
        if found := self._rough_round():
            return found
        if self.attempts and self.is_unaffordable:
            return None
        found = self._full_round()
        if self.attempts:
            enough = max(self.goal.precision, self.best.half_width / _LEAST_GAIN)
            return found if found.plan.half_width <= enough else None
        return found

    def probes_beside(self, plan: FidelityPlan) -> Settings:
        """A rough round has none, since it is meant to be cheap."""
        if plan.half_width >= _LEAST_SAVING * self.goal.precision and self._rounds_left > 1:
            return Settings.none(len(plan.target.basis))
        return self.probes.settings(plan)

    @property
    def _delta_left(self) -> float:
        return part_left(attempt.part for attempt in self.attempts)

    @property
    def _rounds_left(self) -> int:
        allowed = self.goal.max_rounds - self.source.budget.cost.rounds
        return min(allowed, most_attempts(self.goal.precision) - len(self.attempts))

    @property
    def is_over(self) -> bool:
        if not self.attempts:
            return False
        last = self.attempts[-1]
        if not self._delta_left or self._rounds_left < 1 or not last.measured.passed:
            return True
        if self.source.experiment.assumptions.reason or self._doubts_readout(last):
            return True
        return last.is_decisive or last.half_width <= self.goal.precision

    @staticmethod
    def _doubts_readout(attempt: Attempt) -> bool:
        """Either finding ends the run, so that `readout_tolerance` chooses no shot."""
        return bool(attempt.bounds.contradiction) or "stale" in attempt.bounds.systematic

    def _rough_round(self) -> NextRound | None:
        precision = self._rough_precision()
        if precision is None:
            return None
        part = part_for_round(self._delta_left, "test" if self.goal.at_least else "pilot")
        plan = self._plan(precision, part, is_rough=True)
        # It must leave the full round as many circuits, and twice the shots.
        asked, wanted = self.to_ask(plan), self.planner.wanted.setting_shots.sum()
        fits = self.source.budget.allows([*asked, *(2 * shots for shots in asked)])
        is_cheap = plan.setting_shots.sum() <= self._allowance - 1.25 * wanted
        return NextRound(plan, part) if fits and is_cheap and plan.half_width < 0.5 else None

    def _rough_precision(self) -> float | None:
        """None if the next round should be a full one."""
        goal, seen = self.goal, [a for a in self.attempts if a.observed]
        finest = _LEAST_SAVING * goal.precision
        pilot = min(_PILOT_SCALE * goal.precision ** (2 / 3), _ROUGHEST)
        if self._rounds_left < 2:
            return None
        if not seen:
            if goal.at_least is not None:
                pilot = max(pilot, min(_OF_THE_GAP * (1 - goal.at_least), _ROUGHEST))
            if goal.flags and not self.source.passed:
                return max(pilot, finest)
            return pilot if pilot >= finest and len(self.attempts) < 2 else None
        if goal.at_least is None:
            return None
        before, gap = seen[-1].plan.half_width, abs(seen[-1].bounds.fidelity.best - goal.at_least)
        # Even steps from there to `precision` cost little, if the fidelity is on the line.
        step = max(before * (goal.precision / before) ** (1 / self._rounds_left), finest)
        precision = min(max(_OF_THE_GAP * gap, step), before / _LEAST_GAIN)
        return precision if precision >= finest else None

    def _full_round(self) -> NextRound:
        precision, last = self.goal.precision, self.attempts[-1] if self.attempts else None
        if last is None and not self.limit:
            return NextRound(self.planner.wanted, 1.0)
        if self.is_unaffordable:  # as a pilot has shown; one rough round gives what it can
            precision = max(precision, _ROUGHEST)
        is_retry = last is not None and last.plan.half_width <= precision
        if last and is_retry:
            precision = _RETRY * last.plan.half_width * precision / last.half_width
        is_last = last is None or is_retry or self._rounds_left == 1 or bool(self.limit)
        part = part_for_round(self._delta_left, "last" if is_last else "full")
        return NextRound(self._plan(precision, part), part)

    @property
    def _allowance(self) -> float:
        """The shots that later plans may have, not counting those that the flags discard."""
        spent = sum(attempt.plan.setting_shots.sum() for attempt in self.attempts)
        return float(MOST_SHOTS * self.planner.wanted.setting_shots.sum() - spent)

    def _plan(self, precision: float, part: float, is_rough: bool = False) -> FidelityPlan:
        source, allowance = self.source, self._allowance
        is_cut = bool(self.limit) and not is_rough

        def allows(shots: Sequence[int]) -> bool:
            probes = self.probes.room_beside(sum(shots)) if is_cut else []
            asked = source.to_ask([*probes, *shots], self._calibrates)
            return sum(shots) <= allowance and source.budget.allows(asked)

        circuits = source.budget.circuits_left
        if is_cut:
            circuits -= len(self.probes.room_beside(self.planner.wanted.shots.sum()))
        if self.attempts or is_rough:
            circuits = min(circuits, len(self.planner.wanted.setting_shots))
        return self.planner.plan(
            precision,
            part,
            source.readout if source.readout.is_recalibrated else None,
            max_circuits=circuits,
            allows=allows,
            observed=next((a.observed for a in self.attempts[::-1] if a.observed), None),
            is_rough=is_rough,
        )
