"""Mitigated weights below zero, which rates that are too high leave behind.

They matter even when the leakage as a whole looks harmless, since one qubit's negative weight can
cancel another's real leak. So the strings outside the support are cut into cells: for each of the
2n rates the strings that its flip reaches from the support, and then all the rest. The negative
weight in the cells raises the limit on the leakage.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .entries import TINY_FACTOR, BlockData
from .readout import Readout

# Raising every cell to 0 would add 0.4 standard errors for each, on honest data too.
_FORGIVEN_ERRORS = 1.0


class CellWeights(NamedTuple):
    """The estimated weight of each cell, of all cells together, and of each support string."""

    weights: np.ndarray
    squares: np.ndarray  # the sum of the squares of each estimate's terms
    shots: int
    readout: Readout
    hidden: float = 0.0  # the negative weight in the cells, less its noise; it adds to the leakage


def cell_weights(
    data: BlockData, populations: np.ndarray, others: Sequence[BlockData] = ()
) -> CellWeights:
    """From the diagonal group. `populations` is a guess at the support's, made without it.

    `others` hold more shots in the same basis, which were read with other signs.
    """
    readout, n = data.readout, data.support.shape[1]
    shots = sum(part.shots[0] for part in (data, *others))
    if readout.is_perfect:  # no weight can be negative
        return CellWeights(np.zeros(0), np.zeros(0), shots, readout)
    parents = _parents(data.support, populations)
    powers = np.array([[1], [2]])
    parts = [_moments(x, parents) * (x.shots[0] / shots) ** powers for x in (data, *others)]
    weights, squares = np.sum(parts, axis=0)
    variances = squares[: 2 * n + 1].copy()
    if readout.shots is not None:
        variances[:-1] += (readout.rates / readout.shots).ravel() * (populations @ parents) ** 2
    hidden = (-weights[: 2 * n + 1] - _FORGIVEN_ERRORS * np.sqrt(variances)).clip(0).sum()
    return CellWeights(weights, squares, shots, readout, float(hidden))


def _parents(support: np.ndarray, populations: np.ndarray) -> np.ndarray:
    """(k, 2n): whether flipping a string's qubit q from b leaves the support, at column 2q + b.

    An outside string that several can reach belongs to the heaviest of them.
    """
    k, n = support.shape
    marks = np.random.default_rng(0).integers(2**63, size=n)  # a collision only shrinks a cell
    order = np.argsort(-populations, kind="stable")
    keys = np.bitwise_xor.reduce(support[order] * marks, axis=1)
    first = np.unique(np.append(keys, keys[:, None] ^ marks), return_index=True)[1]
    strings, qubits = np.divmod(first[first >= k] - k, n)
    parents = np.zeros((k, 2 * n))
    parents[order[strings], 2 * qubits + support[order[strings], qubits]] = 1
    return parents


def _moments(data: BlockData, parents: np.ndarray) -> np.ndarray:
    """The weights, and their sums of squares: of each cell, all cells, and each support string."""
    inverse = data.readout.inverse
    inverse = np.where(np.abs(inverse) < TINY_FACTOR, TINY_FACTOR, inverse)
    ratios = inverse[:, :, ::-1] / inverse  # what flipping a string's bit does to its weight
    moments = np.zeros((2, parents.shape[1] + 2 + len(parents)))
    for terms in data.terms(slice(1)):
        flips = ratios[np.arange(len(ratios)), terms.outcomes].reshape(len(terms.counts), -1)
        cells, outside = flips * (terms.weights @ parents), 1 - terms.weights.sum(1)
        values = np.column_stack([cells, outside - cells.sum(1), outside, terms.weights])
        values *= terms.scale
        moments += [terms.counts @ values, terms.counts @ values**2]
    return moments
