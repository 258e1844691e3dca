"""Bounds from one setting in the state's own basis."""

import numpy as np
from scipy.special import gammaln

from ...core.bits import places_in
from ...core.records import Record
from ...core.states.state import SparseState
from ...core.states.target import Target
from ..concentration import chance_at_least, chance_at_most
from ..delta import CHOSEN_SUPPORT, each_of, part_of_support
from ..estimators.entries import outside
from ..estimators.frame import Framed, framed
from ..implied.claims import Claim, Limits


def most_fidelity(target: Target, setting: Framed, clean_chance: float, delta: float) -> float:
    """No coherence exceeds the root of its populations' product, which caps the fidelity."""
    (_, outcomes, counts), k = setting.record, len(target.support)
    places = places_in(outcomes ^ setting.flipped, target.support)
    limits = chance_at_most(
        np.bincount(places + 1, counts, k + 1)[1:], counts.sum(), each_of(k, delta)
    )
    populations = limits / max(clean_chance, 1e-300) + setting.tilt
    return float(min(np.sqrt(populations * target.populations).sum(), 1) ** 2)


def chosen_claim(state: SparseState, records: list[Record], delta: float) -> Claim:
    """The leakage of a state that was fitted to these very shots, if they include its basis."""
    for setting in framed(records, state.basis.unitaries):
        if not setting.equator.any():
            low, high = chosen_leakage(state.support, setting, each_of(len(records), delta))
            return Claim(state, 2.0, (low, high), ((1 - high) * (len(state.support) == 1), 1 - low))
    return Claim(state)


def chosen_leakage(support: np.ndarray, setting: Framed, delta: float) -> Limits:
    """Limits for a support that was chosen from these very shots, read with no errors.

    Each set of k outcomes gets a share of delta in proportion to k! times the product of their true
    chances. These add up to 1 at most, so the limits hold for all sets at once.
    """
    outcomes, counts = setting.record.outcomes ^ setting.flipped, setting.record.counts
    # An outcome that came only once gives no lower limit on its chance.
    is_counted = ~outside(outcomes, support) & (counts > 1)
    shots, seen, k = counts.sum(), counts[is_counted], int(is_counted.sum())
    if not k:
        return 0.0, 1.0
    # An outcome of chance p gets the share `each` p. It comes c times with chance under (Np)^c/c!.
    parts = CHOSEN_SUPPORT.of(delta)
    each = parts["floors"]
    least = np.exp((np.log(each) + gammaln(seen + 1) - seen * np.log(shots)) / (seen - 1))
    chances = [chance_at_least(c, shots, each * p) for c, p in zip(seen, least, strict=True)]
    floors, leaks = np.log(np.maximum(chances, least)), shots - seen.sum()
    below, above = (part_of_support(parts[f"leakage {end}"], floors) for end in ("low", "high"))
    low = max(float(chance_at_least(leaks, shots, below)) - setting.tilt, 0)
    high = min(float(chance_at_most(leaks, shots, above)) + setting.tilt, 1)
    return low if k == len(support) else 0.0, high
