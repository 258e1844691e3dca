"""A classical search for the product basis in which a known matrix is closest to s entries.

`fewest_strings` counts strings, which is the whole story for a pure state. A mixed state can have
the same strings in two bases and far fewer entries in one of them.
"""

from functools import partial

import numpy as np

from .change_of_basis import on_block, rows_on_block
from .descent import Descent, random_turns
from .fewest_strings import Factored, doubtful_blocks
from .moments import unit

MAX_DIMENSION = 64  # rows of a searched matrix: there `_WORK` is down to the fewest starts, 16
_WORK = 1 << 16  # entries held at once, over all starts, so that they stay in the cache
_SWEEPS, _SETTLED = 12, 1e-5  # of one descent, and the angle at which it ends sooner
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
        if rows_on_block(support, block) > MAX_DIMENSION:
            is_thorough = False
            continue
        support, amplitudes = on_block(support, factor, block)
        factor = amplitudes.reshape(len(support), -1)
        turns, _ = best_turns(factor @ factor.conj().T, len(block), sparsity, rng)
        unitaries = unitaries.copy()
        unitaries[block] = unitaries[block] @ turns
        factor = Descent(amplitudes, turns[None]).factors[0]
    return (unitaries, support, factor), is_thorough


def best_turns(
    matrix: np.ndarray, size: int, sparsity: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Bases for the `size` slowest qubits of a matrix, and the `weight_beyond` that they leave."""
    # An estimate may have negative eigenvalues, so the factor carries signs.
    values, vectors = np.linalg.eigh(matrix)
    counts = np.abs(values) >= 1e-12 * np.abs(values).max()
    signs, factor = np.sign(values[counts]), vectors[:, counts] * np.abs(values[counts]) ** 0.5
    amplitudes = factor.astype(complex).reshape(2**size, -1, len(signs))

    def descended(turns: np.ndarray, cut: int | None, sweeps: int) -> tuple[np.ndarray, np.ndarray]:
        descent = Descent(amplitudes, turns)
        descent.descend(partial(_step, signs, cut), sweeps, _SETTLED)
        return descent.turns, weight_beyond(_matrices(descent.factors, signs), sparsity)

    turns = random_turns(int(np.clip(_WORK // matrix.size, 16, 96)), size, rng)
    # The sum of the entries' sizes has fewer false minima, but its best is not always the best.
    turns[1::2] = descended(turns[1::2], None, _SWEEPS)[0]
    turns, residuals = descended(turns, sparsity, _SWEEPS)
    leaders = np.union1d(np.argsort(residuals)[:3], [0])
    turns, residuals = descended(turns[leaders], sparsity, 4 * _SWEEPS)
    best = np.argmin(residuals**2 * np.where(leaders == 0, _INCUMBENT, 1))
    return turns[best], float(residuals.min())


def _matrices(factors: np.ndarray, signs: np.ndarray) -> np.ndarray:
    return (factors * signs) @ factors.conj().mT


def _step(signs: np.ndarray, sparsity: int | None, split: np.ndarray, _: np.ndarray) -> np.ndarray:
    """Axes that lower a weighted sum of the squared entries, the tangent of either cost.

    The costs are the squares beyond the `sparsity` largest and, without that, the sum of the sizes.
    """
    starts, _two, rows, rank = split.shape
    matrices = _matrices(split.reshape(starts, -1, rank), signs)
    squares = matrices.real**2 + matrices.imag**2
    if sparsity is None:
        weights = (squares + 1e-3 * squares.mean((1, 2), keepdims=True)) ** -0.5
    else:
        place = min(max(4 * rows**2 - sparsity, 0), 4 * rows**2 - 1)
        least = np.partition(squares.reshape(starts, -1), place)[:, place, None, None]
        # The cut may fall between an entry and its conjugate. Each then counts by half.
        is_cut, is_tied = squares < least * (1 - 1e-9), np.abs(squares - least) <= 1e-9 * least
        share = (place - is_cut.sum((1, 2))) / is_tied.sum((1, 2)).clip(1)
        weights = is_cut + is_tied * share[:, None, None]
    (m00, m01, m10, m11), (w00, w01, w10, w11) = (
        each.reshape(starts, 2, rows, 2, rows).transpose(1, 3, 0, 2, 4).reshape(4, starts, 1, -1)
        for each in (matrices, weights)
    )
    # With each 2 x 2 block as (t + b·σ) / 2, the sum is a·Qa + 2 l·a in the new axis a.
    b = np.concatenate([m01 + m10, 1j * (m01 - m10), m00 - m11], axis=1)
    quadratic = (((w00 + w11 - w01 - w10) * b) @ b.conj().mT).real
    swirl = (((w10 - w01) * b) @ b.conj().mT).imag[:, [1, 2, 0], [2, 0, 1]]
    linear = (b @ ((w00 - w11) * (m00 + m11).conj()).mT).real[..., 0] + swirl
    # Less its top eigenvalue the form is concave, so each step to its tangent's minimum lowers it.
    top = np.linalg.eigvalsh(quadratic)[:, -1:] + 1e-14
    axes = np.tile([0, 0, 1.0], (starts, 1))
    for _round in range(3):
        axes = unit(top * axes - (quadratic @ axes[..., None])[..., 0] - linear + 1e-30 * axes)
    return axes
