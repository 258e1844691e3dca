"""Small spaces of X/Y patterns that tell chosen strings apart.

The paper's estimator for the entry (x, y) averages over every pattern z, which cancels every other
entry with the same flip set. Averaged over a subspace, it still cancels the entry at u whenever
some vector of the subspace has odd overlap with u XOR x on the flip set. A few vectors therefore
do for the few strings that carry weight.
"""

import numpy as np

_STARTS = 8  # of the climb; a poor vector costs circuits, and never breaks a bound


def parities(bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """(rows, masks): whether each row of `bits` has odd overlap with each mask."""
    overlaps = bits.astype(np.float32) @ masks.astype(np.float32).T
    return (overlaps.astype(np.int32) & 1).astype(bool)


def span(generators: np.ndarray) -> np.ndarray:
    """All 2^t sums of the t rows."""
    vectors = np.zeros((1, generators.shape[1]), bool)
    for generator in generators:
        vectors = np.vstack([vectors, vectors ^ generator])
    return vectors


def separating_generators(
    required: np.ndarray,
    optional: np.ndarray,
    counts: np.ndarray,
    tolerated: float,
    rng: np.random.Generator,
    optional_dimensions: int = 7,  # each doubles a group's circuits
) -> np.ndarray:
    """Few vectors, such that each `required` row has odd overlap with one of them.

    So do the `optional` rows, but for a total of `tolerated` in `counts`, or as far as
    `optional_dimensions` vectors reach. Rows of zeros are beyond any vector and are ignored.
    """
    rows = np.vstack([required, optional]).astype(bool)
    weights = np.concatenate([np.full(len(required), counts.sum() + 1.0), counts])
    is_required = np.arange(len(rows)) < len(required)
    left = rows.any(1)
    generators: list[np.ndarray] = []
    while (left & is_required).any() or (
        weights[left].sum() > tolerated and len(generators) < optional_dimensions
    ):
        generators.append(_most_odd(rows[left], weights[left], rng))
        left &= ~parities(rows, generators[-1][None])[:, 0]
    return np.array(generators, bool).reshape(-1, rows.shape[1])


def on_all_qubits(generators: np.ndarray, equator: np.ndarray) -> np.ndarray:
    """(t, n), from generators that have a column only for each qubit of the `equator`."""
    full = np.zeros((len(generators), len(equator)), bool)
    full[:, equator] = generators
    return full


def _most_odd(rows: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A vector with odd overlap with much of the weight, by climbing from a few random ones."""
    width = rows.shape[1]
    vectors = rng.random((_STARTS, width)) < 0.5
    vectors[0] = False  # one step from here is never useless
    weighted = rows * weights[:, None]
    odd = parities(rows, vectors)
    for _ in range(2 * width):
        gains = np.where(odd, -1.0, 1.0).T @ weighted
        best = gains.argmax(1)
        climbing = gains[np.arange(_STARTS), best] > 0
        if not climbing.any():
            break
        vectors[climbing, best[climbing]] ^= True
        odd[:, climbing] ^= rows[:, best[climbing]]
    return vectors[np.argmax(weights @ odd)]
