"""Independent readout errors: undoing them shot by shot, and what their calibration leaves open."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.intervals import Assumptions
from ..concentration import chance_at_least, chance_at_most
from ..delta import BIAS_OF_ALL_MEANS, READOUT_ALLOWANCE, each_of

_WORST_RATE = 0.49  # at one half a qubit says nothing, and its inverse does not exist


@dataclass(frozen=True, eq=False)
class Readout:
    """Rates (n, 2) of P(1|0) and P(0|1). If they were measured, the shots behind each column,
    or behind each rate."""

    rates: np.ndarray
    shots: np.ndarray | None = None
    is_given: bool = False  # counts from before the run, which its searches have seen too
    tolerance: float = 0.0  # the share by which `rate_limits` lets each rate be too high

    @classmethod
    def perfect(cls, n: int) -> "Readout":
        return cls(np.zeros((n, 2)))

    @classmethod
    def calibrated(cls, zeros: np.ndarray, ones: np.ndarray) -> "Readout":
        """From the outcomes of preparing every qubit in 0, and then in 1."""
        shots = np.array([len(zeros), len(ones)])
        errors = np.stack([zeros.sum(0, dtype=int), len(ones) - ones.sum(0, dtype=int)], axis=1)
        return cls(np.minimum(errors / np.maximum(shots, 1), _WORST_RATE), shots)

    @property
    def is_perfect(self) -> bool:
        return self.shots is None and not self.rates.any()

    @property
    def is_recalibrated(self) -> bool:
        """Whether each bound measures the rates afresh, on the device."""
        return self.shots is not None and not self.is_given

    @property
    def assumed(self) -> Assumptions:
        """What a bound with this readout takes for granted."""
        if self.shots is not None:
            return Assumptions("calibrated")
        return Assumptions("perfect" if self.is_perfect else "rates")

    def on(self, qubits: np.ndarray) -> "Readout":
        shots = (
            None if self.shots is None else np.broadcast_to(self.shots, self.rates.shape)[qubits]
        )
        return Readout(self.rates[qubits], shots, self.is_given)

    def negated(self, qubits: np.ndarray) -> "Readout":
        """The errors in bits that were negated after reading, where `qubits` is True."""
        if self.is_perfect or not qubits.any():
            return self

        def swapped(table: np.ndarray) -> np.ndarray:
            return np.where(qubits[:, None], table[..., ::-1], table)

        shots = None if self.shots is None else swapped(self.shots)
        return replace(self, rates=swapped(self.rates), shots=shots)

    @cached_property
    def inverse(self) -> np.ndarray:
        """(n, 2, 2): the weight that an observed bit (axis 1) gives to a true bit (axis 2)."""
        up, down = self.rates.T
        adjugate = np.array([[1 - down, -up], [-down, 1 - up]])
        return (adjugate / (1 - up - down)).transpose(2, 0, 1)

    @cached_property
    def signs(self) -> np.ndarray:
        """(n, 2): what an observed 0 or 1 counts for in a parity. With no errors, +1 and -1."""
        return self.inverse @ [1.0, -1.0]

    @cached_property
    def overhead(self) -> float:
        """The most by which mitigation can stretch a shot's value. Capped where it is hopeless."""
        return float(np.exp(min(np.log(np.abs(self.inverse).sum(2).max(1)).sum(), 100)))

    def blame(self, finding: str) -> str:
        """A clause with the likely cause of `finding`, which no state allows. Empty if that is."""
        if not finding:
            return ""
        if self.is_perfect:
            return (
                f"the data show {finding}, which no state gives, so the preparation or the "
                "rotations probably differ between settings: check both, and the order of the bits"
            )
        cause = (
            "the given readout rates are probably too high: measure them again, or pass "
            'readout="calibrate"'
        )
        if self.is_given:
            cause = (
                "the readout calibration is probably stale, or counted errors of its own, as a "
                "faulty X gate would add: measure it again, or leave readout out"
            )
        elif self.shots is not None:
            cause = (
                "the readout calibration probably counted errors of its own, as a faulty X gate "
                "would add: pass rates measured another way as readout, or leave readout out"
            )
        return f"mitigation leaves {finding}, which no state has, so {cause}"

    def rate_limits(self, delta: float) -> tuple[np.ndarray, np.ndarray]:
        """Limits that hold for every rate at once."""
        if self.shots is None:
            return (1 - self.tolerance) * self.rates, self.rates
        errors, each = self.rates * self.shots, each_of(2 * self.rates.size, delta)
        high = np.where(self.rates < _WORST_RATE, chance_at_most(errors, self.shots, each), 1.0)
        return (1 - self.tolerance) * chance_at_least(errors, self.shots, each), high

    def rate_errors(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """(n,): the most that either rate of each qubit is off, if it lies within these limits."""
        return np.maximum(high - self.rates, self.rates - low).max(1)

    def clean_chance(self, delta: float) -> float:
        """A lower limit on the chance that a shot is read with no error."""
        return float(np.prod(1 - self.rate_limits(delta)[1].max(1)))

    def calibration_bias(self, limits_delta: float, delta: float) -> tuple[float, float]:
        """The bias that calibration error leaves in a mitigated mean, as two factors.

        The first multiplies the mean change of the estimator when one true bit flips; the second
        multiplies its largest size. They are infinite if the calibration is too poor to use. With
        given counts they hold for all estimators at once, since the rates helped to choose it.
        """
        if self.shots is None:
            return 0.0, 0.0
        low, high = self.rate_limits(limits_delta)
        contrast = 1 - high.sum(1)
        if not high.max() < 0.5:
            return np.inf, np.inf
        gaps = 2 * self.rate_errors(low, high) / contrast
        if gaps.max() >= 1 or gaps.sum() > 10:  # the bias is then far past the trivial bound
            return np.inf, np.inf
        variance = np.sum((high * (1 - high) / self.shots).max(1) / contrast**2)
        surprise, step = -np.log(delta), 1 / (self.shots.min() * contrast.min())
        # The bias is worst for one of 4ⁿ estimators: each qubit's two rates, with either sign.
        surprise += self.is_given * len(gaps) * np.log(4)
        linear = np.sqrt(2 * variance * surprise) + 2 * step * surprise / 3
        if self.is_given:
            linear = min(linear, gaps.sum() / 2)
        return float(linear), float(np.prod(1 / (1 - gaps)) - 1 - gaps.sum())

    def bias(self, delta: float) -> float:
        """A limit on the sum of the errors that wrong rates leave in mitigated chances.

        It holds for all settings at once. A mean of values within ±h of a constant, as they would
        be with perfect readout, is off by at most h times this.
        """
        parts, given = BIAS_OF_ALL_MEANS.of(delta), replace(self, is_given=True)
        linear, beyond = given.calibration_bias(parts["readout rates"], parts["bias"])
        return min(2 * linear + beyond, self.overhead + 1)

    def allowance(self, delta: float) -> tuple[float, float]:
        """What is left of `delta` once the calibration has had its part, and that `bias`."""
        if self.shots is None:
            return delta, 0.0
        parts = READOUT_ALLOWANCE.of(delta)
        return parts["shot noise"], self.bias(parts["bias"])
