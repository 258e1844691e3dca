"""One round of a verification: its plan, its part of delta, its replies and its intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...certificate.delta import round_parts
from ...certificate.fidelity.plan import FidelityPlan
from ...certificate.fidelity.planned import (
    FidelityBounds,
    apparent_threshold,
    by_setting,
    counted_bounds,
)
from ...certificate.postselection import acceptance
from ...core.bits import distinct_rows
from ...core.intervals import Assumptions, Interval
from ...search.output.diagnosis import InBasis, diagnose
from ...search.planning.fidelity.assumed_state import Observed
from .goal import Goal
from .source import Measured

STAGE = "verification"
_FEWEST_ROWS = 20  # in the basis, for a later plan to rely on


@dataclass(frozen=True, eq=False)
class Attempt:
    goal: Goal
    plan: FidelityPlan
    part: float  # of delta; it was fixed before the round
    measured: Measured

    @property
    def replies(self) -> list[np.ndarray]:
        """Those of the plan's own circuits. The round may also have probed the phases."""
        return self.measured.replies[: self.plan.copies.sum()]

    @cached_property
    def tallies(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [distinct_rows(reply) for reply in self.replies]

    @cached_property
    def bounds(self) -> FidelityBounds:
        delta, stale = state_delta(self.goal, self.part), self.goal.tolerances.readout
        return counted_bounds(self.plan, self.tallies, self.measured.readout, delta, stale)

    @property
    def half_width(self) -> float:
        return (self.bounds.fidelity.high - self.bounds.fidelity.low) / 2

    @property
    def is_decisive(self) -> bool:
        """Whether the interval lies to one side of `at_least`."""
        low, _, high = self.bounds.fidelity
        return self.goal.at_least is not None and not low <= self.goal.at_least <= high

    @property
    def threshold(self) -> float:
        rows, readout = list(map(len, self.replies)), self.measured.readout
        delta = state_delta(self.goal, self.part)
        return apparent_threshold(self.plan, rows, readout, self.goal.tolerances, delta)

    @property
    def assumed(self) -> Assumptions:
        return self.goal.tolerances.stated(self.measured.readout, self.plan.is_balanced)

    @property
    def acceptance(self) -> Interval | None:
        if not self.goal.flags:
            return None
        delta = round_parts(self.goal.options.delta, self.part, has_flags=True)["acceptance"]
        return acceptance(self.measured.passed, sum(self.measured.returned), delta)

    @cached_property
    def in_basis(self) -> InBasis:
        return by_setting(self.plan, self.tallies, self.measured.readout)[0]

    @cached_property
    def diagnosis(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The `populations` and the `flips` of a result."""
        return diagnose(self.plan.target, self.in_basis)

    @cached_property
    def observed(self) -> Observed | None:
        """What a later plan may expect of the state. None if this round shows too little."""
        plan, replies, populations = self.plan, self.replies, self.diagnosis[0]
        rows = np.vstack([r ^ signs for r, signs in zip(replies, plan.negated[0], strict=False)])
        if populations is None or len(rows) < _FEWEST_ROWS or self.half_width == 0.5:
            return None
        shots = np.add.reduceat(list(map(len, replies)), np.cumsum(plan.copies) - plan.copies)
        variance = np.sum(plan.variances[1:] / np.maximum(shots[1:], 1e-9))
        return Observed(rows, populations, self.bounds.fidelity.best, float(variance))


def state_delta(goal: Goal, part: float) -> float:
    """The chance that a round with this part of delta gives a wrong fidelity or leakage."""
    return round_parts(goal.options.delta, part, bool(goal.flags))["state"]


def plan_to_pin(plan: FidelityPlan, part: float) -> tuple[np.ndarray, ...]:
    """What a journal keeps before the round. A part of delta comes first, unless it is all."""
    return plan.as_arrays() if part == 1 else (np.array([part]), *plan.as_arrays())


def pinned_plan(arrays: tuple[np.ndarray, ...]) -> tuple[FidelityPlan, float]:
    if arrays[0].ndim > 1:
        return FidelityPlan.from_arrays(*arrays), 1.0
    return FidelityPlan.from_arrays(*arrays[1:]), float(arrays[0][0])
