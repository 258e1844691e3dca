"""A classical search for a product basis in which an estimated state has fewer strings.

By the uncertainty principle a sparser basis differs from the present one on few qubits, and those
show as strings a few flips apart. The state is expanded over such a block of qubits, and their
axes descend a concave cost of the populations from many starts. Each step has a closed form,
because a concave cost lies under its tangent.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.bits import from_indices, group_rows, to_indices
from ...core.states.basis import axis_unitaries
from ..support.basis_counts import hamming

MAX_BLOCK = 10
_MOST_PAIRS = 20_000  # of near strings; so many touch every qubit that any would
_WORK = 1 << 17  # amplitudes held at once, over all starts
# Each stage's sweeps, and the exponent of the cost sum(p ** e / e) for each kind of start. A mild
# cost has wide basins but favours a few large strings; a sharp one finds a lone empty string.
_STAGES = ((8, (0.5, 0.9, 0.9, -1.0)), (14, (0.5, 0.5, 0.5, -1.0)), (10, (0.1, 0.1, 0.1, -1.0)))

Factored = tuple[np.ndarray, np.ndarray, np.ndarray]  # unitaries, support, and F with M = F F†


def sparsest_form(
    unitaries: np.ndarray,
    support: np.ndarray,
    factor: np.ndarray,
    resolution: float,
    rng: np.random.Generator,
    starts: int = 32,
) -> Factored:
    """The state in the sparsest basis found, less the strings lighter than `resolution`."""
    for block in doubtful_blocks(support):
        unitaries, support, factor = _search_block(
            unitaries, support, factor, block, resolution, rng, starts
        )
    return (unitaries, *heavier_than(support, factor, resolution))


def without_small_tilts(form: Factored, resolution: float, rng: np.random.Generator) -> Factored:
    """Each qubit searched alone. Among many, the shallow gain of one slight tilt is passed over."""
    for qubit in range(form[1].shape[1]):
        form = _search_block(*form, np.array([qubit]), resolution, rng, 1)
    return (form[0], *heavier_than(*form[1:], resolution))


def heavier_than(
    support: np.ndarray, factor: np.ndarray, weight: float
) -> tuple[np.ndarray, np.ndarray]:
    populations = (np.abs(factor) ** 2).sum(1)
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
    starts: int,
) -> Factored:
    rest = support.copy()
    rest[:, block] = 0
    classes, labels = group_rows(rest)
    size, rank = len(block), factor.shape[1]
    if len(classes) * rank << size > _WORK:
        return unitaries, support, factor
    amplitudes = np.zeros((rank, len(classes), 2**size), complex)
    amplitudes[:, labels, to_indices(support[:, block])] = factor.T
    starts = int(np.clip(_WORK // amplitudes.size, 3, starts if size > 1 else 3))

    axes = rng.normal(size=(starts, size, 3))
    axes[0] = 0, 0, 1
    axes[1:3] = axes[0] + axes[1:3] * (rng.random((2, size, 1)) < 0.5)
    turns = axis_unitaries(axes / np.linalg.norm(axes, axis=2, keepdims=True))
    turned = _descend(amplitudes, turns, resolution)

    turns = np.concatenate([np.broadcast_to(np.eye(2), (1, size, 2, 2)), turns])
    turned = np.concatenate([amplitudes[None], turned])
    populations = (np.abs(turned) ** 2).sum(1).reshape(len(turned), -1)
    costs = np.minimum(populations / resolution, 1).sum(1)
    # Among bases with as many strings, the most uneven populations leave the fewest coherences.
    costs += 0.2 * np.sqrt(populations).sum(1) / np.sqrt(populations.shape[1])
    best = int(np.argmin(costs))

    unitaries = unitaries.copy()
    unitaries[block] = unitaries[block] @ turns[best]
    strings = np.repeat(classes, 2**size, axis=0)
    strings[:, block] = np.tile(from_indices(np.arange(2**size), size), (len(classes), 1))
    return (unitaries, *heavier_than(strings, turned[best].reshape(rank, -1).T, resolution / 4))


def _descend(amplitudes: np.ndarray, turns: np.ndarray, resolution: float) -> np.ndarray:
    """Improve `turns` (starts, qubits, 2, 2) in place; return the amplitudes in those bases."""
    starts, size = turns.shape[:2]
    rank, classes, _ = amplitudes.shape
    # The qubit in hand is always the slowest index; after its step it becomes the fastest.
    state = np.tile(amplitudes.transpose(2, 0, 1).reshape(1, 2, -1), (starts, 1, 1))

    def advance(state: np.ndarray, turn: np.ndarray) -> np.ndarray:
        turned = (turn.conj().mT @ state).reshape(starts, 2, -1, rank * classes)
        return turned.swapaxes(1, 2).reshape(starts, 2, -1)

    for qubit in range(size):
        state = advance(state, turns[:, qubit])
    for stage, (sweeps, kinds) in enumerate(_STAGES):
        exponents = np.resize(kinds, starts)
        softening = max(resolution, 0.02 / (classes << size) if stage < 2 else 0)
        for qubit in np.tile(np.arange(size), sweeps):
            split = state.reshape(starts, 2, -1, rank, classes)
            populations = (split.real**2 + split.imag**2).sum(3).reshape(starts, 2, -1)
            cross = (split[:, 0].conj() * split[:, 1]).sum(2).reshape(starts, -1)
            slopes = (populations + softening) ** (exponents - 1)[:, None, None]
            gaps = slopes[:, 1] - slopes[:, 0]
            planar = 2 * (gaps * cross).sum(1)
            height = (gaps * (populations[:, 0] - populations[:, 1])).sum(1) + 1e-12
            pull = np.stack([planar.real, planar.imag, height], axis=1)
            step = axis_unitaries(pull / np.linalg.norm(pull, axis=1, keepdims=True))
            turns[:, qubit] = turns[:, qubit] @ step
            state = advance(state, step)
    return state.reshape(starts, 2**size, rank, classes).transpose(0, 2, 3, 1)
