"""The plans of a verification, and the refusal of a target that none can serve."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.plan import FidelityPlan
from ...core.errors import InvalidValue
from ...core.states.target import Target
from ...search.planning.fidelity.plan import plan_fidelity
from ..shared.options import DEFAULT_MAX_CIRCUITS
from .attempt import state_delta
from .goal import Goal

# A calibration shares its round, so the first plan must guess the rates: 2%, or less on many
# qubits, where mitigation is affordable only up to about one misread bit in two shots.
_GUESSED_RATE, _GUESSED_MISREADS = 0.02, 0.5
_USELESS_HALF_WIDTH = 0.25  # a target that the default circuits leave this open is not sparse
_TRIVIAL_HALF_WIDTH = 0.5  # from 0 to 1


class Planner:
    """`wanted` is the one round that `precision` calls for, on a state that has not been seen."""

    def __init__(self, goal: Goal, target: Target) -> None:
        self.goal, self.target, options = goal, target, goal.options
        self._rng = np.random.default_rng(options.seed)  # a journal keeps the plan itself
        n = len(target.basis)
        self.readout = Readout.perfect(n)
        if isinstance(options.readout, Readout):
            self.readout = goal.flags.target_readout(options.readout)
        elif options.readout is not None:
            rate = min(_GUESSED_RATE, _GUESSED_MISREADS / n)
            self.readout = Readout(np.full((n, 2), rate), np.ones(2))
        self._circuits = max(options.max_circuits, DEFAULT_MAX_CIRCUITS)
        self.wanted = self.plan(goal.precision, 1.0, max_circuits=self._circuits)

    def plan(
        self, precision: float, part: float, readout: Readout | None = None, **how: Any
    ) -> FidelityPlan:
        """For a round with this `part` of delta. `plan_fidelity` describes the rest."""
        delta, readout = state_delta(self.goal, part), readout or self.readout
        return plan_fidelity(
            self.target, precision, delta, readout, self._rng, balances=True, **how
        )

    def check(self) -> None:
        """Refuse what cannot reach `precision`, unless the user's own limit is what stops it."""
        goal, options, precision = self.goal, self.goal.options, self.goal.precision
        if isinstance(options.readout, Readout) and options.readout.is_given:
            # No limit is to blame for a short calibration.
            exact = replace(options, readout=Readout(options.readout.rates))
            Planner(replace(goal, options=exact), self.target).check()
            if self.wanted.half_width < _TRIVIAL_HALF_WIDTH:
                return
            raise InvalidValue(
                "The readout calibration has too few shots to leave any interval on this target. "
                "Calibrate with more, or pass the rates themselves to have them taken as exact."
            )
        strings, reached = len(self.target.support), self.wanted.half_width
        shots = float(self.wanted.setting_shots.sum(dtype=float))
        tolerated = max(_USELESS_HALF_WIDTH * goal.has_max_circuits, precision)
        if shots > options.max_shots and not goal.has_max_shots and reached <= tolerated:
            raise InvalidValue(
                f"precision={precision:g} needs about {rounded_up(shots)} shots for this "
                f"target{'' if self.readout.is_perfect else ' and readout'}, more than the "
                f"default max_shots={options.max_shots:,}. Accept a larger precision, or "
                "pass max_shots: with fewer shots the interval is wider."
            )
        if reached > tolerated:
            problem = f"The target is not sparse enough: with its {strings:,} strings, "
            if strings <= 2 or self.target.slack > precision / 2:
                problem = "For this target and readout, "
            outcome = "no useful interval"
            if reached <= _USELESS_HALF_WIDTH:
                outcome = f"about ±{reached:.2g} on a poor state, not precision={precision:g}"
            raise InvalidValue(
                f"{problem}{self._circuits:,} circuits would give {outcome}. If you expect a state "
                "close to the target, pass max_circuits, such as 200: the interval then holds all "
                "the same, and widens with the device's error. Or verify fewer qubits, or accept a "
                "larger precision."
            )


def rounded_up(shots: float) -> str:
    step = 10 ** max(int(np.log10(shots)) - 1, 0)
    return f"{int(np.ceil(shots / step)) * step:,}"
