"""Step 1 of Algorithm 1: from Pauli moment tensors to a short list of candidate bases.

Contracting a tensor with a qubit's true axis cancels every coherence that flips that qubit. Once
the difficult qubits K are contracted, what is left has rank one, and an SVD gives the other axes.
The paper tries every K and a fine net. Here K grows by its most doubtful qubit, the net is coarse,
and its best points are polished.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import ceil, comb, log2

import numpy as np

from ...search.basis.moments import PauliData, Tensors, aligned_axes, unit

_MOST_SETS = 4000  # of one order; past this they are sampled, to bound the time
_TENSORS_PER_QUBIT = 8  # weaker ones add time and noise to the SVD (empirical)
_LARGEST_K = 8  # in place of k0, since each further qubit of K costs a search of the net
_NET_POINTS, _NET_NEIGHBOURS = 48, 0.87  # points some 20° apart, and the cosine of 30°
_RINGS = (0.14, 0.07, 0.03, 0.015)  # radii that halve, from under half the net's spacing
_BRANCHES = 2  # minima followed for K's first qubit, which has the least to go on
_STARTS, _FEW_QUBITS = 24, 40  # random starts (empirical), and up to where they are quick
_FEW_SHOTS = 600  # with fewer no tensor stands out alone, and only their sum says anything
_DOUBT = 0.08  # a second squared singular value, relative to the first, that is not noise
_UNCONTRACTED = 0.05  # a tensor's weight for each further free mode, which may hide a coherence
_SAME_BASIS = 0.94  # cosine between axes that polishing would bring together


def highest_order(n: int, sparsity: int) -> int:
    """The paper's l0: moments up to this order show every qubit but the difficult ones.

    >>> highest_order(10, 4), highest_order(4, 36)
    (3, 4)
    """
    return min(n, sparsity.bit_length())


def most_difficult_qubits(sparsity: int) -> int:
    """The paper's k0."""
    return sparsity + ceil(2 * log2(sparsity))


def moment_tensors(data: PauliData, order: int, rng: np.random.Generator) -> list[Tensors]:
    """Step 1(a): each qubit's strongest tensors of each order, of those that are not noise."""
    moments: list[Tensors] = []
    for size in range(1, order + 1):
        wanted = np.arange(data.n) if size <= 2 else doubtful_qubits(data.n, moments)
        if len(wanted):
            tensors = data.tensors(_qubit_sets(data.n, size, wanted, rng))
            if size > 2 or data.shots >= _FEW_SHOTS:
                tensors = tensors.significant()
            moments.append(tensors.only(_strongest(tensors, data.n, rng)))
    return [tensors for tensors in moments if len(tensors.sets)]


def _qubit_sets(n: int, size: int, wanted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """All sets of this size if they are few, or else a sample of those that meet `wanted`."""
    most = max(_MOST_SETS >> 2 * max(size - 4, 0), 48 * n * (size <= 2))
    if comb(n, size) <= most:
        return np.array(list(combinations(range(n), size)))
    sets = rng.integers(n, size=(most, size))
    sets[:, 0] = np.resize(wanted, most)
    sets[most // 2 :, 1:] = rng.choice(wanted, (most - most // 2, size - 1))
    if 0 < comb(len(wanted), size) <= most:
        sets = np.vstack([sets, list(combinations(wanted, size))])
    sets = np.unique(np.sort(sets), axis=0)
    return sets[(np.diff(sets) > 0).all(1)]


def _strongest(tensors: Tensors, n: int, rng: np.random.Generator) -> np.ndarray:
    """Which tensors are among the most significant few of one of their qubits."""
    room = np.full(n, max(_TENSORS_PER_QUBIT >> max(tensors.sets.shape[1] - 4, 0), 1))
    kept = np.zeros(len(tensors.sets), bool)
    # The jitter spreads the choice over tensors that are about equally strong.
    for row in np.argsort(-tensors.significance * rng.uniform(0.9, 1, len(kept))):
        if room[tensors.sets[row]].max() > 0:
            kept[row] = True
            room[tensors.sets[row]] -= 1
    return kept


def doubtful_qubits(n: int, moments: Sequence[Tensors]) -> np.ndarray:
    """The qubits whose tensors do not all point along one axis, or that have none."""
    spectra = np.linalg.eigvalsh(_grams(moments, np.zeros((1, n, 3)), np.zeros(n, bool))[0])
    return np.flatnonzero(spectra[:, 1] >= _DOUBT * spectra[:, 2])


def hemisphere_net(points: int) -> np.ndarray:
    """Evenly spread axes. Opposite axes give the same basis, so half the sphere is enough."""
    heights = (np.arange(points) + 0.5) / points
    turns, radii = np.pi * (3 - 5**0.5) * np.arange(points), np.sqrt(1 - heights**2)
    return np.stack([radii * np.cos(turns), radii * np.sin(turns), heights], axis=1)


def partial_assignments(
    n: int, moments: Sequence[Tensors], largest: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Steps 1(b) and 1(c): sets K by increasing size, each with its completed axes."""
    nobody = np.zeros(n, bool)
    axes, doubt = completed(moments, np.zeros((1, n, 3)), nobody)
    front = [(nobody, axes[0], doubt[0])]
    yield nobody, axes[0]
    for size in range(1, min(largest, _LARGEST_K) + 1):
        grown = []
        for assigned, axes, doubt in front:
            if doubt.max() < _DOUBT:
                continue
            qubit = int(doubt.argmax())
            larger = assigned | (np.arange(n) == qubit)
            for found in _best_axes(moments, axes, larger, qubit, _BRANCHES if size == 1 else 1):
                grown.append((larger, *found))
                yield larger, found[0]
        front = grown


def _best_axes(
    moments: Sequence[Tensors], axes: np.ndarray, assigned: np.ndarray, qubit: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The net's best local minima for one more qubit of K, polished on ever finer rings."""

    def tried(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        trials = np.tile(axes, (len(points), 1, 1))
        trials[:, qubit] = points
        full, doubt = completed(moments, trials, assigned)
        return full, doubt, defect(moments, full)

    net = hemisphere_net(_NET_POINTS)
    scores = tried(net)[2]
    nearby = np.where(np.abs(net @ net.T) > _NET_NEIGHBOURS, scores, np.inf).min(1)
    minima = np.flatnonzero(scores <= nearby)
    ring = np.exp(2j * np.pi * np.arange(6) / 6)
    starts = net[minima[np.argsort(scores[minima])[:count]]]
    if assigned.sum() == 1:
        # Where coherences outweigh the populations, the true axis is a lesser singular vector,
        # and its minimum is too narrow for the net.
        gram = _grams(moments, axes[None], np.zeros_like(assigned), _UNCONTRACTED)[0, qubit]
        starts = np.vstack([starts, np.linalg.eigh(gram)[1].T[:2]])
    for point in starts:
        for radius in _RINGS:
            across = np.linalg.svd(point[None])[2][1:]
            steps = radius * np.stack([ring.real, ring.imag], axis=1) @ across
            points = unit(np.vstack([point, point + steps]))
            full, doubt, score = tried(points)
            best = score.argmin()
            point = points[best]
        yield full[best], doubt[best]


def completed(
    moments: Sequence[Tensors], axes: np.ndarray, assigned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Step 1(c): contract with the axes on K, and read the other axes off an SVD.

    Args:
        axes: (assignments, n, 3). Only the rows in K are read.
        assigned: (n,) bool, the set K.

    Returns:
        The completed axes, and the (assignments, n) doubt that is left about each.
    """
    discount = _UNCONTRACTED ** (2 if assigned.any() else 1)
    spectra, vectors = np.linalg.eigh(_grams(moments, axes, assigned, discount))
    doubt = spectra[..., 1] / np.maximum(spectra[..., 2], 1e-30)
    return np.where(assigned[:, None], axes, vectors[..., 2]), doubt * ~assigned


def defect(moments: Sequence[Tensors], axes: np.ndarray) -> np.ndarray:
    """How far the fully contracted tensors point off each of these (bases, n, 3) axes."""
    grams = _grams(moments, axes, np.ones(axes.shape[1], bool), keep_own=True)
    along = np.einsum("bia,biac,bic->b", axes, grams, axes)
    return (np.einsum("biaa->b", grams) + 1e-9) / (along + 1e-12) - 1


def _grams(
    moments: Sequence[Tensors],
    axes: np.ndarray,
    assigned: np.ndarray,
    discount: float = 1.0,
    keep_own: bool = False,
) -> np.ndarray:
    """(bases, n, 3, 3): the sum of F Fᵀ over a qubit's flattenings F, contracted on `assigned`.

    Its eigenvectors are the left singular vectors of all those flattenings side by side. An
    assigned qubit gets one only with `keep_own`, which leaves its own mode uncontracted.
    """
    grams = np.zeros((len(assigned), len(axes), 3, 3))
    for tensors in moments:
        order = tensors.sets.shape[1]
        shapes, which = np.unique(assigned[tensors.sets], axis=0, return_inverse=True)
        for index, is_assigned in enumerate(shapes):
            alike = tensors.only(which.ravel() == index)
            for mode in range(order) if keep_own else np.flatnonzero(~is_assigned):
                contracted = [other for other in np.flatnonzero(is_assigned) if other != mode]
                free = [other for other in np.flatnonzero(~is_assigned) if other != mode]
                flat = alike.values.transpose(0, *(1 + np.array([mode, *free, *contracted])))
                flat = flat.reshape(len(flat), 3 ** (1 + len(free)), -1)
                vectors = np.ones((len(flat), 1, len(axes)))
                for other in contracted:
                    own = axes[:, alike.sets[:, other]].transpose(1, 2, 0)
                    vectors = (vectors[:, :, None] * own[:, None]).reshape(len(flat), -1, len(axes))
                flat = (flat @ vectors).mT.reshape(len(flat), len(axes), 3, -1)
                np.add.at(grams, alike.sets[:, mode], discount ** len(free) * flat @ flat.mT)
    return grams.swapaxes(0, 1)


def candidate_bases(
    n: int, moments: Sequence[Tensors], sparsity: int, most: int, rng: np.random.Generator
) -> np.ndarray:
    """The output of Step 1: at most `most` distinct bases, as (bases, n, 3) axes."""
    found = np.array(
        [axes for _, axes in partial_assignments(n, moments, most_difficult_qubits(sparsity))]
    )
    candidates = [found[0]]
    if moments and len(found) > 1:
        # With K the whole doubtful set a net is out of reach, so random points stand in for it.
        doubtful = doubtful_qubits(n, moments)
        starts = np.tile(found[0], (_STARTS, 1, 1))
        starts[:, doubtful] = unit(rng.normal(size=(_STARTS, len(doubtful), 3)))
        starts, sweeps = (np.concatenate([found, starts]), 10) if n <= _FEW_QUBITS else (found, 2)
        candidates.insert(0, aligned_axes(starts, moments, np.arange(n), sweeps))
        candidates += list(found[np.argsort(defect(moments, found), kind="stable")])
    distinct: list[np.ndarray] = []
    for axes in candidates:
        if all(np.abs((axes * other).sum(1)).min() < _SAME_BASIS for other in distinct):
            distinct.append(axes)
    return np.array(distinct[:most])
