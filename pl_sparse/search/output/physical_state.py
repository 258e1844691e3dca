"""From a noisy Hermitian estimate to a physical state with few entries."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.matrices import nearest_state, normalised, trace_norm

_PROJECTIONS = 200  # a backstop: the lemma mends whatever negative part they leave


def without_light_eigenvalues(state: np.ndarray, weight: float) -> np.ndarray:
    """Drop the smallest eigenvalues, up to `weight` in all. A low rank is cheaper to certify.

    One stays if it holds a string's weight, since a leak costs the bound twice its square root.
    """
    values, populations = np.linalg.eigvalsh(state), state.diagonal().real
    for rank in range(max(1, int(np.sum(np.cumsum(values) > weight))), len(state)):
        lower = nearest_state(state, rank)
        if populations[lower.diagonal().real < 1e-3 * populations].sum() <= weight**2:
            return lower
    return state


def lemma_repair(matrix: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """The paper's Lemma 7.1: keep the pattern, lift its diagonal until positive, and normalise.

    The lift is the least that will do, where the lemma takes a bound on it.
    """
    masked = np.where(pattern, (matrix + matrix.conj().T) / 2, 0)
    lift = max(-np.linalg.eigvalsh(masked)[0], 0.0)
    return normalised(masked + lift * np.diag(pattern.diagonal()))


def on_pattern(state: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """A state near `state` that is zero off the pattern."""
    # Alternating projections spread the repair over all entries, so that the lift is tiny.
    projected = state
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(np.where(pattern, projected, 0))
        if values[0] > -1e-10:
            break
        projected = (vectors * values.clip(0)) @ vectors.conj().T
    repairs = [lemma_repair(state, pattern), lemma_repair(projected, pattern)]
    return min(repairs, key=lambda repaired: trace_norm(repaired - state))


def largest_entries(matrix: np.ndarray, sparsity: int) -> np.ndarray:
    """The pattern of at most `sparsity` large entries: symmetric, and with their diagonals."""
    pattern = np.zeros(matrix.shape, bool)
    rows, columns = np.triu_indices(len(matrix))
    room = sparsity
    for index in np.argsort(-np.abs(matrix[rows, columns]), kind="stable"):
        x, y = rows[index], columns[index]
        new = [place for place in {(x, y), (y, x), (x, x), (y, y)} if not pattern[place]]
        if len(new) <= room and matrix[x, y] != 0:
            room -= len(new)
            for place in new:
                pattern[place] = True
    return pattern


def within_sparsity(state: np.ndarray, sparsity: int | None) -> np.ndarray:
    """A state near `state` with at most `sparsity` entries. Rows may become zero."""
    if sparsity is None or np.count_nonzero(state) <= sparsity:
        return state
    heaviest = np.zeros(len(state), bool)
    heaviest[np.argsort(-state.diagonal().real, kind="stable")[: int(sparsity**0.5)]] = True
    patterns = [np.outer(heaviest, heaviest), largest_entries(state, sparsity)]
    repairs = [on_pattern(state, pattern) for pattern in patterns]
    return min(repairs, key=lambda repaired: trace_norm(repaired - state))


def without_faint_entries(state: np.ndarray, thresholds: np.ndarray, cost: float) -> np.ndarray:
    """Zero the coherences under their thresholds, unless that moves the state by over `cost`.

    A pure state keeps them all: its weak coherences follow from the strong ones.
    """
    if np.linalg.eigvalsh(state)[-1] > 1 - 1e-9:
        return state
    pattern = (np.abs(state) >= thresholds) | np.eye(len(state), dtype=bool)
    labels = connected_components(pattern, directed=False)[1]
    blocks = normalised(np.where(labels[:, None] == labels, state, 0))
    if trace_norm(blocks - state) > cost:
        return state
    repaired = on_pattern(blocks, pattern & pattern.T)
    keeps_rank = np.linalg.eigvalsh(blocks)[0] > 1e-10
    return repaired if keeps_rank and trace_norm(repaired - state) <= cost else blocks
