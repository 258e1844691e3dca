"""Which settings to measure for the entries on a support.

A group measures its `equator` qubits in X or Y and the others in Z. The Z outcomes select a class
of strings, and a parity of the rest then estimates each pair in the class. There is a group for
each flip set, or one wide group that serves many flip sets at once: all of a W state's, for one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.bits import distinct_rows, group_rows
from .pattern_subspaces import on_all_qubits, separating_generators, span

MAX_STRINGS = 1024  # in a result; its matrix is dense, and then takes 16 MB
MAX_BLOCK_STRINGS = 128  # whose entries one design measures: up to 8,128 pairs
_MOST_SHARED = 12  # entries of a column in one group; the settings grow faster than the entries
_MAX_CONFLICTS = 20_000  # past this, a wide group needs thousands of settings


@dataclass(frozen=True, eq=False)
class Group:
    equator: np.ndarray  # (n,) bool
    generators: np.ndarray  # (t, n) bool; they span the patterns of Y on the equator
    members: np.ndarray  # indices into the support
    mask: np.ndarray  # (members, members) bool: the entries that this group estimates
    classes: np.ndarray  # (k,) a label for each support string's bits off the equator
    has_one_flip_set: bool = True

    @property
    def size(self) -> int:
        return 2 ** len(self.generators)

    @cached_property
    def patterns(self) -> np.ndarray:
        return span(self.generators)

    @property
    def is_exact(self) -> bool:
        """Whether no string outside the support can add to this group's estimates."""
        return len(self.generators) == self.equator.sum() and self.has_one_flip_set

    def by_class(self, values: np.ndarray) -> np.ndarray:
        """Sum a value of each member over each class."""
        return np.bincount(self.classes[self.members], values)

    def local_axes(self) -> np.ndarray:
        """(size, n, 3) Pauli axes, in the frame of the basis."""
        return np.eye(3)[np.where(self.equator, self.patterns, 2)]


def choose_design(
    support: np.ndarray,
    circuits: int,
    rng: np.random.Generator,
    allow_wide: bool = True,
    off_support: np.ndarray | None = None,
) -> list[Group]:
    """The best design within so many circuits. If none fits, the diagonal group alone.

    Given `off_support` shots, the state is noisy. Narrow groups can cancel them, and come first.
    """
    x, y = np.triu_indices(len(support), 1)
    fewest_narrow = 1 + 2 * len(distinct_rows(support[x] ^ support[y])[0])
    wide = wide_design(support, rng) if allow_wide and len(support) > 2 else None
    if wide is not None and circuits_in(wide) > circuits:
        wide = None
    if wide is not None and off_support is None and circuits_in(wide) <= 1.5 * fewest_narrow + 8:
        return wide
    if fewest_narrow <= circuits:
        for cancelled in [None] if off_support is None else [off_support, None]:
            narrow = narrow_design(support, rng, cancelled)
            if circuits_in(narrow) <= circuits:
                return narrow
    return wide or [diagonal_group(support)]


def diagonal_group(support: np.ndarray) -> Group:
    k, n = support.shape
    strings = np.arange(k)
    return Group(np.zeros(n, bool), np.zeros((0, n), bool), strings, np.eye(k, dtype=bool), strings)


def narrow_design(
    support: np.ndarray, rng: np.random.Generator, off_support: np.ndarray | None = None
) -> list[Group]:
    """The diagonal group, and a group for each flip set.

    Extra settings cancel most of what the strings in the `off_support` shots would add.
    """
    pairs = np.transpose(np.triu_indices(len(support), 1))
    return [diagonal_group(support), *_flip_set_groups(support, pairs, rng, off_support)]


def wide_design(support: np.ndarray, rng: np.random.Generator) -> list[Group] | None:
    """As `narrow_design`, with one group for all the pairs that can share it. None if few can."""
    equator = (support != support[0]).any(0)
    packed = np.packbits(support, axis=1)
    shared: list[tuple[int, int]] = []
    apart: list[tuple[int, int]] = []
    conflicts = packed[:0]
    for x in range(len(support) - 1):
        flips = packed[x + 1 :] ^ packed[x]
        offsets = (packed ^ packed[x]) & flips[:, None]
        # A third string that agrees with x or y on the flip set looks the same in every pattern.
        twins = (~offsets.any(2)).sum(1) + (offsets == flips[:, None]).all(2).sum(1) - 2
        for y, twin in enumerate(twins, x + 1):
            (apart if twin else shared).append((x, y))
        clear = offsets[twins == 0]
        both = np.concatenate([clear, clear ^ flips[twins == 0, None]]).reshape(-1, packed.shape[1])
        conflicts = _distinct_bytes(np.vstack([conflicts, both]))
        if len(conflicts) > _MAX_CONFLICTS:
            return None
    if len(shared) < 2:
        return None
    required = np.unpackbits(conflicts, axis=1, count=support.shape[1])
    generators = separating_generators(required, required[:0], np.zeros(0), 0, rng) & equator
    wide = group_of(support, equator, generators, np.array(shared), has_one_flip_set=False)
    return [diagonal_group(support), wide, *_flip_set_groups(support, np.array(apart), rng, None)]


def column_design(
    support: np.ndarray, anchor: int, rng: np.random.Generator, allow_wide: bool = True
) -> list[Group]:
    """The diagonal group, and groups for the entries between `anchor` and every other string.

    Entries share a group, and so its shots, for as long as patterns can tell them apart.
    """
    offsets = (support ^ support[anchor]).astype(bool)
    sizes = offsets.sum(1)
    shared = offsets.astype(np.float32) @ offsets.T
    # Twins agree with the anchor or with the string itself on all of its flips.
    are_twins = ((shared == 0) | (shared == sizes[:, None])) & ~np.eye(len(sizes), dtype=bool)
    are_twins[:, anchor] = False
    design, left = [diagonal_group(support)], sizes > 0
    while left.any():
        served = [int(np.argmax(left * (sizes + rng.random(len(sizes)))))]
        equator, left[served] = offsets[served[0]], False
        while allow_wide and left.any() and len(served) < _MOST_SHARED:
            # Row j: the strings that are in the anchor's class once string j has joined.
            beyond = (offsets & ~equator).astype(np.float32)
            in_class = beyond[left] @ beyond.T == beyond.sum(1)
            fits = ~(in_class & (are_twins[left] | are_twins[served].any(0))).any(1)
            if not fits.any():
                break
            widening = beyond[left][fits].sum(1) + rng.random(fits.sum())
            served.append(int(np.flatnonzero(left)[fits][np.argmin(widening)]))
            equator, left[served] = equator | offsets[served[-1]], False
        flips, inside = offsets[served, None], offsets[~(offsets & ~equator).any(1)]
        required = np.vstack([*(inside & flips), *(~inside & flips)])
        required = distinct_rows(required[:, equator])[0]
        found = separating_generators(required, required[:0], np.zeros(0), 0, rng)
        generators = on_all_qubits(found, equator)
        pairs = np.array([(anchor, other) for other in served])
        design.append(group_of(support, equator, generators, pairs, len(served) == 1))
    return design


def circuits_in(design: list[Group]) -> int:
    return sum(group.size for group in design)


def frames(unitaries: np.ndarray) -> np.ndarray:
    """(n, 3, 3): row a of [i] is the Bloch vector of qubit i's own X, Y or Z."""
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    turned = unitaries[:, None] @ paulis @ unitaries.conj().mT[:, None]
    return np.einsum("iajk,bkj->iab", turned, paulis).real / 2


def device_axes(unitaries: np.ndarray, local_axes: np.ndarray) -> np.ndarray:
    """Axes (settings, n, 3) in the frame of a basis, as the device must measure them."""
    return (local_axes.transpose(1, 0, 2) @ frames(unitaries)).transpose(1, 0, 2)


def axes_in_frame(unitaries: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The inverse of `device_axes`."""
    return np.einsum("iab,sib->sia", frames(unitaries), axes)


def design_axes(unitaries: np.ndarray, design: list[Group]) -> np.ndarray:
    """Every setting of a design, in its order."""
    return device_axes(unitaries, np.concatenate([group.local_axes() for group in design]))


def _distinct_bytes(rows: np.ndarray) -> np.ndarray:
    keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")[:, 0]
    return np.unique(keys).view(np.uint8).reshape(-1, rows.shape[1])


def _flip_set_groups(
    support: np.ndarray, pairs: np.ndarray, rng: np.random.Generator, off_support: np.ndarray | None
) -> list[Group]:
    if not len(pairs):
        return []
    seen, counts = distinct_rows(support[:0] if off_support is None else off_support)
    flip_sets, which = group_rows(support[pairs[:, 0]] ^ support[pairs[:, 1]])
    groups = []
    for index, flips in enumerate(flip_sets.astype(bool)):
        served = pairs[which == index]
        ends = support[served.ravel()]
        required, _ = offsets_in_class(ends, support, flips)
        optional, sources = offsets_in_class(ends, seen, flips)
        found = separating_generators(
            distinct_rows(required)[0], optional, counts[sources], counts.sum() / 50, rng
        )
        generators = on_all_qubits(found, flips)
        groups.append(group_of(support, flips, generators, served))
    return groups


def offsets_in_class(
    ends: np.ndarray, strings: np.ndarray, flips: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each end XOR each string that agrees with it off the flip set; and that string's index."""
    labels = group_rows(np.vstack([ends, strings]) & ~flips)[1]
    end, string = np.nonzero(labels[: len(ends), None] == labels[len(ends) :])
    return ends[:, flips][end] ^ strings[:, flips][string], string


def group_of(
    support: np.ndarray,
    equator: np.ndarray,
    generators: np.ndarray,
    pairs: np.ndarray,
    has_one_flip_set: bool = True,
) -> Group:
    members, places = np.unique(pairs, return_inverse=True)
    mask = np.zeros((len(members), len(members)), bool)
    mask[tuple(places.reshape(-1, 2).T)] = True
    classes = group_rows(support & ~equator)[1]
    return Group(equator, generators, members, mask | mask.T, classes, has_one_flip_set)
