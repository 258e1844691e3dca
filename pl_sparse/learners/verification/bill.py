"""The cheapest and the dearest run of a verification whose later rounds depend on its data."""

from collections.abc import Sequence

import numpy as np

from ...runtime.protocol.requests import Round
from .attempt import STAGE
from .pilot import STAGES
from .planner import Planner
from .schedule import MOST_SHOTS, most_attempts

_PROBE_SHARE, _PROBE_CIRCUITS = 0.05, 0.125  # at most, beside a plan's shots and circuits

Rounds = list[list[int]]  # the shots of each circuit in each round


def extreme_rounds(planner: Planner, rehearsed: Sequence[Round]) -> tuple[Rounds, Rounds] | None:
    """None if the data do not decide the bill. The dearest run may pass the user's limits."""
    goal, wanted = planner.goal, planner.wanted.setting_shots
    pilots = [[request.shots for request in each] for each in rehearsed if each.stage != STAGE]
    attempts = min(goal.max_rounds - len(STAGES[goal.up_to]), most_attempts(goal.precision))
    if attempts == 1 and not (goal.flags and pilots):
        return None
    fixed = rehearsed[: 1 if goal.flags else len(pilots) + 1]
    left = goal.options.max_shots - sum(map(sum, pilots))
    # The fewer shots pass the flags, the more a round asks for, so only the limits cap those.
    total = left if goal.flags else min((1 + _PROBE_SHARE) * MOST_SHOTS * wanted.sum(), left)
    shape = np.resize(wanted, int(len(wanted) * (1 + _PROBE_CIRCUITS)) + 2)
    each = np.ceil(shape / shape.sum() * total / attempts).clip(1).astype(int).tolist()
    return [[request.shots for request in round_] for round_ in fixed], pilots + [each] * attempts
