"""The most overlap that any s-sparse state, in any product basis, can have with a known ket.

In every product basis a ket's populations are majorised by its Schmidt spectrum across any cut.
The same holds within each outcome of measuring a few qubits first, whose axes a grid can cover.
docs/theory/sparsity-test.md has the derivation.
"""

from itertools import combinations, islice
from math import isqrt

import numpy as np

from ...core.bits import group_rows, to_indices
from ...core.states.basis import axis_unitaries

_SMALLEST_CYCLE = 12  # the fewest entries of a pattern that is not chordal
_MOST_CUTS = 150  # holds the 126 even cuts of 9 qubits. Any cut is sound; more are tighter
_GRIDS = ((1, 24), (2, 8))  # qubits measured first, and the cells along a side of each one's grid
_GRID_WORK = 4_000_000  # amplitudes; a larger grid is skipped, which only loosens the ceiling


def fidelity_ceiling(
    support: np.ndarray, ket: np.ndarray, sparsity: int, rng: np.random.Generator
) -> float:
    """At least <ket|sigma|ket> for every state sigma with `sparsity` entries.

    >>> ghz = np.array([[0, 0, 0], [1, 1, 1]], np.uint8), np.full(2, 0.5**0.5)
    >>> round(fidelity_ceiling(*ghz, 3, np.random.default_rng(0)), 6)
    0.5
    """
    limits = population_limits(support, ket, rng)
    if sparsity < _SMALLEST_CYCLE:
        return float(limits[min(isqrt(sparsity), len(limits)) - 1])
    steps = np.diff(limits, prepend=0)
    return float(np.sqrt(np.sort(np.outer(steps, steps).ravel())[-sparsity:].sum()))


def population_limits(support: np.ndarray, ket: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Entry m - 1 is at least the ket's weight on any m strings of any product basis."""
    k, n = support.shape
    cuts = _cuts(n, rng)
    limits = [_cumulative(_spectra(_branches(support, ket, [], cut))[0], k) for cut in cuts]
    flattest = cuts[int(np.argmin(np.sum(limits, axis=1)))]
    varying = np.argsort(-np.minimum(*(np.abs(ket) ** 2 @ (support == b) for b in (0, 1))))
    for count, cells in _GRIDS:
        if n > count + 1:
            first = list(varying[:count])
            halves = np.isin(np.arange(n), varying[count::2])
            for cut in (halves, flattest)[: 3 - count]:
                limits.append(_after_measuring(_branches(support, ket, first, cut), cells, k))
    best = np.minimum(np.min(limits, axis=0), 1.0)
    best[-1] = 1.0
    return np.maximum.accumulate(best)


def _cuts(n: int, rng: np.random.Generator) -> np.ndarray:
    """(cuts, n) bool: the even splits if they are few, and random ones."""
    even = islice(combinations(range(n), n // 2), _MOST_CUTS if n <= 9 else 0)
    listed = [np.isin(np.arange(n), half) for half in even]
    return np.vstack([*listed, rng.random((_MOST_CUTS // 3, n)) < 0.5])


def _branches(
    support: np.ndarray, ket: np.ndarray, first: list[int], cut: np.ndarray
) -> np.ndarray:
    """(2^first, left, right): the ket as a matrix across the cut, for each value of `first`."""
    rest = support.copy()
    rest[:, first] = 0
    left, right = group_rows(rest * cut)[1], group_rows(rest * ~cut)[1]
    branches = np.zeros((2 ** len(first), left.max() + 1, right.max() + 1), complex)
    branches[to_indices(support[:, first]), left, right] = ket
    return branches


def _after_measuring(branches: np.ndarray, cells: int, k: int) -> np.ndarray:
    """The limits on the weight of m strings, whatever the axes of the qubits measured first."""
    count = len(branches).bit_length() - 1
    if (3 * cells**2) ** count * branches.size > _GRID_WORK:
        return np.ones(k)
    # Three faces of a cube meet every axis. No point of a cell is over √2 / cells from its centre.
    u, v = (np.indices((cells, cells)).reshape(2, -1) * 2 + 1) / cells - 1
    face = np.stack([u, v, np.ones(len(u))], axis=1) / np.sqrt(1 + u**2 + v**2)[:, None]
    bras = axis_unitaries(np.vstack([np.roll(face, turn, axis=1) for turn in range(3)])).conj().mT
    if count == 2:
        bras = np.einsum("gab,hcd->ghacbd", bras, bras).reshape(-1, 4, 4)
    turned = (bras @ branches.reshape(len(branches), -1)).reshape(-1, *branches.shape)
    weights = _cumulative(_spectra(turned).reshape(len(bras), -1), k).max(0)
    slack = count * np.sqrt(2) / cells / 2  # turning an axis turns the ket by half as much
    return np.cos(np.maximum(np.arccos(np.sqrt(weights.clip(0, 1))) - slack, 0)) ** 2


def _spectra(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.svd(matrices, compute_uv=False) ** 2


def _cumulative(weights: np.ndarray, k: int) -> np.ndarray:
    """The sums of the 1, ..., k largest along the last axis."""
    sums = np.cumsum(np.sort(weights)[..., ::-1], axis=-1)
    return sums[..., np.minimum(np.arange(k), sums.shape[-1] - 1)]
