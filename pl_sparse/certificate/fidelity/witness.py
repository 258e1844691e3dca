"""A witness for a quantity q, such as a fidelity or one minus it: values, and an inequality.

Each outcome of each setting has a value, chosen without seeing the outcomes. The total over all
shots then has the mean Tr(A rho), for an operator A that the values define. Let Q be the projector
whose mean is q. The witness carries inequalities A <= offset + slope Q, called lines, so a high
total is evidence of a high q. A need not be Q: poor values give weak lines, never wrong ones.

A bound rests on the values, their ranges, the lines and the biases. The other fields are guesses
that only steer the bets of bet.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

GUESSED_NOISE = 0.15  # the part of white noise in the state that estimators and bets are tuned to
_ROUNDING = 1e-10
_STEPS = np.geomspace(1e-9, 1e3, 240)  # the places, past an eigenvalue, at which lines are drawn


class Lines(NamedTuple):
    """In any state, the operator's mean is at most each offset + slope q. No slope is negative."""

    offsets: np.ndarray
    slopes: np.ndarray
    slack: float = 0.0  # the angle to the target, if the lines were drawn for a ket near it

    @classmethod
    def one(cls, offset: float, slope: float = 1.0) -> "Lines":
        return cls(np.full(1, offset, float), np.full(1, slope, float))

    def ceiling(self, q: float) -> float:
        """The highest mean that the operator can have at this q."""
        q = np.sin(min(np.arcsin(q**0.5) + self.slack, np.pi / 2)) ** 2
        return float(np.min(self.offsets + self.slopes * q)) + _ROUNDING

    def least(self, mean: float) -> float:
        """The least q at which the operator can have this mean."""
        rising = self.slopes > 0
        q = np.max((mean - self.offsets[rising]) / self.slopes[rising], initial=0)
        return float(np.sin(max(np.arcsin(min(q, 1) ** 0.5) - self.slack, 0)) ** 2)


NO_LINES = Lines.one(np.inf, 0.0)  # of a witness that proves nothing


class Term(NamedTuple):
    """The mean value of the shots in one setting, which may have run as several circuits."""

    values: np.ndarray  # of each recorded outcome, circuit after circuit
    counts: Sequence[np.ndarray]  # by circuit
    low: float  # the least value that a shot could have had
    high: float
    span: float  # high - low, as it would be with perfect readout
    on_target: float  # a guess at the mean for the target
    on_noise: float = 0.0  # and for white noise, or else for the state that was planned for
    variance: float = 0.0  # and at the variance of one shot

    def times(self, factor: float) -> "Term":
        low, high = sorted([factor * self.low, factor * self.high])
        guesses = factor * self.on_target, factor * self.on_noise, factor**2 * self.variance
        return Term(factor * self.values, self.counts, low, high, abs(factor) * self.span, *guesses)


class Witness(NamedTuple):
    values: np.ndarray  # (rows,) what one shot with each recorded outcome adds to the total
    counts: np.ndarray  # (rows,)
    settings: np.ndarray  # (rows,) the circuit of each
    ranges: np.ndarray  # (2, circuits) the least and the greatest value that a shot could have had
    means: np.ndarray  # (2, circuits) guesses at a shot's mean, for the target and for noise
    variance: float  # a guess at that of the total
    span: float  # the sum over circuits of the range of their totals, with perfect readout
    lines: Lines
    bias: float = 0.0  # the most by which the total's mean can exceed the operator's
    exposure: float = np.inf  # at least the mean change in the total when any one true bit flips
    is_binary: bool = False  # all circuits have one range, and a shot can only be at either end
    is_planned: bool = False  # the shots were planned for `variance`, and for the noisy `means`

    @classmethod
    def summing(cls, terms: Sequence[Term], lines: Lines) -> "Witness":
        """The witness whose total is the sum of these means."""
        counts = [each for term in terms for each in term.counts]
        shots = np.array([sum(each.sum() for each in term.counts) for term in terms], float)
        low, high, spans, on_target, on_noise, variances = np.array([t[2:] for t in terms]).T
        table = np.array([low, high, on_target, on_noise]) / shots
        table = table.repeat([len(term.counts) for term in terms], axis=1)
        return cls(
            np.concatenate([term.values / rows for term, rows in zip(terms, shots, strict=True)]),
            np.concatenate(counts),
            np.repeat(np.arange(len(counts)), [len(each) for each in counts]),
            table[:2],
            table[2:],
            float(np.sum(variances / shots)),
            float(spans.sum()),
            lines,
        )

    @classmethod
    def binary(cls, passes: float, failures: float, high: float, low: float) -> "Witness":
        """For shots that are worth `high` if they pass, and `low` if they fail. It has no lines."""
        values, counts = np.array([low, high]), np.array([failures, passes], float)
        ranges, span = values[:, None], (high - low) * counts.sum()
        witness = cls(values, counts, np.zeros(2, int), ranges, ranges[::-1], 0.0, span, NO_LINES)
        return witness._replace(is_binary=True)

    @property
    def total(self) -> float:
        return float(self.counts @ self.values)

    @property
    def estimate(self) -> float:
        """The limit that endless shots like these would give."""
        return self.lines.least(self.total)

    def promise(self, delta: float) -> float:
        """Roughly the limit to expect for the guessed state. It does not depend on the outcomes."""
        centres = [1 - GUESSED_NOISE, GUESSED_NOISE] @ self.means
        margin = np.sqrt(-2 * np.log(delta) * max(self.variance, 0)) + self.bias
        margin -= np.log(delta) * np.max(centres - self.ranges[0]) / 2
        return self.lines.least(np.bincount(self.settings, self.counts) @ centres - margin)

    def negated(self, lines: Lines) -> "Witness":
        values, ranges = -self.values, -self.ranges[::-1]
        return self._replace(values=values, ranges=ranges, means=-self.means, lines=lines)


Pair = tuple[Witness, Witness]  # for a quantity and for one minus it


def unbiased(witness: Witness) -> Pair:
    """The pair from values whose operator is Q itself."""
    return witness._replace(lines=Lines.one(0.0)), witness.negated(Lines.one(-1.0))


def estimates(pairs: Sequence[Pair]) -> tuple[float, float]:
    """The limits that endless shots like these would give, from the most precise of the pairs."""
    if not pairs:
        return 0.0, 1.0
    low, high = np.array([(lower.estimate, 1 - upper.estimate) for lower, upper in pairs]).T
    noise = np.sqrt([max(lower.variance + upper.variance, 0) for lower, upper in pairs])
    chosen = np.argmin(np.abs(high - low) + noise)
    return float(low[chosen]), float(high[chosen])


def fidelity_lines(values: np.ndarray, weights: np.ndarray) -> tuple[Lines, Lines]:
    """For an operator A against q = F, and for -A against q = 1 - F.

    A has the eigenvalues `values`, and the target has `weights` on their eigenvectors. For any t
    above the second eigenvalue, t - A + s psi psi† is singular at 1/s = sum weights / (values - t).
    It is then positive if t is above the first eigenvalue too, or if s > 0.
    """
    second, first = np.sort(values)[-2:]
    rounding = 1e-12 * np.abs(values).max() + 1e-300
    places = np.append(second + (first - second) * _STEPS, first - (first - second) * _STEPS)
    places = places[(second + rounding < places) & (places < first - rounding)]
    terms = weights / (values - places[:, None])
    sums = terms.sum(1) - 1e-12 * np.abs(terms).sum(1)
    offsets, slopes = np.append(places[sums > 1e-30], first), np.append(1 / sums[sums > 1e-30], 0)
    lower = Lines(offsets + rounding, slopes)

    places = -values.min() + (np.ptp(values) + rounding) * _STEPS + rounding
    slopes = 1 / (weights / (values + places[:, None])).sum(1) / (1 + 1e-12)
    return lower, Lines(places + rounding - slopes, slopes)
