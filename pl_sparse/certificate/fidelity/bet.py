"""From witnesses to a lower limit on their quantity q, by betting against every lower value.

Take N independent shots with values x, a centre c for each, and a bet b so small that no factor
1 + b (x - c) can be negative. The product of the factors is a gambler's wealth. By the inequality
of arithmetic and geometric means, its mean is at most (1 + b (M - sum of c) / N)^N, where M is the
mean of the total. In a state with at most a given q, the witness's lines put a ceiling on M. So the
wealth, divided by that power at the ceiling, has a mean of at most 1. By Markov's inequality it
passes 1 / delta with a chance of at most delta, and every q at which it does is ruled out.

An average of such ratios has a mean of at most 1 too. The stake is therefore spread over many bets
and over the witnesses on offer, and the rounds of a journal multiply. Bets, centres and stakes are
fixed without the outcomes: a poor choice weakens the limit and cannot make it wrong.

If every shot simply passes or fails, the Clopper-Pearson limit is tighter, and is used instead.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from ..concentration import chance_at_most
from ..voiding import NoState
from .witness import GUESSED_NOISE, Lines, Term, Witness

# Bets as multiples of the one that suits the guessed variance, and the stake on each.
_OCTAVES = np.arange(-6, 15) / 2
_STAKES = 1 / (0.5 + _OCTAVES**2) / np.sum(1 / (0.5 + _OCTAVES**2))
_ON_THE_PLAN = 0.72  # of the stake goes first to that one bet, if the shots were planned for it
_PLANNED_STAKES = (1 - _ON_THE_PLAN) * _STAKES + _ON_THE_PLAN * (_OCTAVES == 0)
_SAVED = 0.75  # of the wealth is not staked in a round of a journal, since most rounds prove little
_ROUNDING = 1e-11


def lower_limit(
    rounds: Sequence[Sequence[Witness]],
    delta: float,
    calibration: tuple[float, float] = (0.0, 0.0),
    is_journal: bool = False,
) -> float:
    """A limit on q, wrong with chance at most `delta`. Raises `NoState` if even 1 is ruled out.

    Args:
        rounds: The witnesses on each set of settings that were fixed together.
        calibration: The two factors of `Readout.calibration_bias`.
        is_journal: Whether the outcomes had a say in later settings, or in when to stop.
    """
    rounds = [found for found in rounds if found]
    if not (rounds and np.isfinite(calibration).all() and delta > 0):
        return 0.0
    if sum(map(len, rounds)) == 1 and rounds[0][0].is_binary and not is_journal:
        return _clopper_pearson(rounds[0][0], delta)
    wealths = [
        [_Wealth(w, calibration_bias(w, calibration), delta) for w in _promising(found, delta)]
        for found in rounds
    ]

    def surplus(q: float, is_capped: bool = True) -> float:
        logs = np.array([_log_mean([w.at(q, is_capped) for w in each]) for each in wealths])
        if is_journal:
            logs = np.logaddexp(np.log(_SAVED), np.log1p(-_SAVED) + logs)
        return float(np.minimum(logs.sum() + np.log(delta), 1e100))

    if surplus(1.0, is_capped=False) >= 0:
        raise NoState
    if not surplus(0.0) > 0:
        return 0.0
    return max(brentq(surplus, 0, 1, xtol=_ROUNDING / 10, maxiter=500) - _ROUNDING, 0.0)


def calibration_bias(witness: Witness, calibration: tuple[float, float]) -> float:
    """The most by which the sampling error of measured readout rates can move the total's mean."""
    linear, beyond = calibration
    return linear * min(witness.exposure, witness.span) + beyond * witness.span / 2


def planned_surprise(delta: float) -> float:
    """At the planned variance V, the margin is about the root of 2 V times this."""
    # The bets near the planned one win about half of what it does.
    return float(-np.log(delta * (1 + _ON_THE_PLAN) / 2))


def forecast_margin(
    variances: np.ndarray, reaches: np.ndarray, rows: np.ndarray, delta: float
) -> float:
    """The margin if each setting's values have these variances, within ± these reaches."""
    terms = [
        Term(np.array([-size, size]), [np.full(2, count / 2)], -reach, reach, 0, 0, 0, variance)
        for variance, size, reach, count in zip(
            variances, np.minimum(variances**0.5, reaches), reaches, rows, strict=True
        )
    ]
    whole = float(np.sum(reaches))  # q runs over every mean up to the total, which is 0
    witness = Witness.summing(terms, Lines.one(-whole, whole))._replace(is_planned=True)
    return whole * (1 - lower_limit([[witness]], delta))


def _clopper_pearson(witness: Witness, delta: float) -> float:
    """Shots may fail with unequal chances. Up to one below the mean, that only thins the lower
    tail of the number of failures (Hoeffding 1956, Theorem 4)."""
    (low, high), shots = witness.ranges[:, 0], witness.counts.sum()
    failures = witness.counts[witness.values < (low + high) / 2].sum()
    most = max(float(chance_at_most(failures, shots, delta)), min((failures + 1) / shots, 1))
    return max(witness.lines.least(shots * (high - most * (high - low)) - witness.bias) - 1e-15, 0)


def _promising(witnesses: Sequence[Witness], delta: float) -> Sequence[Witness]:
    """Each witness takes a share of the stake, so the clearly weaker ones are dropped."""
    if len(witnesses) == 1:
        return witnesses
    promises = np.array([witness.promise(delta) for witness in witnesses])
    margin = np.sqrt(-2 * np.log(delta) * max(witnesses[int(promises.argmax())].variance, 0))
    return [w for w, p in zip(witnesses, promises, strict=True) if p >= promises.max() - margin]


def _log_mean(logs: list[float]) -> float:
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


class _Wealth:
    """What each bet on one witness has won."""

    def __init__(self, witness: Witness, calibration_bias: float, delta: float) -> None:
        values, counts, settings, ranges, (on_target, on_noise), variance, *_ = witness
        shots = np.bincount(settings, counts, len(on_target))
        self.lines, self.shots = witness.lines, shots.sum()
        self.bias = witness.bias + calibration_bias
        # A total past what any state gives earns no more than one at that limit would.
        self.excess = max(witness.total - witness.bias - self.lines.ceiling(1.0), 0)
        self.logs = np.log(_PLANNED_STAKES if witness.is_planned else _STAKES)
        self.bets, self.centres = np.zeros((2, len(_OCTAVES)))
        planned = np.sqrt(-2 * np.log(delta) / max(variance, 1e-40))
        noise = 1.0 if witness.is_planned else GUESSED_NOISE
        for index, octave in enumerate(_OCTAVES):
            # A higher bet suits a smaller variance, and so a state nearer to the target.
            centres = on_target + min(noise * 4.0**-octave, 1) * (on_noise - on_target)
            reach = max(np.max(centres - ranges[0]), 0) * (1 + 1e-9) + 1e-12 * np.abs(ranges).max()
            bet = self.bets[index] = 1 / (2.0**-octave / planned + reach)
            self.logs[index] += counts @ np.log1p(bet * (values - centres[settings]))
            self.centres[index] = shots @ centres

    def at(self, q: float, is_capped: bool) -> float:
        """The log of a variable whose mean is at most 1, in any state with at most this q."""
        mean = self.lines.ceiling(q) + self.bias + self.excess * is_capped
        growth = np.maximum(self.bets * (mean - self.centres) / self.shots, 1e-15 - 1)
        return float(np.logaddexp.reduce(self.logs - self.shots * np.log1p(growth)))
