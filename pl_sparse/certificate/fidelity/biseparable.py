"""The most fidelity with a target that a state without genuine multipartite entanglement can have.

That is the largest squared Schmidt coefficient over all cuts. Qubits are given a side one by one,
and two bounds hold for every way to place the rest. So a search that always extends the partial
cut with the highest bound may stop at any time. docs/theory/verification.md has the derivation.
"""

import heapq
from itertools import count

import numpy as np

from ...core.bits import group_rows
from ...core.states.target import Target
from ..target_rounding import widened

_WORK = 4000  # partial cuts of a small target, about two seconds; 11 distinct qubits are exact
_STRINGS_PER_WORK = 500  # a partial cut of so many strings takes twice as long
_FLOPS_PER_WORK = 5e5  # and so does one with an SVD of this size
_POWER_STEPS = 12  # every step gives a true bound, and later ones gain little
_ROUNDING = 1e-12  # added to the threshold, for floating point


def entanglement_threshold(target: Target) -> float:
    """At least the largest squared Schmidt coefficient of the target, over all cuts."""
    support, ket = target.support, target.amplitudes
    ones = target.populations @ support
    # One qubit against the rest reaches its likelier bit's weight. No cut that parts two qubits
    # with equal or opposite bits does better, so such qubits count as one.
    reached = float(np.maximum(ones, 1 - ones).max())
    if support.shape[1] == 1 or reached >= 1 - _ROUNDING:
        return 1.0
    columns = group_rows((support ^ support[0]).T)[0]
    columns = columns[np.argsort(np.abs(columns @ target.populations - 0.5), kind="stable")]
    return min(widened(target, 0, _search(columns, ket, reached) + _ROUNDING)[1], 1.0)


def _search(columns: np.ndarray, ket: np.ndarray, reached: float) -> float:
    """The highest bound on any cut of the (qubits, k) `columns`, or `reached` if that is more."""
    blank = np.zeros(len(ket), int)
    rests = [blank]  # rests[j] labels each string's bits on the last j qubits
    for column in columns[:0:-1]:
        rests.append(_pair_labels(rests[-1], column))
    ticket, work = count(), -2.0 * len(columns)
    cuts = [(-1.0, len(columns) - 1, next(ticket), _pair_labels(blank, columns[0]), blank)]
    while cuts and -cuts[0][0] > reached + _ROUNDING and work < _WORK:
        parent, unplaced, _, left, right = heapq.heappop(cuts)
        if not unplaced:
            if right.any():
                return -parent
            continue  # every qubit on one side is no cut
        column, rest = columns[-unplaced], rests[unplaced - 1]
        for sides in ((_pair_labels(left, column), right), (left, _pair_labels(right, column))):
            bound = -parent
            if sides[1].any():
                bound = min(bound, _by_block_norms(*sides, ket))
                work += 1 + len(ket) / _STRINGS_PER_WORK
            if sides[1].any() and bound > reached + _ROUNDING:
                measured, flops = _by_measuring(*sides, rest, ket)
                bound, work = min(bound, measured), work + flops / _FLOPS_PER_WORK
            heapq.heappush(cuts, (-bound, unplaced - 1, next(ticket), *sides))
    return max([reached, *(-cut[0] for cut in cuts[:1])])


def _pair_labels(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Labels from 0 for the distinct pairs of labels, ordered by the first."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def _by_block_norms(left: np.ndarray, right: np.ndarray, ket: np.ndarray) -> float:
    """A matrix's norm is at most that of the matrix of its blocks' norms."""
    cells = _pair_labels(left, right)
    norms = np.sqrt(np.bincount(cells, np.abs(ket) ** 2))
    rows, columns = np.zeros((2, len(norms)), int)
    rows[cells], columns[cells] = left, right
    vector, bound = np.ones(left.max() + 1), 1.0
    for _ in range(_POWER_STEPS):
        image = np.bincount(rows, norms * np.bincount(columns, norms * vector[rows])[columns])
        bound = min(bound, (image / vector).max())  # Collatz-Wielandt, for any positive vector
        vector = np.maximum(image / image.max(), 1e-100)
    return float(bound)


def _by_measuring(
    left: np.ndarray, right: np.ndarray, rest: np.ndarray, ket: np.ndarray
) -> tuple[float, float]:
    """Measuring the unplaced qubits lowers no fidelity, and leaves a product state a product.

    Returns the sum over outcomes of the largest squared singular value, and the work that took.
    """
    places, sizes = [], []
    for side in (left, right):
        labels, first = _pair_labels(rest, side), np.full(rest.max() + 1, len(ket))
        np.minimum.at(first, rest, labels)
        places.append(labels - first[rest])
        sizes.append(np.diff(first, append=labels.max() + 1))
    is_product = (np.minimum(*sizes) == 1)[rest]
    total, flops = float(np.sum(np.abs(ket[is_product]) ** 2)), 0.0
    octaves = np.log2(np.maximum(*sizes)).astype(int)[rest]  # blocks of like size share a batch
    for octave in np.unique(octaves[~is_product]):
        chosen = ~is_product & (octaves == octave)
        index = np.unique(rest[chosen], return_inverse=True)[1], *(p[chosen] for p in places)
        blocks = np.zeros([axis.max() + 1 for axis in index], complex)
        blocks[index] = ket[chosen]
        total += np.sum(np.linalg.svd(blocks, compute_uv=False)[:, 0] ** 2)
        flops += blocks.size * min(blocks.shape[1:])
    return total, flops
