"""A confidence interval, and what it takes for granted of the measurements."""

from typing import NamedTuple


class Interval(NamedTuple):
    """An estimate `best` of a quantity that lies in [`low`, `high`] with probability 1 - delta."""

    low: float
    best: float
    high: float


class Assumptions(NamedTuple):
    """What a result takes for granted of the measurements. Only a threshold has tolerances."""

    readout: str  # "perfect", "balanced", "rates" or "calibrated"
    readout_tolerance: float = 0.0
    axis_error: float = 0.0
