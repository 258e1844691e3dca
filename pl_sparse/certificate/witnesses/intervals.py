"""The intervals that witnesses and the populations give together, with delta shared in advance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.intervals import Interval
from ...core.states.target import Target
from ..estimators.readout import Readout
from ..fidelity.witness import Pair, lower_limit
from ..implied.claims import NoState, common
from ..target_rounding import widened
from .choice import RATES_SHARE, Round
from .populations import leakage_limits, most_fidelity

_SHARES = {"low": 0.5, "high": 0.33, "leakage": 0.15, "populations": 0.01}
_FALSE_ALARM = 1e-3  # limits that cross at this share of delta are a contradiction


class Intervals(NamedTuple):
    fidelity: Interval
    leakage: Interval
    left_open: float = 1.0  # about how wide `fidelity` would stay with endless shots


def intervals(
    target: Target,
    rounds: Sequence[Round],
    readout: Readout,
    delta: float,
    is_journal: bool = False,
) -> Intervals:
    """Both hold but for chance `delta`. Raises `NoState` if no state fits the data."""
    clean = readout.clean_chance(RATES_SHARE * delta)
    # The witnesses have used the rates' limits already, so those keep their share.
    delta *= (min(each.share for each in rounds) - RATES_SHARE) / (1 - RATES_SHARE)
    try:
        return _intervals(target, rounds, readout, clean, delta, is_journal)
    except NoState:  # limits cross by chance now and then, and wider ones hold too
        return _intervals(target, rounds, readout, clean, delta * _FALSE_ALARM, is_journal)


def _intervals(
    target: Target,
    rounds: Sequence[Round],
    readout: Readout,
    clean_chance: float,
    level: float,
    is_journal: bool,
) -> Intervals:
    (k, n), shares = target.support.shape, {name: s * level for name, s in _SHARES.items()}
    if k == 1 and not is_journal and rounds[0].diagonal is not None:
        # The leakage then settles the fidelity, and by Clopper-Pearson more tightly than a bet.
        own = rounds[0].diagonal.record.counts.sum()
        if all(lower.counts.sum() == own for lower, _ in rounds[0].fidelity):
            shares.update(low=0, high=0, leakage=(1 - RATES_SHARE) * level - shares["populations"])

    def limits(pairs: list[list[Pair]], below: float, above: float) -> tuple[float, float]:
        lower, upper = ([[pair[side] for pair in each] for each in pairs] for side in (0, 1))
        low = lower_limit(lower, readout, below, is_journal)
        return low, 1 - lower_limit(upper, readout, above, is_journal)

    low, high = limits([each.fidelity for each in rounds], shares["low"], shares["high"])
    leakages, weight, hidden = [(0.0, float(k < 2**n))], (0.0, 1.0), 0.0

    # Later rounds come after the choice of their settings, so each pays for its place.
    diagonals = [each.diagonal for each in rounds if each.diagonal is not None]
    pairs = [each.inside for each in rounds]
    share = shares["leakage"] / (2 if is_journal or (diagonals and any(pairs)) else 1)
    if any(pairs):
        inside = limits(pairs, share * 0.6, share * 0.4)
        leakages.append((1 - inside[1], 1 - inside[0]))
        weight = estimates([pair for each in pairs for pair in each])
    if diagonals:
        index = int(np.argmax([setting.record.counts.sum() for setting in diagonals]))
        place = 1 / ((index + 1) * (index + 2)) if is_journal else 1.0
        found, hidden = leakage_limits(target.support, diagonals[index], readout, share * place)
        leakages.append((found.low, found.high))
        if not any(pairs) or found.high - found.low < np.ptp(leakages[1]):
            weight = 1 - found.best, 1 - found.best
        share = shares["populations"] * place
        high = min(high, most_fidelity(target, diagonals[index], clean_chance, share))

    least_leak, most_leak = common([*leakages, (0.0, 1 - (low := max(low - hidden, 0)))])
    high = min(high, 1 - least_leak)
    if k == 1:
        low, least_leak = 1 - most_leak, 1 - high
    if low > high or least_leak > most_leak:
        raise NoState
    low, high = widened(target, low, high)

    # The best values are the middle of what endless shots would leave open to one state.
    weights = np.clip(weight, 1 - most_leak, 1 - least_leak)
    ends = estimates([pair for each in rounds for pair in each.fidelity])
    least, most = np.clip(np.minimum(ends, weights.max()), low, high)
    best = max((least + most) / 2, weights.min() if k == 1 else 0.0)
    inside_best = best if k == 1 else max(weights.mean(), (best + weights.max()) / 2)
    fidelity, leakage = (
        _interval(low, best, high),
        _interval(least_leak, 1 - inside_best, most_leak),
    )
    return Intervals(fidelity, leakage, float(max(most - least, 0)))


def estimates(pairs: list[Pair]) -> tuple[float, float]:
    """The limits that endless shots like these would give, from the most precise of the pairs."""
    if not pairs:
        return 0.0, 1.0
    low, high = np.array([(lower.estimate, 1 - upper.estimate) for lower, upper in pairs]).T
    noise = np.sqrt([max(lower.variance + upper.variance, 0) for lower, upper in pairs])
    chosen = np.argmin(np.abs(high - low) + noise)
    return float(low[chosen]), float(high[chosen])


def _interval(low: float, best: float, high: float) -> Interval:
    return Interval(float(low), float(np.clip(best, low, high)), float(high))
