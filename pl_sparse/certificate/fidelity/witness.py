"""A witness turns shots into a lower limit on a quantity q, such as a fidelity or one minus it.

It gives each shot a value, chosen without seeing the outcomes. The values' total is an unbiased
estimate of an operator's mean, and the operator's spectrum limits that mean at each q. A bet on the
total then rules out every q that is too low. docs/recorded-data.md has the derivation.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from ..estimators.readout import Readout
from ..implied.claims import NoState

GUESSED_NOISE = 0.15  # the part of white noise in the state that estimators and bets are tuned to
# Bets as multiples of the one that suits that state, and the stake on each.
_OCTAVES = np.arange(-6, 15) / 2
_STAKES = 1 / (0.5 + _OCTAVES**2) / np.sum(1 / (0.5 + _OCTAVES**2))
_KEPT_BACK = 0.75  # of the wealth, in each round of a journal, since most rounds prove little
_ROUNDING = 1e-10
_STEPS = np.geomspace(1e-9, 1e3, 240)  # the places, past an eigenvalue, at which lines are drawn


class Lines(NamedTuple):
    """In any state, the operator's mean is at most each offset + slope q. No slope is negative."""

    offsets: np.ndarray
    slopes: np.ndarray
    slack: float = 0.0  # the angle to the target, if the lines were drawn for a ket near it

    def ceiling(self, q: float) -> float:
        q = np.sin(min(np.arcsin(q**0.5) + self.slack, np.pi / 2)) ** 2
        return float(np.min(self.offsets + self.slopes * q)) + _ROUNDING

    def least(self, mean: float) -> float:
        """The least q at which the operator can have this mean."""
        rising = self.slopes > 0
        q = np.max((mean - self.offsets[rising]) / self.slopes[rising], initial=0)
        return float(np.sin(max(np.arcsin(min(q, 1) ** 0.5) - self.slack, 0)) ** 2)


class Witness(NamedTuple):
    values: np.ndarray  # (rows,) what one shot with each recorded outcome adds to the total
    counts: np.ndarray  # (rows,)
    settings: np.ndarray  # (rows,) the setting of each
    ranges: np.ndarray  # (2, settings) the least and the greatest value that a shot could have had
    means: np.ndarray  # (2, settings) a shot's mean for the target and for noise; it steers bets
    variance: float  # a guess at that of the total, likewise
    span: float  # the sum over settings of the range of their totals, with perfect readout
    lines: Lines
    bias: float = 0.0  # the most by which the total's mean can exceed the operator's

    @property
    def estimate(self) -> float:
        """The limit that endless shots like these would give."""
        return self.lines.least(float(self.counts @ self.values))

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


def lower_limit(
    rounds: Sequence[Sequence[Witness]], readout: Readout, delta: float, is_journal: bool = False
) -> float:
    """A limit on q, wrong with chance at most `delta`. Raises `NoState` if even 1 is ruled out.

    Args:
        rounds: The witnesses on each set of settings that were fixed together.
        is_journal: Whether the outcomes had a say in later settings, or in when to stop.
    """
    delta, bias = readout.allowance(delta)
    if not (np.isfinite(bias) and delta > 0):
        return 0.0
    wealths = [
        [_Wealth(witness, bias / 2, delta) for witness in _promising(found, delta)]
        for found in rounds
        if found
    ]

    def surplus(q: float, is_strict: bool = False) -> float:
        logs = np.array(
            [logsumexp([w.at(q, is_strict) for w in each], b=1 / len(each)) for each in wealths]
        )
        if is_journal:
            logs = np.logaddexp(np.log(_KEPT_BACK), np.log1p(-_KEPT_BACK) + logs)
        return float(np.minimum(logs.sum() + np.log(delta), 1e100))

    if not surplus(0.0) > 0:
        return 0.0
    if surplus(1.0, is_strict=True) >= 0:
        raise NoState
    return max(brentq(surplus, 0, 1, xtol=1e-12, maxiter=500) - 1e-11, 0.0)


def _promising(witnesses: Sequence[Witness], delta: float) -> list[Witness]:
    """Each witness takes a share of the stake, so the clearly weaker ones are dropped."""
    promises = np.array([witness.promise(delta) for witness in witnesses])
    margin = np.sqrt(-2 * np.log(delta) * max(witnesses[int(promises.argmax())].variance, 0))
    return [w for w, p in zip(witnesses, promises, strict=True) if p >= promises.max() - margin]


class _Wealth:
    """The product over shots of 1 + bet (value - centre), mixed over bets.

    The shots are independent and no factor is negative. So by the inequality of arithmetic and
    geometric means, the product's mean is at most that for equal shots with the same total mean.
    """

    def __init__(self, witness: Witness, bias_per_span: float, delta: float) -> None:
        values, counts, settings, ranges, (quiet, noisy), variance, span, self.lines, bias = witness
        shots = np.bincount(settings, counts, len(quiet))
        self.shots, self.bias = shots.sum(), bias + bias_per_span * span
        # A total past what any state gives earns no more than one at that limit would.
        self.excess = max(counts @ values - self.lines.ceiling(1.0), 0)
        planned = np.sqrt(-2 * np.log(delta) / max(variance, 1e-40))
        self.bets, self.logs, self.centres = np.zeros((3, len(_OCTAVES)))
        for index, octave in enumerate(_OCTAVES):
            # A higher bet suits a smaller variance, and so a state nearer to the target.
            centres = quiet + min(GUESSED_NOISE * 4.0**-octave, 1) * (noisy - quiet)
            reach = max(np.max(centres - ranges[0]), 0) * (1 + 1e-9) + 1e-12 * np.abs(ranges).max()
            bet = self.bets[index] = 1 / (2.0**-octave / planned + reach)
            self.logs[index] = counts @ np.log1p(bet * (values - centres[settings]))
            self.centres[index] = shots @ centres

    def at(self, q: float, is_strict: bool) -> float:
        """The log of a variable whose mean is at most 1, in any state with at most this q."""
        mean = self.lines.ceiling(q) + self.bias + self.excess * (not is_strict)
        growth = np.maximum(self.bets * (mean - self.centres) / self.shots, 1e-15 - 1)
        return float(
            np.logaddexp.reduce(np.log(_STAKES) + self.logs - self.shots * np.log1p(growth))
        )
