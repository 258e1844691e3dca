"""Which certificate suits a candidate best, and how many shots it needs."""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, circuits_in
from ...certificate.state.block import range_of
from ...core.states.state import SparseState
from ...search.output.trimming import DOMINANT, best_column
from ...search.planning.forecast import (
    CIRCUIT_PRICE,
    Design,
    ExpectedError,
    Goal,
    Plan,
    plan_certificate,
    plan_checks,
)
from ...search.planning.pass_fail_design import CheckDesign, check_design
from .blocks import whole_design
from .conclusion import out_of_budget
from .experiment import Experiment

HOPELESS_SHOTS = 1_000_000  # what an epsilon beyond the budget may still cost, for a best effort
_MOST_WHOLE_STRINGS = 32  # of a pure state; past this, its whole block is never the cheapest proof
_LOWER_AIM, _MOST_MISSES = 0.87, 4  # each miss adds about a third to the shots of the next attempt
_WITHIN_REACH = 1.5  # of epsilon; from a worse forecast no luck gets there


class Planner:
    """Plans for one candidate. Call it again for each new candidate or attempt."""

    def __init__(
        self,
        experiment: Experiment,
        state: SparseState,
        expected: ExpectedError,
        keep_frame: bool = False,
    ) -> None:
        """With `keep_frame`, only the basis's own X, Y and Z are measured, where those can do."""
        self.experiment, self.state, self.expected = experiment, state, expected
        self._target = experiment.options.epsilon
        designs = _proof_designs(experiment, state, keep_frame)
        self.ideal = min(
            (self._plan(np.inf, True, each) for each in designs), key=self._bound_and_price
        )
        self.has_circuits = len(self.ideal.group_shots) > 1 or len(state.support) == 1
        misses = min(len(experiment.attempts_like(state)), _MOST_MISSES)
        if misses and self.is_attainable:
            # The forecast has been wrong, so aim lower each time, if that is not much dearer.
            self._target *= _LOWER_AIM**misses
            safer = self._plan(np.inf, grow=True)
            most = 3 * misses * self._cost(self.ideal)
            if safer.bound <= self._target and self._cost(safer) < most:
                self.ideal = safer
            else:
                self._target = experiment.options.epsilon
        self.shots_needed = self._cost(self.ideal)
        self._total_needed = experiment.budget.cost.shots + self.shots_needed

    @property
    def is_attainable(self) -> bool:
        """Whether some number of shots should reach epsilon."""
        return self.ideal.bound <= self.experiment.options.epsilon

    def search_shots(self, plan: Plan) -> float:
        """The shots that the plan gives to a longer search, before the certificate."""
        return self.expected.shots * (plan.growth - 1)

    def plan(self, grow: bool = True) -> Plan:
        """The cheapest way to epsilon; or, if the budget has none, a sensible best effort."""
        budget = self.experiment.budget
        limit = budget.shots_left - 3 * len(self.ideal.setting_shots)
        if not self.is_attainable or self.shots_needed > 2 * limit:
            limit = min(limit, max(HOPELESS_SHOTS, budget.cost.shots))
        if grow and self.is_attainable and self.shots_needed <= limit:
            return self.ideal
        plan = self._plan(limit, grow)
        if plan.bound > _WITHIN_REACH * self.experiment.options.epsilon and not grow:
            return self._plan(min(limit, max(HOPELESS_SHOTS, budget.cost.shots)), grow)
        if plan.bound > self.experiment.options.epsilon and not grow:
            # Within reach of the target, a lucky run may still make it with all that is left.
            scale = np.clip(limit / self._cost(plan), 1, 2)
            return replace(plan, group_shots=plan.group_shots * scale)
        return plan

    def shortfall(self) -> str:
        """The reason to give if this plan was the last, and the run is not certified."""
        if not self.has_circuits:
            return out_of_budget(self.experiment, limit="max_circuits")
        more = max(self._total_needed - self.experiment.budget.cost.shots, 1)
        return out_of_budget(self.experiment, more if self.is_attainable else None)

    def _cost(self, plan: Plan) -> int:
        return int(plan.setting_shots.sum() + self.search_shots(plan))

    def _bound_and_price(self, plan: Plan) -> tuple[float, float]:
        price = self._cost(plan) + CIRCUIT_PRICE * len(plan.setting_shots)
        return max(plan.bound, self._target), price

    def _plan(self, limit: float, grow: bool, design: Design | None = None) -> Plan:
        state, design = self.state, design or self.ideal.design
        goal = Goal(self._target, self.experiment.next_delta, limit, grow)
        if isinstance(design, CheckDesign):
            return plan_checks(design, self.expected, state.support.shape, goal)
        return plan_certificate(state.matrix, design, self.experiment.readout, self.expected, goal)


def _proof_designs(experiment: Experiment, state: SparseState, keep_frame: bool) -> list[Design]:
    """The ways to certify a state: a pure one by checks or one column, any by its whole block."""
    support, readout = state.support, experiment.readout
    (k, rank), rng = range_of(state.matrix).shape, experiment.private_rng()
    circuits = experiment.budget.circuits_left - 2 * readout.is_recalibrated
    found: list[Design] = []
    # Unlike an eigenvector, a column has the same phase and rounding on every machine.
    weights = state.matrix.diagonal().real
    heaviest = int(weights.argmax())
    ket = state.matrix[:, heaviest] / np.sqrt(weights[heaviest])
    if rank == 1 and readout.is_perfect:
        # Past the limit on a block nothing else can certify, so the checks may take any axis.
        is_bound = keep_frame and not experiment.takes_any_axis
        for pauli in (is_bound, False)[: 1 + (is_bound and k > MAX_BLOCK_STRINGS)]:
            if checks := check_design(support, ket, circuits, pauli, rng, experiment.pin):
                found.append(checks)
                break
    if rank == 1 and 2 < k <= MAX_BLOCK_STRINGS and weights[heaviest] > DOMINANT:
        column = best_column(support, heaviest, readout.is_perfect)
        found += [column] * (circuits_in(column) <= circuits)
    if k <= _MOST_WHOLE_STRINGS or not found:
        found.append(whole_design(experiment, support, rank, experiment.budget.circuits_left))
    return found
