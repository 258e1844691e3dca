"""What a state that is sparse in another basis gives when every qubit is measured in Z."""

import numpy as np

from ...core.bits import group_rows, hamming
from ...core.states.basis import ProductBasis
from ...core.states.display import NO_TURN, pauli_letters

_FOLLOWED = 32  # beginnings of outcomes; none that is likelier than one in so many is lost
_VISIBLE = 0.005  # a tilt that moves no weight by so much leaves the strings fair as outcomes
_MOST_AMPLITUDES = 1 << 14  # so that a printout stays quick


def likely_outcomes(
    basis: ProductBasis, support: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest outcomes of the state F F†, likeliest first, and their exact chances.

    There are none unless they say more than the state's own strings do: its basis must be another,
    or visibly tilted, and they must be about as few.
    """
    none = support[:0], np.zeros(0)
    is_upright = basis.axes[:, 2].min() > np.cos(NO_TURN)
    if is_upright or factor.size > _MOST_AMPLITUDES:
        return none
    outcomes, chances = _likeliest(basis, support, factor)
    if len(chances) and pauli_letters(basis.axes) == "Z" * len(basis):
        weights = (hamming(outcomes, support) == 0) @ np.sum(np.abs(factor) ** 2, axis=1)
        if np.abs(chances - weights).max() < _VISIBLE:
            return none
    return outcomes, chances


def _likeliest(
    basis: ProductBasis, support: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A beam search, one qubit at a time. It gives up if there are about twice as many outcomes
    as strings, where each number is taken as 1 / Σ weight²."""
    least = 0.45 * np.sum(np.sum(np.abs(factor) ** 2, axis=1) ** 2)
    outcomes, amplitudes = np.zeros((1, 0), np.uint8), factor[None]
    for unitary in basis.unitaries:
        bits = support[:, 0]
        support, groups = group_rows(support[:, 1:])
        merged = np.zeros((len(outcomes), 2, len(support), factor.shape[1]), complex)
        for bit in (0, 1):
            part = amplitudes[:, None, bits == bit]
            merged[:, :, groups[bits == bit]] += part * unitary[:, bit, None, None]
        chances = np.sum(np.abs(merged) ** 2, axis=(2, 3)).ravel()
        kept = np.argsort(-chances.round(12), kind="stable")[:_FOLLOWED]
        if np.sum(chances[kept] ** 2) < least:
            return outcomes[:0], np.zeros(0)
        outcomes = np.column_stack([outcomes[kept // 2], kept % 2])
        amplitudes = merged[kept // 2, kept % 2]
    return outcomes, chances[kept]
