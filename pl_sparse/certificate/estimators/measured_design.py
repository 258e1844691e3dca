"""Reads a design back off the axes that were measured, so that stored shots keep their bound.

Nothing is taken on trust: a group is given only the entries that it provably estimates.
"""

import numpy as np

from ...core.bits import row_keys
from ...core.states.state import SparseState
from .aliasing import aliases
from .design import MAX_BLOCK_STRINGS, Group, diagonal_group, frames, group_of
from .pattern_subspaces import span

_TOLERANCE = 1e-7  # on a Bloch vector; another machine's rounding moves one by less than 1e-8

_Settings = tuple[np.ndarray, np.ndarray]  # a group's equator, and its generators


def is_same_setting(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.abs(first - second).max() < _TOLERANCE)


def block_design(state: SparseState, axes: np.ndarray) -> tuple[np.ndarray, list[Group]] | None:
    """The state's matrix in the frame that `axes` measured, and their design for its support.

    None unless they are in the state's basis, with any phases moved into it, and measure the
    whole block or the column of the heaviest string.
    """
    unitaries, support = state.basis.unitaries, state.support
    if len(support) > MAX_BLOCK_STRINGS:
        return None
    local = _local_axes(unitaries, axes)
    # A group starts with X all over its equator, so a qubit's first axis there is its X.
    first = local[(np.abs(local[..., 2]) < 0.5).argmax(0), np.arange(len(unitaries))]
    angles = np.where(np.abs(first[:, 2]) < 0.5, np.arctan2(first[:, 1], first[:, 0]), 0)
    groups = _groups(unitaries * np.exp(1j * angles[:, None, None] * [0, 1]), axes)
    if groups is None:
        return None
    pairs = np.transpose(np.triu_indices(len(support), 1))
    flips = (support[pairs[:, 0]] ^ support[pairs[:, 1]]).astype(bool)
    equators = [equator.tobytes() for equator, _ in groups]
    is_narrow = sorted(equators) == sorted({flip_set.tobytes() for flip_set in flips})
    in_column = (pairs == state.matrix.diagonal().real.argmax()).any(1)
    design = _serving(support, pairs, groups, 0 if is_narrow else 1)
    design = design or _serving(support, pairs[in_column], groups, len(groups))
    phases = np.exp(1j * (support @ angles))
    return (state.matrix * np.outer(phases.conj(), phases), design) if design else None


def _serving(
    support: np.ndarray, pairs: np.ndarray, groups: list[_Settings], wide: int
) -> list[Group] | None:
    """The design in which `groups` serve all `pairs`. The first `wide` may mix flip sets."""
    flips = (support[pairs[:, 0]] ^ support[pairs[:, 1]]).astype(bool)
    design, left = [diagonal_group(support)], np.ones(len(pairs), bool)
    for index, (equator, generators) in enumerate(groups):
        served = left & ((flips <= equator) if index < wide else (flips == equator)).all(1)
        if served.any():
            served[served] = _is_told_apart(support, equator, generators, pairs[served])
        if not served.any():
            return None
        has_one_flip_set = bool((flips[served] == equator).all())
        design.append(group_of(support, equator, generators, pairs[served], has_one_flip_set))
        left &= ~served
    return None if left.any() else design


def entries_design(
    unitaries: np.ndarray, strings: np.ndarray, pairs: np.ndarray, axes: np.ndarray
) -> tuple[list[Group] | None, bool]:
    """The design of `axes` for chosen `pairs` of `strings`, and whether it serves them all.

    A budget may have cut the last group short. The design is None for axes of another frame.
    """
    if _paulis(unitaries, axes) is None:
        return None, False
    prefixes = (_groups(unitaries, axes[:size]) for size in range(len(axes), 0, -1))
    groups = next((found for found in prefixes if found is not None), [])
    flips = row_keys(strings[pairs[:, 0]] ^ strings[pairs[:, 1]])
    design, left = [diagonal_group(strings)], np.ones(len(pairs), bool)
    for equator, generators in groups:
        served = left & (flips == row_keys(equator[None].astype(np.uint8)))
        cancels_mirror = (generators.sum(1) % 2).any()
        if not (served.any() and cancels_mirror):
            break
        design.append(group_of(strings, equator, generators, pairs[served]))
        left &= ~served
    return design, not left.any()


def _local_axes(unitaries: np.ndarray, axes: np.ndarray) -> np.ndarray:
    return np.einsum("iab,sib->sia", frames(unitaries), axes)


def _paulis(unitaries: np.ndarray, axes: np.ndarray) -> np.ndarray | None:
    """Indices into the basis's own X, Y and Z, if `axes` are those and start with all Z."""
    local = _local_axes(unitaries, axes)
    paulis = local.argmax(2)
    return paulis if is_same_setting(local, np.eye(3)[paulis]) and (paulis[0] == 2).all() else None


def _groups(unitaries: np.ndarray, axes: np.ndarray) -> list[_Settings] | None:
    """The groups that follow the basis's own setting, if `axes` are nothing but those."""
    paulis = _paulis(unitaries, axes)
    if paulis is None:
        return None
    starts = np.flatnonzero(~(paulis == 1).any(1))
    diagonal, *others = np.split(paulis, starts[1:])
    groups = []
    for settings in others:
        equator, patterns = settings[0] != 2, settings == 1
        generators = patterns[2 ** np.arange(len(settings).bit_length() - 1)]
        if ((settings != 2) != equator).any() or not np.array_equal(span(generators), patterns):
            return None
        groups.append((equator, generators))
    return groups if len(diagonal) == 1 else None


def _is_told_apart(
    support: np.ndarray, equator: np.ndarray, generators: np.ndarray, pairs: np.ndarray
) -> np.ndarray:
    """For each pair, whether no other string of the support passes for either of its ends."""
    group = group_of(support, equator, generators, pairs)
    is_alone = aliases(support, support, group).sum(0) == 1
    x, y = np.searchsorted(group.members, pairs).T
    return is_alone[x, y] & is_alone[y, x]
