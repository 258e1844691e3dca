"""Polishing a candidate basis of Algorithm 1 with moments that the device itself contracts.

Measuring a qubit along its candidate axis is the contraction of Step 1(c). With enough qubits so
measured to tell the strings apart, the X and Y of any other qubit i give the entry (x ^ e_i, x) for
every string x. Off the support that entry is linear in the tilts of the axes.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...certificate.estimators.entries import class_weights
from ...certificate.estimators.readout import Readout
from ...core.bits import distinct_rows, group_rows, hamming
from ...core.states.basis import axis_unitaries

_RIDGE = 0.02  # some turns, such as a singlet's common one, change nothing and must stay small
_LARGEST_SINE = 0.7  # 45°: further than that, the linear fit is no guide


def tilt_groups(support: np.ndarray) -> np.ndarray:
    """(groups, n) bool: each qubit once, in a group without which the strings still differ.

    A qubit that alone parts two strings has a group to itself.
    """
    k, n = support.shape
    columns, kinds = group_rows((support ^ support[0]).T)
    x, y = np.nonzero(hamming(support, support) == 1)
    is_lone = (support[x] ^ support[y]).any(0)
    groups = [np.arange(n) == qubit for qubit in np.flatnonzero(is_lone)]
    waiting = ~is_lone
    while waiting.any():
        group, copies = np.zeros(n, bool), np.bincount(kinds)
        for qubit in np.flatnonzero(waiting):
            copies[kinds[qubit]] -= 1
            # Only the last of a set of equal columns can be needed to tell strings apart.
            is_spare = copies[kinds[qubit]] > 0 or k == 1
            group[qubit] = is_spare or len(distinct_rows(columns.T * (copies > 0))[0]) == k
            copies[kinds[qubit]] += not group[qubit]
        groups.append(group)
        waiting &= ~group
    return np.array(groups)


def tilt_settings(groups: np.ndarray) -> np.ndarray:
    """(2 groups, n, 3) axes in the candidate's frame: a group in X, then in Y; the rest in Z."""
    paulis = np.where(groups[:, None], np.arange(2)[:, None], 2)
    return np.eye(3)[paulis.reshape(-1, groups.shape[1])]


def tilt_shares(groups: np.ndarray) -> tuple[np.ndarray, float]:
    """The part of the shots for each setting; and the leakage to expect then, times the shots."""
    roots = np.repeat(np.sqrt(groups.sum(1)), 2)
    return roots / roots.sum(), float(roots[::2].sum() ** 2)


def fitted_turns(
    support: np.ndarray,
    matrix: np.ndarray,
    groups: np.ndarray,
    replies: Sequence[np.ndarray],
    readout: Readout,
) -> np.ndarray:
    """(n, 2, 2) unitaries by which to multiply the basis, from the replies to `tilt_settings`."""
    k, n = support.shape
    signs = 1.0 - 2 * support
    entries, shots = np.zeros((k, n), complex), np.zeros(n)
    for group, in_x, in_y in zip(groups, replies[::2], replies[1::2], strict=True):
        if len(in_x) and len(in_y):
            x, y = (_contracted_means(rows, support, group, readout) for rows in (in_x, in_y))
            entries[:, group] = (x + 1j * signs[:, group] * y) / 2
            shots[group] = min(len(in_x), len(in_y))

    weights = np.sqrt(shots / (matrix.diagonal().real[:, None] + 0.01 / k))
    distances = hamming(support, support)
    x, y = np.nonzero(distances == 1)
    weights[x, (support[x] ^ support[y]).argmax(1)] = 0  # these entries are on the support
    jacobian = sparse.diags_array(weights.ravel()) @ _jacobian(support, matrix, distances)
    normal = (jacobian.conj().T @ jacobian).real
    normal = normal + sparse.diags_array(_RIDGE * normal.diagonal() + 4.0)
    pull = (jacobian.conj().T @ (weights * entries).ravel()).real
    sines = 2 * spsolve(normal.tocsc(), pull).reshape(2, n).T
    sines /= np.maximum(np.linalg.norm(sines, axis=1, keepdims=True) / _LARGEST_SINE, 1)
    return axis_unitaries(np.column_stack([sines, np.sqrt(1 - (sines**2).sum(1))]))


def _jacobian(support: np.ndarray, matrix: np.ndarray, distances: np.ndarray) -> sparse.csr_array:
    """The entries (x ^ e_i, x), by x and then i, against the tilts' real and imaginary parts."""
    k, n = support.shape
    x, i = np.divmod(np.arange(k * n), n)
    # A string two flips from x reaches x ^ e_i through the tilt of the other flipped qubit.
    ends, others = np.nonzero(distances == 2)
    flips = np.nonzero(support[ends] ^ support[others])[1].reshape(-1, 2)
    source, j = np.concatenate([x, others, others]), np.concatenate([i, *flips.T[::-1]])
    x, i = np.concatenate([x, ends, ends]), np.concatenate([i, *flips.T])
    values = matrix[source, x]
    slopes = np.concatenate([values * (1.0 - 2 * support[source, j]), 1j * values])
    places = np.tile(x * n + i, 2), np.concatenate([j, j + n])
    return sparse.csr_array((slopes, places), shape=(k * n, 2 * n))


def _contracted_means(
    rows: np.ndarray, support: np.ndarray, group: np.ndarray, readout: Readout
) -> np.ndarray:
    """(k, group): the mean of each qubit's sign times "the others show string x"."""
    others = Readout(readout.rates[~group])
    contrast = (readout.inverse[:, :, 0] - readout.inverse[:, :, 1])[group]
    total = np.zeros((len(support), group.sum()))
    for chunk in np.array_split(rows, 1 + (len(rows) * max(support.shape) >> 21)):
        weights = class_weights(chunk[:, ~group], support[:, ~group], group[~group], others)
        total += weights.T @ np.where(chunk[:, group], contrast[:, 1], contrast[:, 0])
    return total / len(rows)
