"""Which settings measure each pair of a target's strings, and with what weights.

No outcome is read. The operator of these weights is computed afterwards, so a poor choice widens
the interval and cannot make it wrong.
"""

import numpy as np
from scipy.sparse import csr_array

from ...core.bits import group_rows
from ...core.records import LeftOut, Unused, shots_in
from ...core.states.target import Target
from ..estimators.frame import Framed, axis_labels, up_to_signs
from .parity_groups import ParityGroup, parity_phases

_MOST_WORK = 3e8  # a group serves only as many pairs as take about so many operations
_ONE_QUADRATURE = 0.95  # phases so lopsided measure only one part of a coherence


def weighted_groups(
    target: Target, by_equator: list[list[Framed]]
) -> tuple[list[list[ParityGroup]], LeftOut]:
    """One or two ways to weight the settings, each a list of groups, and the settings left out."""
    assigned, left_out = _assigned_pairs(target, by_equator)
    # Equal weights cancel a design's other entries. Weights by shots have less variance.
    even = [_even_shares(alike) for alike, _ in assigned]
    by_shots = [_shots(alike) / _shots(alike).sum() for alike, _ in assigned]
    is_uneven = any(e @ (e / s) > 1.2 for e, s in zip(even, by_shots, strict=True))
    # The more pairs share a string, the more of their noise averages out.
    degree = max(sum(len(pairs) for _, pairs in assigned) / len(target.support), 1)
    ways = [
        [_group(target, *each, own, degree) for each, own in zip(assigned, shares, strict=True)]
        for shares in ([even, by_shots] if is_uneven else [even])
    ]
    used = {s.record.key for groups in ways for g in groups if len(g.pairs) for s in g.settings}
    keys = (setting.record.key for alike, _ in assigned for setting in alike)
    return ways, left_out | {key: Unused.TOO_FAINT for key in keys if key not in used}


def _assigned_pairs(
    target: Target, by_equator: list[list[Framed]]
) -> tuple[list[tuple[list[Framed], np.ndarray]], LeftOut]:
    """Each pair of strings goes to one equator: that with most shots for it, if not much too wide.

    Returns the settings and the pairs of each equator that got any, and why others got none.
    """
    support, k = target.support, len(target.support)
    causes: list[Unused | None] = []
    scores, owners = np.zeros((k, k)), np.full((k, k), -1)
    for index, settings in enumerate(by_equator):
        equator = settings[0].equator
        classes = group_rows(support & ~equator)[1]
        members = np.flatnonzero((np.bincount(classes)[classes] > 1) & (target.amplitudes != 0))
        x, y = members[np.array(np.nonzero(np.triu(classes[members, None] == classes[members], 1)))]
        causes.append(Unused.OUTDONE if len(x) else Unused.NO_PAIR)
        rows = np.minimum(_shots(settings), 4 * k * 2.0 ** min(equator.sum(), 60)).sum()
        room = int(_MOST_WORK / (rows + len(members) * len(settings)))
        if min(len(x), 2 ** int(equator.sum())) > room:
            causes[-1], chosen = Unused.TOO_LARGE, _pairs_by_worth(target, x, y)[:room]
            x, y = x[chosen], y[chosen]
        idle = equator.sum() - (support[x] ^ support[y]).sum(1, dtype=int)
        score = _shots(settings).sum() / (1 + 10 * idle)
        wins = score > scores[x, y]
        scores[x[wins], y[wins]], owners[x[wins], y[wins]] = score[wins], index
    pairs, owner = np.argwhere(owners >= 0), owners[owners >= 0]
    for g in np.unique(owner):
        causes[g] = Unused.SOME_PAIRS if causes[g] is Unused.TOO_LARGE else None
    left_out = {
        setting.record.key: cause
        for cause, settings in zip(causes, by_equator, strict=True)
        for setting in settings
        if cause
    }
    return [(by_equator[g], pairs[owner == g]) for g in np.unique(owner)], left_out


def _pairs_by_worth(target: Target, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """An order of the pairs: heavy ones first, and equal ones spread evenly over the strings."""
    worth = (target.populations[x] + target.populations[y]).astype(np.float32)
    return np.lexsort((((x + y) % len(target.support) * 0.5 * (5**0.5 - 1)) ** 2 % 1, -worth))


def _even_shares(settings: list[Framed]) -> np.ndarray:
    """Equal for each setting. Records that differ only in their axes' signs divide theirs."""
    which = up_to_signs(axis_labels(np.array([setting.record.axes for setting in settings])))
    totals = np.bincount(which, _shots(settings))
    return _shots(settings) / totals[which] / len(totals)


def _group(
    target: Target, settings: list[Framed], pairs: np.ndarray, shares: np.ndarray, degree: float
) -> ParityGroup:
    """Least squares for each pair, scaled so that each term is right for the target."""
    (x, y), equator, n = target.support[pairs.T], settings[0].equator, len(target.wires)
    entries = target.amplitudes[pairs[:, 0]] * target.amplitudes[pairs[:, 1]].conj()
    phases = parity_phases(settings, x, (x ^ y).astype(bool))
    aims = least_squares_aims(entries, phases, shares)

    terms, places = group_rows(np.hstack([x & ~equator, x ^ y]))
    summed = csr_array((np.ones(len(x)), (places, np.arange(len(x)))))
    means, weights = (summed @ (2 * part[:, None] * phases).real for part in (entries, aims))
    wanted, reached = summed @ (2 * np.abs(entries) ** 2), (weights * means) @ shares
    variances = weights**2 @ (shares**2 / _shots(settings))
    # A term that one standard error would swamp counts as not measured.
    is_measured = reached > 2 * np.sqrt(variances * wanted / degree) + 1e-6 * wanted
    weights *= shares * (is_measured * wanted / np.where(is_measured, reached, 1))[:, None]
    classes, term_classes = group_rows(terms[:, :n])
    flips = terms[:, n:].astype(bool)
    return ParityGroup(
        settings, equator, classes, term_classes, flips, weights, pairs[is_measured[places]]
    )


def least_squares_aims(entries: np.ndarray, phases: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The a for which weights 2 Re(a phase) share, on the settings' parities, give each entry."""
    lopsided = phases**2 @ shares
    lopsided = lopsided * (np.abs(lopsided) < _ONE_QUADRATURE)
    return (entries - (entries * lopsided).conj()) / (1 - np.abs(lopsided) ** 2)


def _shots(settings: list[Framed]) -> np.ndarray:
    return shots_in(setting.record for setting in settings)
