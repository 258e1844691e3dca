"""The blocks of Algorithm 2, their temporary supports, and how a level shares its copies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...certificate.estimators.design import (
    MAX_BLOCK_STRINGS,
    Group,
    choose_design,
    circuits_in,
    diagonal_group,
    group_of,
)
from ...certificate.estimators.entries import outside
from ...certificate.estimators.readout import Readout
from ...core.bits import by_weight, hamming
from ...search.support.mitigation import mitigated_counts

MAX_TEMPORARY_STRINGS = 2 * MAX_BLOCK_STRINGS  # a full block, and as many neighbours
_NEIGHBOUR_RATIO = 0.25  # of its source's weight: what a tilt of up to 53° gives a neighbour
_SEEN = 3  # shots that keep a string of the children's product
_SEEN_OUTSIDE = 8  # shots that bring back a string which the children lost


@dataclass(frozen=True, eq=False)
class Node:
    """A block of consecutive qubits, with its basis and the strings that span its projector."""

    first: int
    unitaries: np.ndarray  # (size, 2, 2)
    support: np.ndarray  # (k, size)

    @property
    def qubits(self) -> slice:
        return slice(self.first, self.first + len(self.unitaries))


@dataclass(frozen=True, eq=False)
class TemporarySupport:
    """A merge's temporary support: its own strings, heaviest first, and then their neighbours.

    A neighbour is a light string one flip from a heavy one, its source. A tilted qubit makes them.
    """

    support: np.ndarray
    populations: np.ndarray
    own: int


def depth(n: int) -> int:
    """The number of levels that are measured. A lone qubit is its own root.

    >>> [depth(n) for n in (1, 2, 3, 16, 17)]
    [1, 1, 2, 4, 5]
    """
    return max((n - 1).bit_length(), 1)


def siblings(level: list[Node]) -> tuple[list[list[Node]], list[Node]]:
    """The children of each merge, and the odd block that is carried to the next level."""
    if len(level) == 1:
        return [level], []
    even = len(level) // 2 * 2
    return [level[left : left + 2] for left in range(0, even, 2)], level[even:]


def leaves(unitaries: np.ndarray) -> list[Node]:
    """Step 1: a block for each qubit, which keeps both vectors of any basis."""
    both = np.array([[0], [1]], np.uint8)
    return [Node(qubit, unitary[None], both) for qubit, unitary in enumerate(unitaries)]


def joined(children: Sequence[Node]) -> Node:
    """Step 2(a), the temporary projector: the product of the children's."""
    support = children[0].support
    for child in children[1:]:
        left = np.repeat(support, len(child.support), axis=0)
        support = np.hstack([left, np.tile(child.support, (len(support), 1))])
    return Node(children[0].first, np.concatenate([c.unitaries for c in children]), support)


def screened(node: Node, shots: np.ndarray, readout: Readout) -> TemporarySupport:
    """The temporary support that shots in its basis bear out.

    Empty strings go, since their entries vanish with their populations. Frequent strings from
    outside come in: the children lost them, or they are the one-flip neighbours that show a tilt,
    which this merge can then mend.
    """
    if not len(shots):
        support = node.support[:MAX_TEMPORARY_STRINGS]
        return TemporarySupport(support, np.full(len(support), 1 / len(support)), len(support))
    outcomes, counts = by_weight(shots)
    strings = outcomes[: 2 * MAX_TEMPORARY_STRINGS]
    hits, errors = mitigated_counts(outcomes, counts, strings, readout)
    is_outside = outside(strings, node.support)
    least = np.where(is_outside, _SEEN_OUTSIDE, _SEEN)
    if not readout.is_perfect:
        least = np.maximum(least, np.where(is_outside, 4, 2.5) * errors)
    kept = hits >= np.minimum(least, hits.max())
    order = np.flatnonzero(kept)[np.argsort(-hits[kept], kind="stable")][:MAX_TEMPORARY_STRINGS]
    strings, hits = strings[order], hits[order].clip(1)
    ratios = hits / np.where(hamming(strings, strings) == 1, hits, 1e-9).max(1)
    is_neighbour = is_outside[order] & (ratios < _NEIGHBOUR_RATIO)
    order = np.argsort(is_neighbour, kind="stable")
    return TemporarySupport(strings[order], hits[order] / len(shots), int(np.sum(~is_neighbour)))


def merge_design(
    temporary: TemporarySupport, circuits: int, allow_wide: bool, rng: np.random.Generator
) -> list[Group]:
    """Settings for all entries among the own strings, and between each neighbour and its source.

    If `circuits` are too few, the neighbours and then the lightest strings get only their diagonal.
    """
    support, size = temporary.support, min(temporary.own, MAX_BLOCK_STRINGS)
    while len(own := choose_design(support[:size], circuits, rng, allow_wide)) == 1 and size > 1:
        size = size * 3 // 4
    design = [diagonal_group(support)]
    for group in own[1:]:
        pairs = group.members[np.argwhere(np.triu(group.mask))]
        design.append(
            group_of(support, group.equator, group.generators, pairs, group.has_one_flip_set)
        )
    pairs = np.argwhere(hamming(support[: temporary.own], support[temporary.own :]) == 1)
    pairs[:, 1] += temporary.own
    flips = (support[pairs[:, 0]] ^ support[pairs[:, 1]]).astype(bool)
    for qubit in np.flatnonzero(flips.any(0))[: max(circuits - circuits_in(design), 0) // 2]:
        equator = np.arange(support.shape[1]) == qubit
        design.append(group_of(support, equator, equator[None], pairs[flips[:, qubit]]))
    return design


def shared_schedule(wanted: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Circuits that serve all merges at once, given the shots that each wants of its settings.

    Returns the setting that each merge has in each circuit, (merges, circuits), and the shots of
    each circuit. A merge with few settings goes through them again.

    >>> shared_schedule([np.array([10, 30, 20]), np.array([40, 5])])
    (array([[1, 2, 0],
           [0, 1, 0]]), array([30., 20., 20.]))
    """
    circuits = max(map(len, wanted))
    settings = np.array([np.resize(np.argsort(-w, kind="stable"), circuits) for w in wanted])
    shares = [w[row] / np.bincount(row)[row] for w, row in zip(wanted, settings, strict=True)]
    return settings, np.max(shares, axis=0)


def with_neighbours_completed(
    matrix: np.ndarray, variances: np.ndarray, own: int
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the neighbours' unmeasured entries, which are those of zero variance.

    A tilt makes a neighbour's row a combination of its sources' rows, and the measured entries tell
    which combination.
    """
    is_measured = variances > 0
    rows = np.eye(len(matrix), own, dtype=complex)
    for neighbour in range(own, len(matrix)):
        sources = np.flatnonzero(is_measured[neighbour, :own])
        if len(sources):
            inverse = np.linalg.pinv(matrix[np.ix_(sources, sources)], 0.15, hermitian=True)
            rows[neighbour, sources] = matrix[neighbour, sources] @ inverse
    spread = np.abs(rows) ** 2
    return (
        np.where(is_measured, matrix, rows @ matrix[:own, :own] @ rows.conj().T),
        np.where(is_measured, variances, spread @ variances[:own, :own] @ spread.T),
    )
