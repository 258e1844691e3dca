"""The fidelities of several results side by side, as over a sweep of depth or noise."""

from collections.abc import Hashable, Mapping
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.states.display import shortened
from ...results.kinds import Result
from ...results.summary.numbers import is_trivial
from ...results.summary.verified import can_show_entanglement
from ...results.verification import VerificationResult
from .state_panels import PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_WIDTH = 24
_MOST_LEVEL_CHARACTERS = 40  # in all the labels; more would overlap unless they are slanted


def draw_sweep(results: Mapping[Hashable, Result | VerificationResult], ax: "Axes") -> None:
    places = _placed(list(results), ax)
    low, best, high = np.array([result.fidelity for result in results.values()]).T
    unbounded = np.array([is_trivial(result.fidelity) for result in results.values()])
    best[unbounded] = np.nan
    ax.errorbar(places, best, [best - low, high - best], fmt="o", capsize=4, label="fidelity")
    for place in np.array(places)[unbounded]:
        ax.plot([place, place], [0, 1], ":", color="C0")
        ax.text(place, 0.03, "no bound", rotation=90, ha="right")
    thresholds = {
        place: result.entanglement_threshold
        for place, result in zip(places, results.values(), strict=True)
        if isinstance(result, VerificationResult) and can_show_entanglement(result)
    }
    heights, label = list(thresholds.values()), "entanglement threshold"
    if len(thresholds) == len(results) and np.ptp(heights) < 1e-9:
        ax.axhline(heights[0], color="0.3", linestyle="--", label=label)
    elif thresholds:
        ax.plot(list(thresholds), heights, "_", color="0.3", markersize=18, label=label)
    has_learned = any(isinstance(result, Result) for result in results.values())
    ax.set_ylabel("fidelity" + " (if learned, with the run's own estimate)" * has_learned)
    ax.set(ylim=(0, 1.15), yticks=np.linspace(0, 1, 6))
    ax.legend(loc="upper left", ncols=2, frameon=False)


def _placed(keys: list[Any], ax: "Axes") -> list[float]:
    """Numbers stand at their values, and any other labels in order."""
    numbers = [float(k) for k in keys if isinstance(k, Real) and not isinstance(k, bool)]
    if len(numbers) == len(keys) and all(map(isfinite, numbers)):
        return numbers
    labels = [shortened(str(key), _LABEL_WIDTH) for key in keys]
    ax.set_xticks(range(len(keys)), labels, **PLAIN)
    ax.set_xlim(-0.5, len(keys) - 0.5)
    if sum(map(len, labels)) > _MOST_LEVEL_CHARACTERS:
        ax.tick_params("x", labelrotation=45)
    return list(map(float, range(len(keys))))
