"""Whether a run's data contradict the assumptions behind its bounds."""

from collections.abc import Callable

import numpy as np

from ..estimators.readout import Readout
from .drift import ANY_ASYMMETRY, UNSTATED_ASYMMETRY, DriftCheck


class AssumptionChecks:
    """The first contradiction voids every bound of a run, and calls `on_contradiction`."""

    def __init__(self, on_contradiction: Callable[[], None]) -> None:
        self._on_contradiction = on_contradiction
        self._drift = DriftCheck()
        self.reason = ""  # empty while the assumptions stand
        self.is_balanced = False  # whether the run's bounds allow for lopsided readout

    def report(self, contradiction: str) -> None:
        """Take a lower-case clause that names the likely cause. An empty one changes nothing."""
        if contradiction and not self.reason:
            self.reason = f"No bound holds, because {contradiction}."
            self._on_contradiction()

    def see(self, axes: np.ndarray, replies: list[np.ndarray], readout: Readout) -> None:
        """Check that a round agrees with itself and with the rounds before."""
        taken = [(a, rows) for a, rows in zip(axes, replies, strict=True) if len(rows)]
        if taken and not self.reason:
            self._drift.add((a, rows, np.ones(len(rows), int)) for a, rows in taken)
            asymmetry = ANY_ASYMMETRY if self.is_balanced else UNSTATED_ASYMMETRY
            if drift := self._drift.find(readout.rates, asymmetry):
                self.report(drift.reason)
