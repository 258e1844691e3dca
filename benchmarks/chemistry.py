"""Shots and circuits to learn a molecule to one true error, beside the peers for a known basis."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from statistics import median
from typing import NamedTuple

import numpy as np

import pl_sparse as ps

from .full_tomography import nearest_pure_state
from .molecules import ground_state
from .page import Findings, Row, table
from .shadows import shadow, snapshot_blocks
from .threshold import threshold_tomography
from .trials import on_samples, rms

THRESHOLDS = (0.04, 0.02, 0.01, 0.005)
_FIRST_BUDGET, _GROWTH, _MOST_SHOTS = 2000, 1.3, 3_000_000
_SHADOW_STEP = 5000
_SHADOW_STRINGS = 14  # enough for the weight that matters at an error of 0.1


class Outcome(NamedTuple):
    error: float
    shots: int
    circuits: int
    rounds: int


def measure(names: Sequence[str] = ("H4", "LiH"), error: float = 0.1, runs: int = 4) -> Findings:
    rows: list[Row] = []
    for name in names:
        for at, (tool, outcome) in enumerate(compare(ground_state(name), error, runs).items()):
            shown = f"{outcome.error:.3f}" if outcome.error <= error else f"**{outcome.error:.3f}**"
            rows.append(["" if at else name, tool, shown, *outcome[1:]])
    header = ["State", "Tool", "True error", "Shots", "Circuits", "Rounds"]
    return Findings({"chemistry": table(header, rows)})


def compare(truth: ps.SparseState, error: float, runs: int) -> dict[str, Outcome]:
    def ours(shots: int, seed: int) -> Outcome:
        trial = on_samples(truth, seed, "known_basis", certify=False, max_shots=shots)
        cost = trial.result.cost
        return Outcome(trial.error, cost.shots, cost.circuits, cost.rounds)

    def thresholded(shots: int, seed: int, threshold: float, is_helped: bool) -> Outcome:
        state, circuits = threshold_tomography(truth, shots, threshold, seed, is_helped)
        return Outcome(state.distance(truth), shots, circuits, 2)

    def best_threshold(is_helped: bool) -> Outcome:
        tools = [partial(thresholded, threshold=t, is_helped=is_helped) for t in THRESHOLDS]
        return _cheapest(tools, error, runs)

    return {
        "pl_sparse": _cheapest([ours], error, runs),
        "Threshold": best_threshold(is_helped=False),
        "Threshold, helped": best_threshold(is_helped=True),
        "Shadows, helped": _shadows(truth, error),
    }


def _cheapest(tools: Sequence[Callable[[int, int], Outcome]], error: float, runs: int) -> Outcome:
    """The best of `tools` at the first budget that reaches `error`, or else at the last."""
    shots = _FIRST_BUDGET
    for step in count():
        seeds = range(step * runs, (step + 1) * runs)
        best = min(_summary([tool(shots, seed) for seed in seeds]) for tool in tools)
        if best.error <= error or shots == _MOST_SHOTS:
            break
        # Shots go as 1/error², so a budget that is far short can grow faster.
        shots = min(round(shots * max(_GROWTH, best.error / error)), _MOST_SHOTS)
    return best


def _summary(outcomes: Sequence[Outcome]) -> Outcome:
    errors, *costs = zip(*outcomes, strict=True)
    return Outcome(rms(errors), *(round(median(cost)) for cost in costs))


def _shadows(truth: ps.SparseState, error: float) -> Outcome:
    """One growing shadow, told that the state is pure, and which strings are best kept."""
    strings = truth.support[np.argsort(-truth.matrix.diagonal().real)[:_SHADOW_STRINGS]]
    rng, total, settings = np.random.default_rng(0), 0, set()
    for shots in range(_SHADOW_STEP, _MOST_SHOTS, _SHADOW_STEP):  # noqa: B007
        bits, recipes = shadow(truth, _SHADOW_STEP, rng)
        total = total + snapshot_blocks(bits, recipes, strings).sum(axis=0)
        settings.update(map(bytes, recipes))
        reached = min(
            ps.SparseState(None, strings[:k], nearest_pure_state(total[:k, :k])).distance(truth)
            for k in range(1, len(strings) + 1)
        )
        if reached <= error:
            break
    return Outcome(reached, shots, len(settings), 1)
