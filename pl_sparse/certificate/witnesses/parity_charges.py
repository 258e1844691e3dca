"""What a parity witness subtracts for the entries that involve strings outside the target.

The witness knows its operator exactly only on the target's strings. Every other entry is bounded by
populations, since 2 |rho_uv| <= t rho_uu + rho_vv / t. So each string carries a *charge*, which the
shots in the basis measure. docs/theory/recorded-data.md derives the three kinds here.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import chunks
from ...core.bits import from_indices, group_rows, places_in
from ...core.states.target import Target
from ..estimators.frame import Framed
from ..estimators.readout import Readout
from ..fidelity.witness import GUESSED_NOISE
from .parity_groups import ParityGroup

_SKEW = 0.3  # the t above, between a string of the target and another, which is lighter
_MOST_LISTED = 6  # on so few equator qubits, every string that a group can touch is checked
_MOST_SQUARED = 3e7  # outcomes times pairs of settings, for a charge that undoes the readout


class TargetColumns(NamedTuple):
    """The groups' operator, in the columns of the target's k strings."""

    block: np.ndarray  # (k, k) the entries between those strings
    leaving: np.ndarray  # (k,) the summed sizes of each string's entries with outside strings
    most_arriving: list[float]  # by group: the largest such sum for any one outside string

    @classmethod
    def of(cls, groups: list[ParityGroup], support: np.ndarray) -> "TargetColumns":
        k = len(support)
        block, leaving, most_arriving = np.zeros((k, k), complex), np.zeros(k), []
        for group in groups:
            columns, strings, entries = group.entries(support)
            rows, sizes = places_in(strings, support), np.abs(entries)
            leaves = rows < 0
            block[rows[~leaves], columns[~leaves]] += entries[~leaves]
            leaving += np.bincount(columns, sizes * leaves, k)
            arriving = np.bincount(group_rows(strings[leaves])[1], sizes[leaves], 1)
            most_arriving.append(float(arriving.max()))
        return cls(block, leaving, most_arriving)


class Charge(NamedTuple):
    """Every shot in the basis pays its outcome's value. The target's strings also pay `own`."""

    own: np.ndarray  # (k,) a negative one is a refund
    values: np.ndarray | float = 0.0  # for each recorded outcome in the basis
    flat: float = 0.0  # a constant in `values`
    as_read: float = 0.0  # the most of the part that is a function of the bits as read
    undone: float = 0.0  # the most of the part in which readout is undone, with perfect readout
    on_target: float = 0.0  # the mean of that part for the target; it steers bets
    variance: float = 0.0  # a guess at that of one shot's `values`, likewise
    scores_shortfalls: bool = False  # the groups' shots pay, and `own` refunds the target's strings


def charges(
    target: Target,
    diagonals: list[Framed],
    groups: list[ParityGroup],
    columns: TargetColumns,
    readout: Readout,
    clean_chance: float,
) -> list[Charge]:
    """One on the strings as read, and two others where they may be much less."""
    support, (k, n) = target.support, target.support.shape
    seen = np.vstack([setting.record.outcomes ^ setting.flipped for setting in diagonals])
    one_flip = support[0] ^ np.eye(n, dtype=np.uint8)[:: 1 + n // 16]
    strings, places = group_rows(np.vstack([one_flip, seen]))
    sizes = sum((_outside_charges(g, strings, support) for g in groups), np.zeros(len(strings)))
    typical = sizes[places[: len(one_flip)]][places_in(one_flip, support) < 0]
    # What all outside strings pay alike needs only the leakage, which readout errors do not raise.
    flat, most = min(typical, default=0.0), 1e-12 * k
    for group, arriving in zip(groups, columns.most_arriving, strict=True):
        most += _largest_charge(group, support, arriving)
    # A string is read as itself with at least `clean_chance`, so as read it needs no inverse.
    values = flat + np.maximum(sizes - flat, 0)[places[len(one_flip) :]] / clean_chance
    as_read = max(most - flat, 0) / clean_chance
    found = [Charge(_SKEW * columns.leaving - flat, values, flat, as_read)]

    work = len(seen) * sum(len(g.flips) * len(g.settings) ** 2 for g in groups)
    misread = (typical - flat).sum() * (1 / clean_chance - 1)
    if work <= _MOST_SQUARED and misread > GUESSED_NOISE * typical.sum() / 4 + 1e-9:
        found.append(_mitigated_charge(target, diagonals, groups, columns.leaving, readout))
    if groups and not columns.leaving.any():
        refunds = [np.append(g.best_values.sum(1), 0)[g.class_of(support)] for g in groups]
        found.append(Charge(-np.sum(refunds, axis=0), scores_shortfalls=True))
    return found


def _outside_charges(group: ParityGroup, strings: np.ndarray, support: np.ndarray) -> np.ndarray:
    """The most that a unit of weight on each string can add to the group's mean. 0 on `support`."""
    found, others = np.zeros(len(strings)), np.flatnonzero(places_in(strings, support) < 0)
    most_terms = np.bincount(group.term_classes).max()
    for part in chunks(len(others), most_terms * max(strings.shape[1] // 8, 1)):
        at, rows, entries = group.entries(strings[others[part]])
        sizes = np.abs(entries) / np.where(places_in(rows, support) < 0, 1, _SKEW)
        np.add.at(found, others[part][at], sizes)
    return found


def _largest_charge(group: ParityGroup, support: np.ndarray, most_arriving: float) -> float:
    """A limit on `_outside_charges` for any string, seen or not."""
    width = int(group.equator.sum())
    if width > _MOST_LISTED:
        return group.by_class(np.abs(group.weights).sum(1)).max() + most_arriving * (1 / _SKEW - 1)
    strings = np.repeat(group.classes[:, None], 2**width, axis=1)
    strings[:, :, group.equator] = from_indices(np.arange(2**width), width)
    return _outside_charges(group, strings.reshape(-1, strings.shape[2]), support).max()


def _mitigated_charge(
    target: Target,
    diagonals: list[Framed],
    groups: list[ParityGroup],
    leaving: np.ndarray,
    readout: Readout,
) -> Charge:
    """An entry's size is at most (s + size² / s) / 2, and readout can be undone in a square."""
    support, perfect = target.support, Readout.perfect(len(target.wires))
    values = [
        sum(_size_limits(g, s.record.outcomes, s.flipped, readout) for g in groups)
        for s in diagonals
    ]
    refunds, most, typical = np.zeros(len(support)), 0.0, 0.0
    for group in groups:
        scales, largest = _typical_sizes(group), np.abs(group.weights).sum(1)
        refunds += _size_limits(group, support, np.zeros_like(group.equator), perfect)
        most += group.by_class(scales + largest**2 / scales).max() / 2
        typical += group.by_class(scales).max()
    return Charge(
        leaving - refunds,
        np.concatenate(values),
        undone=most,
        on_target=target.populations @ refunds,
        variance=typical**2 * readout.overhead / 2,
    )


def _typical_sizes(group: ParityGroup) -> np.ndarray:
    """(terms,) the s above: the size of an entry, if the settings' signs fall at random."""
    return np.sqrt((group.weights**2).sum(1)) + 1e-300


def _size_limits(
    group: ParityGroup, outcomes: np.ndarray, flipped: np.ndarray, readout: Readout
) -> np.ndarray:
    """For outcomes in the basis, the sum over terms of (s + size² / s) / 2, with readout undone.

    For each two settings, size² has a part that is a product over the flipped qubits.
    """
    (first, second), scales = np.triu_indices(len(group.settings), 1), _typical_sizes(group)
    angles = np.angle([setting.azimuths for setting in group.settings])
    gaps, values = (angles[first] - angles[second]).T, np.tile(scales, (len(outcomes), 1))
    signs = readout.signs * (1 - 2 * flipped[:, None])
    logs = np.log(np.cos(gaps)[:, None] + 1j * signs[..., None] * np.sin(gaps)[:, None])
    for term, flips in enumerate(group.flips):
        zeros, ones = logs[flips, 0], logs[flips, 1]
        products = group.weights[term, first] * group.weights[term, second] / scales[term]
        for part in chunks(len(outcomes), max(gaps.shape)):
            exponents = outcomes[part][:, flips] @ (ones - zeros) + zeros.sum(0)
            values[part, term] += np.exp(exponents).real @ products
    return np.vecdot(group.matches(outcomes, flipped, readout), group.by_class(values.T).T)
