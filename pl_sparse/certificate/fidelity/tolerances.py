"""How far stale readout rates and wrong axes can raise the mean of a witness.

Each true rate lies between 1 - `readout` and 1 times the rate that mitigation undoes. Each measured
axis is within `axis` of the one asked for, and may be off in another way in every circuit.
docs/theory/verification.md has the derivation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidType, InvalidValue
from ...core.intervals import Assumptions
from ..estimators.readout import Readout
from .plan import PairGroup

_FACTORS = 9  # the values of κ that are tried; each gives a true limit, and the least is kept
_LARGEST_LOG = 50.0  # past this no threshold is under 1, and sums stay finite


@dataclass(frozen=True)
class Tolerances:
    """`readout_tolerance` and `axis_error`."""

    readout: float = 0.0
    axis: float = 0.0

    @classmethod
    def checked(cls, readout_tolerance: object, axis_error: object) -> "Tolerances":
        return cls(
            _checked_number("readout_tolerance", readout_tolerance, 1.0, "a share from 0 to 1"),
            _checked_number(
                "axis_error", axis_error, np.pi / 2, "an angle from 0 to pi/2, in radians"
            ),
        )

    def stated(self, readout: Readout, is_balanced: bool = False) -> Assumptions:
        """What a verification assumes. Without rates, their tolerance means nothing."""
        if readout.is_perfect:
            return Assumptions("balanced" if is_balanced else "perfect", 0.0, self.axis)
        return Assumptions(readout.assumed.readout, self.readout, self.axis)

    @property
    def stale_reason(self) -> str:
        return (
            "The data show that the readout rates are too high, so the intervals allow for any "
            f"within readout_tolerance={self.readout:g}. Measure them again for narrower ones."
        )

    def lowest(self, readout: Readout) -> Readout:
        return replace(readout, rates=(1 - self.readout) * readout.rates)

    def errors(self, readout: Readout, delta: float) -> "MeasurementErrors":
        """`delta` is the level of the limits on measured rates that the bound has paid for."""
        low, high = readout.rate_limits(delta)
        contrast = np.maximum(1 - high.sum(1), 1e-9)
        gaps = 2 * readout.rate_errors(low, high) / contrast
        excess = self.readout * high.max(1) / contrast
        return MeasurementErrors(excess, self.axis, _compounded(gaps) - 1)


class MeasurementErrors(NamedTuple):
    """The limits that the tolerances put on one device."""

    excess: np.ndarray  # (n,) the most weight that mitigation moves to a bit from its opposite
    axis: float
    calibration: float  # the most by which sampling error in the rates can stretch either effect

    @property
    def are_none(self) -> bool:
        return not (self.axis or self.excess.any())

    @property
    def stretch(self) -> float:
        """The most by which stale rates can multiply a parity."""
        return _compounded(2 * self.excess)

    @property
    def turn(self) -> float:
        """The most by which wrong axes move the chance of an event, in a product across a cut."""
        n, half = len(self.excess), self.axis / 2
        overlap = np.cos(min((n - 1) * half, np.pi / 2)) * np.cos(half)
        return float(np.sqrt(1 - overlap**2))

    @property
    def per_span(self) -> float:
        """The most that a setting's mean can gain in a biseparable state, over its range."""
        return ((self.stretch - 1) / 2 + self.stretch * self.turn) * (1 + self.calibration)

    @property
    def of_rates(self) -> "MeasurementErrors":
        """With exact axes. Its limits hold in any state, entangled or not."""
        return self._replace(axis=0.0)


class Gain(NamedTuple):
    """Limits on a witness's mean as measured, one for each of the `factors`, of which 1 is first.

    The mean is at most the factor times the exact mean, plus `inside` for each unit of weight on
    the witness's strings, plus `outside` for each unit off them.
    """

    factors: np.ndarray
    inside: np.ndarray
    outside: np.ndarray

    @property
    def on_and_off(self) -> tuple[float, float]:
        """The most that the errors add for a unit of weight on the strings, and for any unit."""
        return float(self.inside[0]), float(max(self.inside[0], self.outside[0]))

    def raised(self, threshold: float) -> float:
        """The highest mean, if the exact one is under `threshold` and the weight on the strings."""
        weights = np.array([[0], [threshold], [1]])
        gains = weights * self.inside + (1 - weights) * self.outside
        return float((self.factors * np.minimum(weights, threshold) + gains).max(0).min())


def witness_gain(
    errors: MeasurementErrors,
    strings: np.ndarray,
    weights: np.ndarray,
    groups: Sequence[PairGroup],
    scale: float,
) -> Gain:
    """For the populations of `strings` at these `weights`, plus `scale` times the `groups`."""
    factors = np.linspace(1, (1 + errors.stretch) / 2, _FACTORS)
    spread = float(max(weights.max(), 0) - min(weights.min(), 0))
    span = spread + 2 * scale * sum(group.reaches.sum() for group in groups)
    inside, outside = _stale_populations(errors.excess, strings, weights, factors)
    no_flips = np.zeros(strings.shape[1], bool)
    by_axes = min(
        spread * errors.turn, np.abs(weights).max() * _axis_gain(errors, strings, no_flips)
    )
    for group in groups:
        own, other = _stale_coherences(errors.excess, strings, group, factors)
        inside, outside = inside + scale * own, outside + scale * other
        most = min(2 * errors.turn, _axis_gain(errors, group.classes[0], group.flips))
        by_axes += scale * (group.reaches.sum() * most + group.most_aliased * errors.turn)
    by_axes += span * ((errors.stretch - 1) * errors.turn + errors.calibration * errors.per_span)
    return Gain(factors, inside.max(0) + by_axes, outside + by_axes)


def _stale_populations(
    excess: np.ndarray, strings: np.ndarray, weights: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the populations gain on each string, (k, factors), and at most on any other.

    A string lends a positive weight to those an even number of flips away, and else a negative one.
    """
    ratios, up, down = excess / (1 + excess), weights.clip(0), (-weights).clip(0)
    parities = strings.sum(1) % 2
    lent = _lent_weights(excess, strings, strings) * np.where(
        parities[:, None] == parities, up, down
    )
    inside = lent.sum(1)[:, None] - np.outer(up, factors) + np.outer(down, factors - 1)
    every, signed, k = _compounded(ratios), float(np.prod(1 - ratios)), len(strings)
    even = min(k * ratios.max() ** 2, (every + signed) / 2 - 1)
    odd = min(k * ratios.max(), (every - signed) / 2)
    return inside, np.full(len(factors), _compounded(excess) * (up.max() * even + down.max() * odd))


def _stale_coherences(
    excess: np.ndarray, strings: np.ndarray, group: PairGroup, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What a group gains on each string, (k, factors), and at most on any string at all."""
    off, sizes = ~group.flips, np.abs(group.coefficients).sum(0)
    rest, rows, classes = excess[off], strings[:, off], group.classes[0][:, off]
    parity = _compounded(2 * excess[group.flips])
    most = parity * _compounded(rest)  # a shot in a class is multiplied by between 1 and this
    change = np.maximum(most - factors, factors - 1)
    is_own = _distances(rows, classes, np.ones(len(rest))) == 0
    lent = parity * np.where(is_own, 0, _lent_weights(rest, rows, classes)) @ sizes
    # The allowance for aliasing is counted on the bits as read, and no factor multiplies it.
    inside = np.outer(is_own @ sizes, change) + np.outer(group.aliased(strings), factors - 1)
    ratios = rest / (1 + rest)
    counts = len(sizes) - np.array([1, 0])  # the other classes, from a class and from elsewhere
    near = most * np.minimum(counts * ratios.max(initial=0), _compounded(ratios) - 1)
    outside = group.reaches.sum() * np.maximum(change + near[0], near[1])
    return inside + lent[:, None], outside + group.most_aliased * (factors - 1)


def _lent_weights(excess: np.ndarray, rows: np.ndarray, strings: np.ndarray) -> np.ndarray:
    """(rows, strings): the largest size of the weight that mitigation gives each from each."""
    logs = np.log(np.maximum(excess, 1e-100) / (1 + excess))
    return _compounded(excess) * np.exp(np.minimum(_distances(rows, strings, logs), 0))


def _axis_gain(errors: MeasurementErrors, classes: np.ndarray, flips: np.ndarray) -> float:
    """The gain from wrong axes for values of size 1, that are zero unless a class matches.

    Turns on the equator add up, and those away from the basis add in quadrature.
    """
    if not errors.axis:
        return 0.0
    half, rest = errors.axis / 2, classes[:, ~flips]
    count, n = rest.shape
    are_adjacent = (_distances(rest, rest, np.ones(n)) == 1).any()
    leaving = (1 + are_adjacent) * np.sqrt(n * min(count, n)) * half
    return float(2 * np.sin(min(flips.sum() * half, np.pi / 2)) + leaving)


def _distances(rows: np.ndarray, strings: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(rows, strings): the sum of `lengths` over the qubits on which the two differ."""
    return (rows * lengths) @ (1.0 - strings).T + ((1.0 - rows) * lengths) @ strings.T


def _compounded(gains: np.ndarray) -> float:
    """The product of 1 + each."""
    return float(np.exp(min(np.log1p(gains).sum(), _LARGEST_LOG)))


def _checked_number(name: str, value: object, most: float, kind: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InvalidType(f"{name} must be one number, {kind}, but got {quote(value)}.")
    if not (value <= most and not value < 0):
        raise InvalidValue(f"{name} must be {kind}, but got {quote(value)}.")
    return float(value)
