"""What strings outside the support can add to the estimate of the block.

A design cancels every entry that touches the support. An entry between two outside strings u and
v survives where the settings cannot tell (u, v) from a pair of the support. It is at most
(p_u + p_v) / 2, and the diagonal group measures those populations.
"""

import numpy as np

from ...core.arrays import chunks
from ..concentration import Limit, deviation
from .design import Group
from .entries import BlockData, class_weights
from .pattern_subspaces import parities
from .readout import Readout


def aliasing_limit(data: BlockData, clean_chance: float, delta: float) -> Limit:
    """A limit on the Frobenius norm of the bias of `data.estimate()`, from off-support shots.

    `clean_chance` is a lower limit on the chance of no readout error.
    """
    inexact = [group for group in data.design if not group.is_exact]
    if not inexact:
        return Limit(0.0, 0.0, delta)
    off_support, counts = data.off_support()
    k, shots = len(data.support), data.shots[0]
    mass, squares = np.zeros((k, k)), 0.0
    for group in inexact:
        for rows in chunks(len(off_support), group.mask.size):
            hits = aliases(off_support[rows], data.support, group)
            seen = np.tensordot(counts[rows], hits, 1)
            mass[np.ix_(group.members, group.members)] += seen / shots
            squares += seen.sum() / 2 / shots**2
    margin = deviation(squares, bias_per_leak(data) / shots, delta, 0.0)
    measured, clean = float(np.linalg.norm(mass + mass.T)) / 2, max(clean_chance, 1e-300)
    return Limit(measured / clean, (measured + margin) / clean, delta)


def bias_per_leak(data: BlockData) -> float:
    """The most bias that a unit of leakage can cause."""
    return float(np.sqrt(sum(group.mask.sum() for group in data.design if not group.is_exact) / 4))


def aliases(off_support: np.ndarray, support: np.ndarray, group: Group) -> np.ndarray:
    """(rows, members, members): whether each row passes for x in the estimate of (x, y)."""
    strings = support[group.members]

    def syndromes(rows: np.ndarray) -> np.ndarray:
        codes = np.zeros((len(rows), len(strings)), np.int32)
        for generator in group.generators:
            codes = 2 * codes + parities(rows, strings & generator)
        return codes

    own, codes = syndromes(strings), syndromes(off_support)
    same = (codes[:, :, None] ^ codes[:, None, :]) == (own.diagonal()[:, None] ^ own)
    perfect = Readout.perfect(support.shape[1])
    in_class = class_weights(off_support, strings, group.equator, perfect) > 0
    return same & in_class[:, :, None] & group.mask
