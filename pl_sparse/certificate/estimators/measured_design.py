"""Reads a design off the axes that were measured, for recorded data and for a journal's rounds.

Only the axes are read, never an outcome. Nothing is taken on trust: a group of settings is given
only the entries that it provably estimates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.bits import distinct_rows
from ...core.records import Record
from .aliasing import aliases
from .design import Group, diagonal_group, group_of
from .entries import BlockData
from .frame import STORED_TOLERANCE, TOLERANCE, Framed, framed
from .pattern_subspaces import span
from .readout import Readout

_Patterns = dict[bytes, Record]  # by which qubits were measured in Y


class MeasuredGroup(NamedTuple):
    """Settings with one equator, whose patterns of Y form a linear space."""

    equator: np.ndarray
    generators: np.ndarray
    records: list[Record]  # in the order of `span(generators)`


class MeasuredDesign(NamedTuple):
    """The setting along a basis, and the groups that the other settings form."""

    diagonal: Record
    groups: list[MeasuredGroup]
    x_axes: np.ndarray  # (n,) the azimuth that counts as each qubit's X, as a unit complex number
    readout: Readout
    is_in_frame: bool  # whether every setting was along +X, +Y and +Z of this frame, as planned

    def block(self, support: np.ndarray, pairs: np.ndarray, wide: int) -> BlockData | None:
        """The data for `pairs` of strings, or None if the groups do not serve them all.

        The first `wide` groups may serve any flip set within their equator.
        """
        data, is_whole = self._serving(support, pairs, wide, is_sparse=True)
        return data if is_whole else None

    def entries(self, strings: np.ndarray, pairs: np.ndarray) -> tuple[BlockData, bool]:
        """The data for chosen `pairs` of strings of any state, and whether all are served."""
        return self._serving(strings, pairs, 0, is_sparse=False)

    def _serving(
        self, strings: np.ndarray, pairs: np.ndarray, wide: int, is_sparse: bool
    ) -> tuple[BlockData, bool]:
        flips = (strings[pairs[:, 0]] ^ strings[pairs[:, 1]]).astype(bool)
        design, records, left = [diagonal_group(strings)], [self.diagonal], np.arange(len(pairs))
        for index, (equator, generators, own) in enumerate(self.groups):
            is_narrow = (flips[left] == equator).all(1)
            served = (flips[left] <= equator).all(1) if index < wide else is_narrow.copy()
            if not is_sparse:
                # The certificate bounds what other strings add, but (y, x) must cancel from (x, y).
                served &= (generators.sum(1) % 2).any()
            elif served.any():
                group = group_of(strings, equator, generators, pairs[left[served]])
                served[served] = _is_told_apart(strings, group, pairs[left[served]])
            if served.any():
                one_flip_set = bool(is_narrow[served].all())
                group = group_of(strings, equator, generators, pairs[left[served]], one_flip_set)
                design.append(group)
                records, left = records + own, left[~served]
        tallies = [(record.outcomes, record.counts.astype(np.int64)) for record in records]
        return BlockData.counted(strings, design, tallies, self.readout), not len(left)


def measured_design(
    diagonal: Record,
    settings: Sequence[Framed],
    readout: Readout,
    x_axes: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
) -> MeasuredDesign:
    """The groups, in the order of `settings`. `diagonal` must be along the basis, on every qubit.

    Without `x_axes`, the first axis that a qubit has on its equator counts as its X.
    """
    if x_axes is None:
        x_axes = np.ones(len(diagonal.axes), complex)
        for setting in settings[::-1]:
            x_axes[setting.equator] = setting.azimuths[setting.equator]
    found: list[tuple[np.ndarray, _Patterns]] = []
    latest: dict[bytes, _Patterns] = {}
    is_in_frame, is_lopsided = True, np.ptp(readout.rates, 1) > 0
    for (axes, outcomes, counts), equator, azimuths, flipped, _ in settings:
        turned = np.where(equator, azimuths / x_axes, 1)
        in_y = np.abs(turned.real) < tolerance
        flipped = flipped | (turned.real + turned.imag < 0)
        is_pauli = bool((in_y | (np.abs(turned.imag) < tolerance)).all())
        is_in_frame &= is_pauli and not flipped.any()
        # Negating a bit would swap its two error rates.
        if is_pauli and equator.any() and not (flipped & is_lopsided).any():
            patterns, key = latest.get(equator.tobytes(), {}), in_y.tobytes()
            # A round may hold two groups with one equator. The second repeats the first's start.
            is_start = key in patterns and not in_y.any()
            if not patterns or (is_start and np.array_equal(patterns[key].axes, axes)):
                patterns = latest[equator.tobytes()] = {}
                found.append((equator, patterns))
            patterns.setdefault(key, Record(axes, outcomes ^ flipped, counts))
    groups = [group for each in found if (group := _largest_group(*each))]
    return MeasuredDesign(diagonal, groups, x_axes, readout, is_in_frame)


def stored_design(
    unitaries: np.ndarray,
    axes: np.ndarray,
    replies: Sequence[np.ndarray],
    readout: Readout,
    x_axes: np.ndarray | None = None,
) -> MeasuredDesign | None:
    """The design of a journal's round. None unless its first setting is along the basis."""
    records = [Record(own, *distinct_rows(rows)) for own, rows in zip(axes, replies, strict=True)]
    settings = framed(records, unitaries, STORED_TOLERANCE)
    if not settings or settings[0].record is not records[0]:
        return None
    if settings[0].equator.any() or settings[0].flipped.any():
        return None
    found = measured_design(records[0], settings, readout, x_axes, STORED_TOLERANCE)
    return found._replace(is_in_frame=found.is_in_frame and len(settings) == len(records))


def _largest_group(equator: np.ndarray, patterns: _Patterns) -> MeasuredGroup | None:
    """A large linear space of patterns that were all measured. It is found greedily."""
    space, generators = np.zeros((1, len(equator)), bool), []
    if space[0].tobytes() not in patterns:
        return None
    for key in patterns:
        coset = space ^ np.frombuffer(key, bool)
        if coset.any(1).all() and all(pattern.tobytes() in patterns for pattern in coset):
            space = np.vstack([space, coset])
            generators.append(coset[0])
    if not generators:
        return None
    records = [patterns[pattern.tobytes()] for pattern in span(np.array(generators))]
    return MeasuredGroup(equator, np.array(generators), records)


def _is_told_apart(support: np.ndarray, group: Group, pairs: np.ndarray) -> np.ndarray:
    """For each pair, whether no other string of the support passes for either of its ends."""
    is_alone = aliases(support, support, group).sum(0) == 1
    x, y = np.searchsorted(group.members, pairs).T
    return is_alone[x, y] & is_alone[y, x]
