"""A classical search for a product basis in which an estimated state has fewer strings.

By the uncertainty principle a sparser basis differs from the present one on few qubits, and those
show as strings a few flips apart. The state is expanded over such a block of qubits, and their
axes descend a concave cost of the populations from many starts. Each step has a closed form,
because a concave cost lies under its tangent.
"""

from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.bits import hamming
from .change_of_basis import no_turns, on_block, populations_of, rows_on_block
from .descent import Descent, bloch_vectors, random_turns

MAX_BLOCK = 10
_MOST_PAIRS = 20_000  # of near strings; so many touch every qubit that any would
_WORK = 1 << 17  # amplitudes held at once, over all starts
_MOST_AMPLITUDES = 1 << 13  # that steer one start; the lighter ones only help to judge its end
_STARTS = 32
_SETTLED = 1e-4  # radians
_LEAST_SOFTENING = 1e-12  # the rounding of a population in single precision
# Each stage's sweeps, the part of the mean population that is added to each, and the exponent of
# the cost for each kind of start. A mild cost has wide basins but favours a few large strings; a
# sharp one finds a lone empty string.
_STAGES = (
    (8, 0.02, (0.5, 0.9, 0.9, -1.0)),
    (14, 0.02, (0.5, 0.5, 0.5, -1.0)),
    (10, 0.0, (0.1, 0.1, 0.1, -1.0)),
)

Factored = tuple[np.ndarray, np.ndarray, np.ndarray]  # unitaries, support, and F with M = F F†


def sparsest_form(
    unitaries: np.ndarray,
    support: np.ndarray,
    factor: np.ndarray,
    resolution: float,
    rng: np.random.Generator,
) -> Factored:
    """The state in the sparsest basis found, less the strings lighter than `resolution`."""
    for block in doubtful_blocks(support):
        unitaries, support, factor = _search_block(
            unitaries, support, factor, block, resolution, rng
        )
    return (unitaries, *heavier_than(support, factor, resolution))


def heavier_than(
    support: np.ndarray, factor: np.ndarray, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    populations = populations_of(factor)
    kept = populations >= min(weight, populations.max())
    return support[kept], factor[kept] / np.sqrt(populations[kept].sum())


def doubtful_blocks(support: np.ndarray) -> list[np.ndarray]:
    """Sets of qubits that another basis might describe with fewer strings."""
    distances = np.triu(hamming(support, support))

    def flip_sets(weight: int) -> np.ndarray:
        x, y = np.nonzero((distances > 0) & (distances <= weight))
        step = 1 + len(x) // _MOST_PAIRS
        return (support[x[::step]] ^ support[y[::step]]).astype(bool)

    # Two strings are the fewest for anything but a product state, which they show by one flip.
    weights = (4, 2) if len(support) > 2 else (1,)
    for weight in weights:
        qubits = np.flatnonzero(flip_sets(weight).any(0))
        if len(qubits) <= MAX_BLOCK:
            return [qubits] if len(qubits) else []
    near = flip_sets(2)[:, qubits].astype(np.float32)
    labels = connected_components(near.T @ near, directed=False)[1]
    linked = [qubits[labels == label] for label in range(labels.max() + 1)]
    loose = np.flatnonzero(flip_sets(1).any(0))
    blocks = np.array_split(loose, -(-len(loose) // 8)) if len(loose) else []
    return blocks + [block for block in linked if 1 < len(block) <= 8]


def _search_block(
    unitaries: np.ndarray,
    support: np.ndarray,
    factor: np.ndarray,
    block: np.ndarray,
    resolution: float,
    rng: np.random.Generator,
) -> Factored:
    size, rank = len(block), factor.shape[1]
    if rows_on_block(support, block) * rank > _WORK:
        return unitaries, support, factor
    strings, amplitudes = on_block(support, factor, block)
    starts = int(np.clip(_WORK // amplitudes.size, 3, _STARTS if size > 1 else 3))
    turns = random_turns(starts, size, rng)
    turns[1:3][rng.random((2, size)) < 0.5] = np.eye(2)  # two starts keep half of the axes

    heaviest = np.argsort(-populations_of(amplitudes).sum(0), kind="stable")
    heaviest = heaviest[: max(_MOST_AMPLITUDES // (rank << size), 2)]
    descent = Descent(amplitudes[:, heaviest].astype(np.complex64), turns)
    for sweeps, softness, exponents in _STAGES:
        softening = max(resolution, softness / len(strings))
        descent.descend(partial(_step, np.resize(exponents, starts), softening), sweeps, _SETTLED)

    ends = Descent(amplitudes, np.concatenate([no_turns(size)[None], descent.turns]))
    populations = populations_of(ends.factors)
    costs = np.minimum(populations / resolution, 1).sum(1)
    # Among bases with as many strings, the most uneven populations leave the fewest coherences.
    costs += 0.2 * np.sqrt(populations).sum(1) / np.sqrt(len(strings))
    best = int(np.argmin(costs))
    unitaries = unitaries.copy()
    unitaries[block] = unitaries[block] @ ends.turns[best]
    return (unitaries, *heavier_than(strings, ends.factors[best], resolution / 4))


def _step(exponents: np.ndarray, softening: float, split: np.ndarray, _: np.ndarray) -> np.ndarray:
    """The axes that minimise the tangent of sum((p + softening) ** e / e) over the populations."""
    populations, planar = bloch_vectors(split)
    powers = (exponents - 1).astype(np.float32)[:, None, None]
    slopes = np.exp(powers * np.log(populations + np.float32(max(softening, _LEAST_SOFTENING))))
    gaps = slopes[:, 1] - slopes[:, 0]
    across = (gaps * planar).sum(1)
    along = (gaps * (populations[:, 0] - populations[:, 1])).sum(1) + 1e-12
    return np.stack([across.real, across.imag, along], axis=1)
