"""Limits on a sum of means, one for each setting, from a fixed number of shots in each.

It is the betting bound of `bounds.deviation` with three changes. Each setting has its own range.
Each is centred on its own running mean, averaged over every order of its rows. And most of the
stake is on the bet that suits the planned variance. docs/verification.md has the derivation.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

# Multiples of the planned bet, and the stake on each. Larger ones pay on a quiet state.
_BETS = np.array([0.1, 0.4, 1.0, 2.0, 5.0, 15.0])
_STAKES = np.array([0.005, 0.035, 0.86, 0.05, 0.035, 0.015])
_ROWS_TO_CENTRE = 100  # with fewer, learning the mean costs more than it saves


def planned_surprise(delta: float) -> float:
    """At the planned variance V, the margin is about the root of 2 V times this."""
    return float(-np.log(delta * _STAKES.max()))


def forecast_margin(
    variances: np.ndarray, reaches: np.ndarray, rows: np.ndarray, delta: float
) -> float:
    """The margin if each setting's values have these variances, within ± these reaches."""
    total = SumOfMeans()
    for variance, reach, count in zip(variances, reaches, rows, strict=True):
        total.add(np.array([-1, 1]) * variance**0.5, np.full(2, count / 2), -reach, reach)
    return total.margin(delta, float(np.sum(variances / rows)))


@dataclass
class SumOfMeans:
    """Add each setting's values, then ask for a `margin`."""

    estimate: float = 0.0
    _squares: list[float] = field(default_factory=list)
    _reaches: list[float] = field(default_factory=list)

    def add(self, values: np.ndarray, counts: np.ndarray, low: float, high: float) -> None:
        """`counts` shots had each of `values`. No shot could have been outside [low, high]."""
        rows, middle = float(counts.sum()), (low + high) / 2
        mean = float(counts @ values) / rows
        variance = float(counts @ (values - mean) ** 2) / rows
        if rows < _ROWS_TO_CENTRE:
            squares, reach = rows * (variance + (mean - middle) ** 2), (high - low) / 2
        else:
            squares = variance * (rows + 2 + np.log(rows)) + np.pi**2 / 6 * (mean - middle) ** 2
            reach = high - low
        self.estimate += mean
        self._squares.append(squares / rows**2)
        self._reaches.append(reach / rows)

    def margin(self, delta: float, planned_variance: float) -> float:
        """How far `estimate` can be from the truth on one side, but for chance `delta`.

        `planned_variance` is a guess made without the data. A poor one only widens the margin.
        """
        squares, reaches = np.array(self._squares), np.array(self._reaches)
        if not np.isfinite([*squares, *reaches, planned_variance]).all():
            return np.inf
        squares, reaches = squares[reaches > 0], reaches[reaches > 0]
        if not len(reaches):
            return 0.0
        odds = _BETS * np.sqrt(2 * planned_surprise(delta) / max(planned_variance, 1e-300))
        bets = 1 / (1 / odds + reaches.max() * (1 + 1e-9))
        risks = np.outer(bets, reaches)
        # The series bounds the price from above where the closed form would cancel.
        series = risks**2 / (2 * (1 - risks))
        prices = np.where(risks < 1e-4, series, -np.log1p(-risks) - risks) @ (squares / reaches**2)
        needed = prices - np.log(delta * _STAKES)
        alone = float(np.min(needed / bets))  # what the best bet proves by itself
        share = brentq(lambda t: np.logaddexp.reduce(bets * alone * t - needed), 0, 1.001)
        return float(alone * (share + 1e-9))
