"""A witness for many qubits in random bases. It alone assumes something of the settings.

If each qubit's axis is drawn on its own, evenly among X, Y and Z or over the sphere, then the
product of (1 + 3 sign axis·sigma) / 2 over the qubits has the mean rho. Each distinct setting
is one observation, whatever its number of shots.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...core.arrays import chunks
from ...core.records import LeftOut, Record, Unused, shots_in
from ...core.states.target import Target
from ..estimators.design import axes_in_frame
from ..estimators.frame import axis_labels, up_to_signs
from ..estimators.readout import Readout
from ..fidelity.witness import Lines, Pair, Witness

_MOST_ERRORS = 6  # moments of the axes further than this from those of even draws rule them out
_MOST_SURPLUS = 4  # likewise for settings off the target's axes, which alone show its coherences
_MOST_LISTED = 50  # an axis in over one of so many settings comes from a list, as X, Y and Z do
_SHOTS_RATIO = 4  # a setting with so many times more or fewer shots than the median is no draw
_NEAR = 1e-3  # an axis drawn on the sphere is seldom this near to a given one, or to its equator
_MOST_WORK = 4e9  # shots times pairs of strings
# Averaged over the draws, a flipped bit changes the mean by 3 at most, and this also covers the
# higher orders of a calibration's error for as long as that leaves any bound.
_SPAN = 8.0


class Draws(NamedTuple):
    """Which records may be random draws. No outcome has a say in that."""

    settings: np.ndarray  # (records,) the number of each one's setting, whatever the axes' signs
    is_listed: bool  # whether the axes come from a short list, so that settings may repeat
    is_foreign: np.ndarray  # (records,) with axes of another kind than most have
    has_odd_shots: np.ndarray  # (records,)

    @classmethod
    def among(cls, axes: np.ndarray, shots: np.ndarray) -> "Draws":
        settings = up_to_signs(labels := axis_labels(axes))
        distinct = labels[np.unique(settings, return_index=True)[1]]
        is_listed = np.ones(len(distinct), bool)
        for column in distinct.T:
            _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
            is_listed &= counts[places] > max(len(distinct) / _MOST_LISTED, 1)
        are_listed = bool(is_listed.mean() > 0.5)
        is_foreign = ~is_listed[settings] if are_listed else _is_pauli(axes) | _has_one_axis(axes)
        totals = np.bincount(settings, shots)
        ratios = (totals / np.median(totals))[settings]
        return cls(settings, are_listed, is_foreign, np.maximum(ratios, 1 / ratios) > _SHOTS_RATIO)


def may_be_draws(axes: np.ndarray) -> bool:
    """With under 2ⁿ settings, one of them could move the estimate by more than 1."""
    n = axes.shape[1]
    return len(axes) >= 2**n and bool(up_to_signs(axis_labels(axes)).max() + 1 >= 2**n)


def shots_a_draw(records: Sequence[Record]) -> int:
    """If all the records look like even draws with equal shots, the shots in each; else 0."""
    axes, shots = np.array([r.axes for r in records]), shots_in(records).astype(np.int64)
    if not may_be_draws(axes):
        return 0
    found, each = Draws.among(axes, shots), int(np.gcd.reduce(shots))
    draws = np.bincount(found.settings, shots // each)
    repeats, expected = draws @ (draws - 1) / 2, draws.sum() ** 2 / 3 ** axes.shape[1] / 2
    most = (expected + _MOST_ERRORS * (1 + expected**0.5)) * found.is_listed
    is_even = _is_even(axes[np.unique(found.settings, return_index=True)[1]])
    return each if is_even and repeats <= most and not found.is_foreign.any() else 0


def shadow_witnesses(
    target: Target, records: Sequence[Record], readout: Readout
) -> tuple[list[Pair], LeftOut]:
    """Witnesses for the fidelity and for one minus it, from those records that may be draws."""
    (k, n), axes = target.support.shape, np.array([record.axes for record in records])
    local = axes_in_frame(target.basis.unitaries, axes)
    found = Draws.among(axes, shots_in(records))
    is_foreign = found.is_foreign | (_is_in_frame(local) & (not found.is_listed))
    left_out = {record.key: Unused.ODD_SHOTS for record in compress(records, found.has_odd_shots)}
    left_out |= {record.key: Unused.NO_DRAW for record in compress(records, is_foreign)}
    taken = np.flatnonzero(~(is_foreign | found.has_odd_shots))
    _, first, draws = np.unique(found.settings[taken], return_index=True, return_inverse=True)
    first, drawn = taken[first], [records[index] for index in taken.tolist()]
    if len(first) < 2**n or not _is_even(axes[first]) or _favours_equator(local[first]):
        return [], dict.fromkeys((record.key for record in records), Unused.UNEVEN_DRAWS)
    if sum(len(record.counts) for record in drawn) * k * k > _MOST_WORK / n:
        return [], dict.fromkeys((record.key for record in records), Unused.TOO_LARGE)

    counts = np.concatenate([record.counts for record in drawn])
    rows = np.repeat(np.arange(len(drawn)), [len(record.counts) for record in drawn])
    outcomes, signs = np.vstack([r.outcomes for r in drawn]), readout.signs
    overlaps = _shot_values(target, local[taken], rows, outcomes, signs)
    means = np.bincount(draws[rows], counts * overlaps) / np.bincount(draws[rows], counts)
    # A list can yield a setting that a person would choose. That counts only against a limit.
    is_usual = _has_one_axis(axes[first]) | (np.abs(local[first, :, 2]) > 1 - _NEAR**2).all(1)
    size, lengths = len(means), 3 * np.abs(signs).max(1)
    greatest = np.prod((lengths + 1) / 2) / size
    ranges = np.array([[-greatest * np.max((lengths - 1) / (lengths + 1))], [greatest]])

    def witness(values: np.ndarray) -> Witness:
        guesses, lines = np.array([[1 / size], [0]]), Lines.one(0.0)
        variance, settings = 1.5**n / 2 / size, np.zeros(size, int)
        return Witness(
            values / size, np.ones(size), settings, ranges, guesses, variance, _SPAN, lines
        )

    lower = witness(np.where(is_usual, np.minimum(means, 0), means))
    upper = witness(np.where(is_usual, np.maximum(means, 1), means))
    return [(lower, upper.negated(Lines.one(-1.0)))], left_out


def _shot_values(
    target: Target, local: np.ndarray, settings: np.ndarray, outcomes: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """The target's mean in each outcome's classical shadow, given its setting's `local` axes."""
    (x, y), values = np.triu_indices(len(target.support)), []
    entries = target.amplitudes[x].conj() * target.amplitudes[y] * np.where(x == y, 1, 2)
    for rows in chunks(len(outcomes), len(x)):
        products = np.ones((len(outcomes[rows]), len(x)), complex)
        for qubit, bits in enumerate(target.support.T):
            a, b, c = local[settings[rows], qubit].T * 3 * signs[qubit, outcomes[rows, qubit]]
            factors = np.column_stack([1 + c, a - 1j * b, a + 1j * b, 1 - c]) / 2
            products *= factors[:, 2 * bits[x] + bits[y]]
        values.append((products @ entries).real)
    return np.concatenate(values)


def _is_even(axes: np.ndarray) -> bool:
    """Whether each qubit's axes, and each pair's, have about the moments of even draws."""
    (x, y), n = np.triu_indices(3), axes.shape[1]
    moments = (axes[..., x] * axes[..., y] - (x == y) / 3).reshape(len(axes), -1)
    products = moments.T @ moments * np.kron(1 - np.eye(n), np.ones((len(x),) * 2))
    unevenness = max(np.abs(moments.sum(0)).max() * 2, np.abs(products).max() * 4.5)
    return bool(unevenness < _MOST_ERRORS * np.sqrt(len(axes)))


def _favours_equator(local: np.ndarray) -> bool:
    """Under even draws these weights have the mean 1, and a mean square of at most 1.5ⁿ."""
    weights = (1.5 * (1 - local[..., 2] ** 2)).prod(1)
    return bool(weights.mean() > 1 + _MOST_SURPLUS * np.sqrt(1.5 ** local.shape[1] / len(local)))


def _is_pauli(axes: np.ndarray) -> np.ndarray:
    return (np.abs(axes).max(2) > 1 - _NEAR**2).all(1)


def _has_one_axis(axes: np.ndarray) -> np.ndarray:
    """For each setting, whether all its qubits are measured along the same axis, up to signs."""
    return (np.abs(np.vecdot(axes, axes[:, :1])) > 1 - _NEAR**2).all(1)


def _is_in_frame(local: np.ndarray) -> np.ndarray:
    """For each setting, whether every qubit is along the target's basis or on its equator."""
    heights = np.abs(local[..., 2])
    return ((heights < _NEAR) | (heights > 1 - _NEAR**2)).all(1)
