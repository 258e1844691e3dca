"""A matrix on a few strings, seen from another product basis.

`turns` is (n, 2, 2): column b of `turns[i]` is qubit i's new basis vector b, written in the old
basis. Nothing here grows with 2ⁿ.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...core.bits import from_indices, group_rows, row_keys, to_indices
from ...core.states.state import overlaps

_MOST_ROWS = 1024  # each turned qubit may double them; this is eight times a full block

# From the matrix on the new strings to a value, and the Hermitian W with d(value) = Tr(W dM).
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


def no_turns(n: int) -> np.ndarray:
    return np.tile(np.eye(2, dtype=complex), (n, 1, 1))


def turned_qubits(turns: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.abs(turns - np.eye(2)).max((1, 2)) > 1e-12)


def populations_of(factor: np.ndarray) -> np.ndarray:
    return (factor.real**2 + factor.imag**2).sum(-1)


def on_block(
    support: np.ndarray, factor: np.ndarray, qubits: np.ndarray | list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The support closed under flips of `qubits`, and the factor on it.

    The factor comes as (2^qubits, values of the other qubits, rank), in the order of the strings.
    """
    rest, size = support.copy(), len(qubits)
    rest[:, qubits] = 0
    classes, labels = group_rows(rest)
    amplitudes = np.zeros((2**size, len(classes), factor.shape[1]), complex)
    amplitudes[to_indices(support[:, qubits]), labels] = factor
    strings = np.tile(classes, (2**size, 1))
    strings[:, qubits] = np.repeat(from_indices(np.arange(2**size), size), len(classes), axis=0)
    return strings, amplitudes


def rows_on_block(support: np.ndarray, qubits: np.ndarray) -> int:
    """How many strings `on_block` would give."""
    return len(np.unique(row_keys(np.delete(support, qubits, axis=1)))) << len(qubits)


def expanded(
    support: np.ndarray, factor: np.ndarray, turns: np.ndarray, negligible: float
) -> tuple[np.ndarray, np.ndarray]:
    """The strings and the factor of F F† in the new basis, less the rows of negligible weight."""
    for qubit in turned_qubits(turns):
        support, pairs = on_block(support, factor, [qubit])
        factor = (turns[qubit].conj().T @ pairs.reshape(2, -1)).reshape(len(support), -1)
        weights = populations_of(factor)
        kept = np.argsort(-weights, kind="stable")[: max(np.sum(weights > negligible), 1)]
        support, factor = support[kept[:_MOST_ROWS]], factor[kept[:_MOST_ROWS]]
    return support, factor


def change_of_basis(turns: np.ndarray, strings: np.ndarray, support: np.ndarray) -> np.ndarray:
    """The O for which O M O† is the matrix M on `support`, seen on the new `strings`."""
    return overlaps(turns, strings, no_turns(len(turns)), support)


def ascend(
    objective: Objective,
    matrix: np.ndarray,
    support: np.ndarray,
    strings: np.ndarray,
    turns: np.ndarray,
    qubits: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The turns at the nearest maximum of `objective` when only `qubits` tilt, and its value."""
    if not len(qubits):
        change = change_of_basis(turns, strings, support)
        return turns, objective(change @ matrix @ change.conj().T)[0]
    fixed = np.ones((1, len(strings), len(support)), complex)
    still = np.setdiff1d(np.arange(len(turns)), qubits)
    if len(still):
        fixed[0] = change_of_basis(turns[still], strings[:, still], support[:, still])
    old, new = support.T[qubits], strings.T[qubits]
    places = np.arange(len(qubits))[:, None, None], old[:, None, :], new[:, :, None]
    old_is, new_is = np.eye(2)[old], np.eye(2)[new]
    generators = np.array([[[0, -1], [1, 0]], [[0, 1j], [1j, 0]]])
    start = turns[qubits]
    slopes = start[:, None] @ generators

    def tilted(tilts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        norms = np.sqrt(1 + (tilts**2).sum(1))[:, None, None]
        return (start + np.einsum("it,itab->iab", tilts, slopes)) / norms, norms

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        tilts = flat.reshape(-1, 2)
        local, norms = tilted(tilts)
        factors = local.conj()[places]
        before = np.cumprod(np.concatenate([fixed, factors]), axis=0)
        after = np.cumprod(np.concatenate([np.ones_like(fixed), factors[:0:-1]]), axis=0)[::-1]
        half = before[-1] @ matrix
        value, weights = objective(half @ before[-1].conj().T)
        pull = old_is.mT @ ((weights @ half).conj() * before[:-1] * after).mT @ new_is
        steps = (slopes - tilts[:, :, None, None] * (local / norms)[:, None]) / norms[:, None]
        return -value, -2 * np.einsum("iab,itab->it", pull, steps.conj()).real.ravel()

    limits = {"maxiter": 80, "ftol": 1e-12, "gtol": 1e-6}
    found = minimize(loss, np.zeros(2 * len(qubits)), jac=True, method="L-BFGS-B", options=limits)
    turns = turns.copy()
    turns[qubits] = tilted(found.x.reshape(-1, 2))[0]
    return turns, -float(found.fun)
