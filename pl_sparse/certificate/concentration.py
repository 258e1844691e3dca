"""Finite-sample bounds on a mean. docs/theory/certificate.md derives them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import betaincc, betainccinv

_OCTAVES = np.arange(-4, 7)  # the bets tried, in octaves about the best for the guessed variance
_LOG_PRIOR = np.log(1 / (1 + _OCTAVES**2) / np.sum(1 / (1 + _OCTAVES**2)))
_TILTS = np.array([0.02, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9])  # each gives a valid limit
_BALL_MARGIN = 3.0  # standard deviations; a Gaussian weight then has 99% of its mass in the ball
_TAIL_TOLERANCE = 1e-6  # how far a limit's tail may be from delta, relatively, through rounding


class Limit(NamedTuple):
    """One statistical claim, before physics clips it: the truth is not past `bound`, as seen from
    `estimate`, but for chance `delta`. With arrays, that is so for all their entries at once."""

    estimate: np.ndarray | float
    bound: np.ndarray | float
    delta: float


def chance_at_most(hits: ArrayLike, trials: ArrayLike, delta: float) -> np.ndarray:
    """The Clopper-Pearson upper limit on a probability, wrong with chance at most `delta`."""
    hits, trials = np.broadcast_arrays(np.asarray(hits, float), np.asarray(trials, float))
    limits, has_misses = np.ones(hits.shape), (trials > hits) & (hits >= 0) & (trials < np.inf)
    a, b = hits[has_misses] + 1, trials[has_misses] - hits[has_misses]
    found = betainccinv(a, b, delta)
    # SciPy's inverse is far off for some large counts, where its forward function is right.
    is_off = ~(np.abs(betaincc(a, b, found) - delta) < _TAIL_TOLERANCE * delta)
    if is_off.any():
        found[is_off] = _bisected(a[is_off], b[is_off], delta)
    limits[has_misses] = found
    return limits


def _bisected(a: np.ndarray, b: np.ndarray, delta: float) -> np.ndarray:
    """The least float whose tail is under `delta`, or 1. Floats are ordered as their bits are."""
    low, high = np.zeros(len(a), np.int64), np.ones(len(a)).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low + 1) // 2
        is_enough = betaincc(a, b, middle.view(float)) < delta
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high.view(float)


def chance_at_least(hits: ArrayLike, trials: ArrayLike, delta: float) -> np.ndarray:
    """The Clopper-Pearson lower limit."""
    return 1 - chance_at_most(np.subtract(trials, hits, dtype=float), trials, delta)


def deviation(squares: float, reach: float, delta: float, expected_squares: float) -> float:
    """How far a sum of independent terms can fall short of its mean, but for chance `delta`.

    Args:
        squares: At least the observed sum of the squared terms.
        reach: A limit on the size of any term, known without the data.
        expected_squares: A guess at `squares`, made without the data. A poor guess loosens the
            bound a little and never breaks it.
    """
    if not (np.isfinite([squares, reach, expected_squares]).all() and delta > 0):
        return np.inf
    if reach == 0:
        return 0.0
    surprise = -np.log(delta)
    # In units of `reach`, each term x has E exp(bet (mean - x) - price x^2) <= 1.
    odds = 2.0**_OCTAVES * np.sqrt(2 * surprise / max(expected_squares / reach**2, 1.0))
    bets = odds / (1 + odds)
    wealth = _LOG_PRIOR - (np.log1p(odds) - bets) * squares / reach**2
    enough = np.min((surprise - wealth) / bets) + 1
    root = brentq(lambda t: np.logaddexp.reduce(wealth + bets * t) - surprise, 0, enough, xtol=1e-9)
    return float(reach * (root + 1e-8))


def total_at_most(total: np.ndarray, reach: float, delta: float) -> np.ndarray:
    """Chernoff's limit on the mean of a sum of independent terms from 0 to `reach`."""
    half = -reach * np.log(delta) / 2
    return (np.sqrt(total + half) + np.sqrt(half)) ** 2


def norm_at_most(
    total: ArrayLike, worst: ArrayLike, reach: ArrayLike, dimension: int, delta: float
) -> np.ndarray:
    """A limit on the length of a sum of independent real vectors of mean zero.

    `total` is at least the sum's mean square, `worst` at least its variance in any direction, and
    `reach` at least the length of any term. The limit is infinite if the terms are too few.
    """
    total, worst, reach = (np.asarray(x, float)[..., None] for x in (total, worst, reach))
    # Bernstein's bound on E exp<u, sum>, averaged over u with weight exp(-width |u|² / 2).
    width = worst / _TILTS
    surprise = -np.log(delta) - np.log1p(-np.exp(-(_BALL_MARGIN**2) / 2))
    squares = width * (2 * surprise - total / worst * np.log1p(-_TILTS))
    ball = np.sqrt(squares / width**2 + dimension / width) + _BALL_MARGIN / np.sqrt(width)
    with np.errstate(divide="ignore"):
        return np.sqrt(squares / (1 - reach * ball / 3).clip(0)).min(-1)
