"""Which qubits each circuit of a verification measures against their axis.

Measuring along -axis and negating the bit swaps a qubit's two readout error rates. Where both signs
are equally common, lopsided readout acts as depolarizing noise, which cannot create entanglement.
docs/theory/verification.md says what remains.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ....certificate.estimators.pattern_subspaces import span
from ....certificate.fidelity.plan import PairGroup

_FEW_CIRCUITS = 40  # a plan that stays within this runs every setting with several signs
_MOST_COPIES = 8  # every sign pattern of three qubits, and of any three among four
_BASIS_COPIES = 4
_TIE = 1e-9  # of a circuit's weight


def splits(settings: int, n: int) -> Iterator[np.ndarray]:
    """The circuits for each setting, from the best balance down to the least."""
    most = 2 ** min(n, _MOST_COPIES)
    for copies in (_MOST_COPIES, 4, 2):
        if copies <= most and copies * settings <= _FEW_CIRCUITS:
            yield np.array([max(copies, min(_BASIS_COPIES, most)), *[copies] * (settings - 1)])
    for copies in (min(_BASIS_COPIES, most), 2):
        yield np.array([copies, *[1] * (settings - 1)])


def balanced_signs(
    groups: Sequence[PairGroup], copies: np.ndarray, n: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """For each setting, (circuits, n): True where a qubit is measured against its axis."""
    firsts = [np.zeros(n, bool), *_alternating(groups, n, rng)]
    arrays = {count: _orthogonal_array(count, n) for count in set(copies.tolist())}
    return [first ^ arrays[count] for first, count in zip(firsts, copies.tolist(), strict=True)]


def _orthogonal_array(rows: int, n: int) -> np.ndarray:
    """(rows, n), for a power of two. Each row's opposite is a row, so odd orders cancel exactly.

    Two qubits get independent signs unless their places differ by a multiple of rows / 2.
    """
    depth = rows.bit_length() - 1
    labels = 2 * np.arange(n) + 1
    return span(labels & (1 << np.arange(depth))[:, None] > 0)


def _alternating(
    groups: Sequence[PairGroup], n: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Signs for each setting that even out each qubit's weight on each of its three axes.

    The balance within a group comes first, then that of the whole plan, and chance breaks ties.
    """
    qubits, overall = np.arange(n), np.zeros((3, n))
    for group in groups:
        within, axis = np.zeros((3, n)), np.full(n, 2)
        for pattern, weight in zip(group.patterns, group.reaches, strict=True):
            axis[group.flips] = pattern
            surplus = rng.random(n) - 0.5
            for totals in (overall[axis, qubits], within[axis, qubits]):
                surplus = np.where(np.abs(totals) > _TIE * weight, totals, surplus)
            for totals in (overall, within):
                totals[axis, qubits] += np.where(surplus > 0, -weight, weight)
            yield surplus > 0
