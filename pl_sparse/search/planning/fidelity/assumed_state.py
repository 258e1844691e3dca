"""The state that a plan must serve: a poor one, or one like that of the shots seen so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....certificate.concentration import chance_at_least, chance_at_most
from ....certificate.estimators.entries import outside
from ....core.bits import distinct_rows
from ....core.states.target import Target
from .flip_sets import Expected


class Noise(NamedTuple):
    """How the state may differ from the target.

    A pair's *class* is the outcomes that agree with its two strings wherever those agree. Another
    string in that class *aliases* if the settings cannot tell its coherences from the pair's.
    """

    crowding: float  # by how much a class may be likelier than expected
    leakage: float  # the weight off the support, which may alias
    infidelity: float  # inside the support; it widens the interval where pairs are left out
    tail: float  # the weight that noise may add to the strings left out
    is_blind: bool = True  # no shot of it has been seen
    bounds_leakage: bool = False  # whether the leakage too must reach the precision
    contrast: float = 0.0  # at least this share of the target's coherences is there
    doubt: float = 0.0  # by how much the leakage may be above what was seen
    familiar: float = 0.0  # the share of the leakage on strings that were seen more than once


class Observed(NamedTuple):
    """What an earlier round on the same target showed."""

    rows: np.ndarray  # its shots in the target's basis
    populations: np.ndarray  # of the target's strings, with readout errors undone
    fidelity: float  # its estimate
    variance: float  # of the part of that estimate that the coherences give, had they been zero


# Any populations and phases, and half the weight off the support. The worst case of crowding is a
# state that falls in every class, as |0...0> does for W(n). It would cost n / 2 times the shots.
UNKNOWN = Noise(crowding=1.35, leakage=0.5, infidelity=0.25, tail=0.03)
# The worst for the strings and pairs that a plan leaves out. It is planned for where that is cheap.
WORST = UNKNOWN._replace(infidelity=1.0, tail=0.25)
_SEEN_CROWDING, _SEEN_TAIL = 1.1, 0.005  # for the error of the earlier shots themselves
_SHORTFALL = 0.1  # the chance that an observed leakage or contrast is worse than a plan allows for
_MOST_OFF_SUPPORT = 2000  # of those seen; each flip set looks at them all


def from_shots(
    target: Target, seen: np.ndarray | None, rng: np.random.Generator
) -> tuple[Expected, Noise]:
    """From shots in the target's basis, which show the leakage and nothing of the phases."""
    n = target.support.shape[1]
    marks = rng.integers(2**53 // n, size=n).astype(float)
    if seen is None or not len(seen):
        return Expected(target.support.astype(float), target.populations, marks), UNKNOWN
    others, counts = distinct_rows(seen[outside(seen, target.support)])
    leakage = counts.sum() / len(seen)
    kept = np.lexsort((rng.random(len(counts)), -counts))[:_MOST_OFF_SUPPORT]
    shares = np.append(target.populations * (1 - leakage), counts[kept] / len(seen))
    expected = Expected(np.vstack([target.support, others[kept]]).astype(float), shares, marks)
    infidelity = leakage / 4 + _SEEN_TAIL
    noise = Noise(_SEEN_CROWDING, leakage, infidelity, _SEEN_TAIL, False, bounds_leakage=True)
    return expected, noise


def from_round(
    target: Target, observed: Observed, expected: Expected, noise: Noise
) -> tuple[Expected, Noise]:
    """The state that was observed, made worse by what chance may have hidden."""
    k, rows, wanted = len(target.support), len(observed.rows), target.populations
    inside = min(observed.populations.sum(), 1.0)
    # The target's own weights count as one more shot on each string.
    populations = (rows * observed.populations + k * inside * wanted) / (rows + k)
    leakage = float(chance_at_most(noise.leakage * rows, rows, _SHORTFALL))
    coherences, contrast = 1 - wanted @ wanted, 0.0
    if coherences > 1e-9 and observed.variance > 0:
        seen = np.clip((observed.fidelity - wanted @ observed.populations) / coherences, 0, 1)
        # The estimate is as good as so many tosses of a coin with this contrast.
        tosses = coherences**2 / observed.variance
        contrast = max(
            2 * float(chance_at_least(tosses * (1 + seen) / 2, tosses, _SHORTFALL)) - 1, 0
        )
    counts = expected.shares[k:] * rows
    lost = max(inside - observed.fidelity, 0) + 2 * np.sqrt(observed.variance)
    return replace(expected, shares=np.append(populations, expected.shares[k:])), Noise(
        crowding=min(1.02 + k / rows, UNKNOWN.crowding),
        leakage=leakage,
        infidelity=min(lost, 1.0),
        tail=_SEEN_TAIL + min(leakage, UNKNOWN.tail),
        is_blind=False,
        contrast=contrast,
        doubt=(leakage - noise.leakage) * max(1 - 2 * noise.leakage, 0),
        familiar=counts[counts > 1.5].sum() / (noise.leakage * rows + 1),
    )
