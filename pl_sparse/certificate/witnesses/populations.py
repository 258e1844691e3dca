"""Bounds from one setting in the state's own basis."""

import numpy as np
from scipy.special import gammaln

from ...core.records import Record
from ...core.states.state import SparseState
from ...core.states.target import Target
from ..concentration import chance_at_least, chance_at_most
from ..estimators.entries import outside
from ..estimators.frame import Framed, framed
from ..implied.claims import Claim, Limits
from .parity import places_in


def most_fidelity(target: Target, setting: Framed, clean_chance: float, delta: float) -> float:
    """No coherence exceeds the root of its populations' product, which caps the fidelity."""
    (_, outcomes, counts), k = setting.record, len(target.support)
    places = places_in(outcomes ^ setting.flipped, target.support)
    limits = chance_at_most(np.bincount(places + 1, counts, k + 1)[1:], counts.sum(), delta / k)
    populations = limits / max(clean_chance, 1e-300) + setting.tilt
    return float(min(np.sqrt(populations * target.populations).sum(), 1) ** 2)


def chosen_claim(state: SparseState, records: list[Record], delta: float) -> Claim:
    """The leakage of a state that was fitted to these very shots, if they include its basis."""
    for setting in framed(records, state.basis.unitaries):
        if not setting.equator.any():
            low, high = chosen_leakage(state.support, setting, delta / len(records))
            return Claim(state, 2.0, (low, high), ((1 - high) * (len(state.support) == 1), 1 - low))
    return Claim(state)


def chosen_leakage(support: np.ndarray, setting: Framed, delta: float) -> Limits:
    """Limits for a support that was chosen from these very shots, read with no errors.

    Each set of k outcomes gets a share of delta in proportion to k! times the product of their true
    chances. These add up to 1 at most, so the limits hold for all sets at once.
    """
    outcomes, counts = setting.record.outcomes ^ setting.flipped, setting.record.counts
    is_kept = ~outside(outcomes, support) & (counts > 1)  # one sighting sets no floor on a chance
    shots, seen, k = counts.sum(), counts[is_kept], int(is_kept.sum())
    if not k:
        return 0.0, 1.0
    # An outcome of chance p gets the share `each` p. It comes c times with chance under (Np)^c/c!.
    each = delta / 8
    least = np.exp((np.log(each) + gammaln(seen + 1) - seen * np.log(shots)) / (seen - 1))
    chances = [chance_at_least(c, shots, each * p) for c, p in zip(seen, least, strict=True)]
    share = np.exp(gammaln(k + 1) + np.log(np.maximum(chances, least)).sum()) / (k * (k + 1))
    leaks, share = shots - seen.sum(), (delta - each) * share
    low = max(float(chance_at_least(leaks, shots, share / 4)) - setting.tilt, 0)
    high = min(float(chance_at_most(leaks, shots, 3 * share / 4)) + setting.tilt, 1)
    return low if k == len(support) else 0.0, high
