"""A confidence interval, and what it takes for granted of the measurements."""

from typing import NamedTuple

import numpy as np


class Interval(NamedTuple):
    """An estimate, and the limits between which the truth lies with probability 1 - delta.

    It is a named tuple. `float(interval)` is its `best`. A format such as `f"{interval:.3f}"` shows
    all three numbers, each rounded to the nearest; a result's own printout rounds the ends outward.

    Attributes:
        low: The lower limit.
        best: The estimate.
        high: The upper limit.
    """

    low: float
    best: float
    high: float

    def __float__(self) -> float:
        return float(self.best)

    def __format__(self, spec: str) -> str:
        """With a format for numbers, all three of them.

        >>> f"{Interval(0.8429, 0.8538, 0.8647):.2f}"
        '0.85 (0.84 to 0.86)'
        """
        if not spec:
            return str(self)
        return f"{self.best:{spec}} ({self.low:{spec}} to {self.high:{spec}})"


def chance_interval(low: float, best: float, high: float) -> Interval:
    """Within [0, 1], with `best` between the ends. An end that is not a number says nothing."""
    low, high = sorted([min(float(np.fmax(low, 0)), 1.0), max(float(np.fmin(high, 1)), 0.0)])
    return Interval(low, float(np.fmin(np.fmax(best, low), high)), high)


class Assumptions(NamedTuple):
    """What a result takes for granted of the measurements. Only a threshold has tolerances."""

    readout: str  # "perfect", "balanced", "rates" or "calibrated"
    readout_tolerance: float = 0.0
    axis_error: float = 0.0
