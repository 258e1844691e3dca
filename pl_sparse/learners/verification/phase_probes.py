"""The few circuits by which a plain verification tells a wrong phase from dephasing.

The fidelity needs only the real parts of the coherences, and these probe the imaginary parts. They
ride along in a full round. No bound uses them.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...certificate.fidelity.plan import FidelityPlan
from ...core.records import Record
from ...search.turns.parities import Pairs
from ...search.turns.phase_settings import Settings, probe_axes, probe_circuits
from ...search.turns.phases import fit_phases
from .attempt import Attempt
from .planner import Planner
from .source import Source

_SHOTS = 0.3  # over precision², as far as that is between these shares of the round's shots
_LEAST_SHARE, _MOST_SHARE = 0.03, 0.05
_THRIFTY_SHARE = 0.015  # of a later round, which is there to save shots
_FEWEST_SHOTS = 20  # in a circuit; fewer would tell nothing
_MOST_CIRCUIT_SHARE = 1 / 8  # of those that a limit leaves, for a plan to make room for probes


class PhaseProbes:
    def __init__(self, planner: Planner, source: Source) -> None:
        self.planner, self.source = planner, source

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs(self.planner.target, self.planner.readout)

    def shots_beside(self, round_shots: float) -> list[int]:
        """The shots of each probe. Under `up_to` there are none, since the pilot sees phases."""
        goal, circuits = self.planner.goal, probe_circuits(self._pairs)
        share = min(max(_SHOTS / goal.precision**2 / round_shots, _LEAST_SHARE), _MOST_SHARE)
        if self.source.rounds:
            share = _THRIFTY_SHARE
        each = int(share * round_shots / max(circuits, 1))
        return [each] * circuits if each >= _FEWEST_SHOTS and not goal.up_to else []

    def room_beside(self, round_shots: float) -> list[int]:
        """The same, if a plan that a limit has already cut should leave room for them."""
        shots = self.shots_beside(round_shots)
        return shots if len(shots) <= _MOST_CIRCUIT_SHARE * self.source.budget.circuits_left else []

    def settings(self, plan: FidelityPlan) -> Settings:
        """None at all if the plan measures the imaginary parts itself, or leaves no room."""
        source, shots = self.source, self.shots_beside(plan.shots.sum())
        asked = source.to_ask([*shots, *plan.setting_shots], bool(plan.calibration))
        is_needed = not all(group.has_both_quadratures for group in plan.groups)
        if not (shots and is_needed and source.budget.allows(asked)):
            return Settings.none(len(plan.target.basis))
        return Settings(probe_axes(self._pairs, source.experiment.private_rng()), np.array(shots))

    def phase_loss(self, attempts: Sequence[Attempt]) -> float | None:
        records = [
            Record(axes, rows, np.ones(len(rows)))
            for attempt in attempts
            for axes, rows in zip(attempt.measured.axes, attempt.measured.replies, strict=True)
        ]
        fit = fit_phases(Pairs(self.planner.target, self.source.readout), records)
        return fit.gain if fit.is_identifiable else None
