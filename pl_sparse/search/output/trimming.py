"""Which strings of a pure state are worth a proof. The others are leakage that is budgeted for."""

from operator import itemgetter

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, Group, column_design
from ..mle.model import Model

DOMINANT = 0.4  # with a lighter first string, its column says too little about the others
_CUTS = np.geomspace(3e-4, 0.1, 11)  # of epsilon squared: the strings under each are tried
_MOST_DROPPED = 0.13  # of epsilon squared, where 0.25 is the whole budget
# The price of a proof goes as (fixed + its strings' part) / (usable - dropped)^power. These are
# fitted to what `forecast` gives for molecules, which is too slow to ask of every support.
_FIXED_PRICE, _USABLE, _POWER = 200, 0.22, 1.5
_PRICE_OF_A_STRING = 30  # in a proof by checks
_LEAK_IN_CHECKS = 6  # a dropped string fails several checks, and each failure costs more
_COLUMN_WINS = 0.75  # from this weight of the first string on, a column is cheaper than checks
_PACKINGS = 8  # random tries at a column's groups; the best saves up to a fifth of the shots
_PRICE = itemgetter(0)


def best_column(
    support: np.ndarray, anchor: int, allow_wide: bool, tries: int = _PACKINGS
) -> list[Group]:
    """The stream is fixed, so that a support chosen for a lucky packing gets that packing."""
    rng, tries = np.random.default_rng(0), tries if allow_wide else 1
    designs = (column_design(support, anchor, rng, allow_wide) for _ in range(tries))
    return min(designs, key=_column_price)


def _column_price(design: list[Group]) -> float:
    return sum((len(group.members) + 2) ** 0.5 for group in design[1:]) ** 2


def worth_proving(model: Model, unseen: float, epsilon: float, has_checks: bool) -> np.ndarray:
    """A mask of the strings to keep, such that a proof to `epsilon` is cheapest.

    `unseen` is the weight that lies outside the model as it is.
    """
    order = np.lexsort(model.support.T[::-1])  # as in the candidate
    support, weights = model.support[order], model.populations[order]
    anchor = int(np.argmax(weights))
    has_column = weights[anchor] > (_COLUMN_WINS if has_checks else DOMINANT)
    stretch = 1 if has_column or not has_checks else _LEAK_IN_CHECKS

    def tried(chosen: np.ndarray) -> tuple[float, np.ndarray, list[Group]]:
        dropped, k = stretch * weights[~chosen].sum() / epsilon**2, chosen.sum()
        groups: list[Group] = []
        if dropped > _MOST_DROPPED or not chosen[anchor]:
            return np.inf, chosen, groups
        price = _PRICE_OF_A_STRING * k
        if has_column and 1 < k <= MAX_BLOCK_STRINGS:
            design = best_column(support[chosen], int(chosen[:anchor].sum()), True, 2)
            groups, price = design[1:], _column_price(design)
        usable = _USABLE - min(unseen / epsilon**2, _USABLE - 1.2 * _MOST_DROPPED)
        return (price + _FIXED_PRICE) / (usable - dropped) ** _POWER, chosen, groups

    cuts = np.unique([weights > cut * epsilon**2 for cut in (0, *_CUTS)], axis=0)
    best = min(map(tried, cuts), key=_PRICE)
    # Strings equally far from the anchor stand in the way of shared settings together.
    distances = (support ^ support[anchor]).sum(1)
    classes = np.unique(distances[~cuts[0] & has_column])
    for distance in [*classes, *classes[:-1]]:
        others = np.unique(np.where(distances == distance, cuts, best[1]), axis=0)
        best = min(
            [best, *(tried(chosen) for chosen in others if (chosen != best[1]).any())], key=_PRICE
        )
    # And a light group costs nearly as much as a full one.
    for _ in best[2]:
        places, trials = np.flatnonzero(best[1]), [best]
        for group in sorted(best[2], key=lambda group: weights[places[group.members]].sum())[:3]:
            fewer = best[1].copy()
            fewer[places[group.members]] = places[group.members] == anchor
            trials.append(tried(fewer))
        if (better := min(trials, key=_PRICE)) is best:
            break
        best = better
    return best[1][np.argsort(order)]
