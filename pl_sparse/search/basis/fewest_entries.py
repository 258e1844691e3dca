"""A classical search for the product basis in which a known matrix is closest to s entries.

`basis_search` counts strings, which is the whole story for a pure state. A mixed state can have
the same strings in two bases and far fewer entries in one of them.
"""

import numpy as np

from ...core.bits import from_indices, group_rows, to_indices
from ...core.states.basis import axis_unitaries
from .fewest_strings import Factored, doubtful_blocks
from .moments import unit

MAX_DIMENSION = 64  # rows of a searched matrix: there `_WORK` is down to the fewest starts, 16
_WORK = 1 << 16  # entries held at once, over all starts, so that they stay in the cache
_STEPS = 40  # of one descent (empirical)
_FIRST_STEP, _LONGER, _SHORTER = 0.4, 1.3, 0.4  # a step's length, and its factors (empirical)
_INCUMBENT = 0.98  # the present basis wins a near tie


def weight_beyond(matrices: np.ndarray, sparsity: int) -> np.ndarray:
    """The Frobenius norm of each matrix without its `sparsity` largest entries.

    >>> float(weight_beyond(np.full((2, 2), 0.5), 3))
    0.5
    """
    squares = np.abs(matrices.reshape(*matrices.shape[:-2], -1)) ** 2
    return np.sqrt(np.sort(squares)[..., : max(squares.shape[-1] - sparsity, 0)].sum(-1))


def fewest_entries(
    form: Factored, sparsity: int, rng: np.random.Generator
) -> tuple[Factored, bool]:
    """The state in the best basis found; and whether no doubtful block was too large to search."""
    (unitaries, support, factor), is_thorough = form, True
    for block in doubtful_blocks(support):
        rest = support.copy()
        rest[:, block] = 0
        classes, labels = group_rows(rest)
        size = len(block)
        if len(classes) << size > MAX_DIMENSION:
            is_thorough = False
            continue
        expanded = np.zeros((len(classes) << size, factor.shape[1]), complex)
        expanded[to_indices(support[:, block]) * len(classes) + labels] = factor
        turns, _ = best_turns(expanded @ expanded.conj().T, size, sparsity, rng)
        unitaries = unitaries.copy()
        unitaries[block] = unitaries[block] @ turns
        support = np.tile(classes, (2**size, 1))
        support[:, block] = np.repeat(from_indices(np.arange(2**size), size), len(classes), axis=0)
        factor = _turned_rows(expanded[None], turns[None])[0]
    return (unitaries, support, factor), is_thorough


def best_turns(
    matrix: np.ndarray, size: int, sparsity: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Bases for the `size` slowest qubits of a matrix, and the `weight_beyond` that they leave."""
    starts = int(np.clip(_WORK // matrix.size, 16, 96))
    axes = rng.normal(size=(starts, size, 3))
    axes[0] = 0, 0, 1
    turns = axis_unitaries(unit(axes))
    # The sum of the entries' sizes has fewer false minima, but its best is not always the best.
    turns[1::2] = _descended(matrix, turns[1::2], None)[0]
    turns, costs = _descended(matrix, turns, sparsity)
    leaders = np.union1d(np.argsort(costs)[:3], [0])
    turns, costs = _descended(matrix, turns[leaders], sparsity)
    best = np.argmin(costs * np.where(leaders == 0, _INCUMBENT, 1))
    return turns[best], float(np.sqrt(costs.min()))


def _descended(
    matrix: np.ndarray, turns: np.ndarray, sparsity: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient descent from each start, with a step that grows on success and shrinks if not."""
    costs, slopes = _cost_and_slope(matrix, turns, sparsity)
    steps = np.full(len(turns), _FIRST_STEP)
    for _ in range(_STEPS):
        lengths = np.maximum(np.linalg.norm(slopes, axis=1), 1e-30)
        move = -slopes * (steps / lengths)[:, None]
        axes = np.stack([move.real, move.imag, np.ones(move.shape)], axis=2)
        trial = turns @ axis_unitaries(unit(axes))
        new_costs, new_slopes = _cost_and_slope(matrix, trial, sparsity)
        better = new_costs < costs
        turns = np.where(better[:, None, None, None], trial, turns)
        costs, slopes = np.minimum(costs, new_costs), np.where(better[:, None], new_slopes, slopes)
        steps = np.minimum(steps * np.where(better, _LONGER, _SHORTER), 1.0)
    return turns, costs


def _cost_and_slope(
    matrix: np.ndarray, turns: np.ndarray, sparsity: int | None
) -> tuple[np.ndarray, np.ndarray]:
    starts, size = turns.shape[:2]
    turned = _turned_rows(_turned_rows(matrix[None], turns).conj().mT, turns)
    squares = turned.real**2 + turned.imag**2
    if sparsity is None:
        sizes = np.sqrt(squares + 1e-3 * squares.mean((1, 2), keepdims=True))
        costs, weights = sizes.sum((1, 2)), 1 / sizes
    else:
        flat, dropped = squares.reshape(starts, -1), max(matrix.size - sparsity, 0)
        parted = np.partition(flat, min(dropped, matrix.size - 1))
        costs = parted[:, :dropped].sum(1)
        weights = squares < parted[:, min(dropped, matrix.size - 1), None, None] * (1 - 1e-9)
    product = turned @ (weights * turned)
    commutator = product - product.conj().mT
    slopes = []
    for qubit in range(size):
        split = commutator.reshape(starts, 2**qubit, 2, -1, 2**qubit, 2, len(matrix) >> qubit + 1)
        slopes.append(np.einsum("sabab->s", split[:, :, 1, :, :, 0]))
    return costs, np.stack(slopes, axis=1)


def _turned_rows(matrices: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """V† times each matrix, where V acts on the slowest qubits of the row index."""
    whole = np.ones((len(turns), 1, 1), complex)
    for turn in turns.swapaxes(0, 1):
        side = 2 * whole.shape[1]
        whole = (whole[:, :, None, :, None] * turn[:, None, :, None, :]).reshape(-1, side, side)
    rows = matrices.reshape(len(matrices), whole.shape[1], -1)
    return (whole.conj().mT @ rows).reshape(len(turns), *matrices.shape[1:])
