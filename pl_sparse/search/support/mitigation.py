"""Tallies with readout errors undone, for a search. No bound rests on them."""

import numpy as np

from ...certificate.estimators.entries import class_weights
from ...certificate.estimators.readout import Readout
from ...core.bits import by_weight

# Shots grow with `Readout.overhead` only so far (empirical), since it is a worst case.
MOST_OVERHEAD, MOST_TEST_OVERHEAD = 4, 8  # in a search for a basis, and in a test of one
SIGNIFICANT = 3.5  # standard errors, which noise exceeds about once in 4,000
_CHUNK = 4096  # outcomes weighed at once, to bound the memory


def mitigated_counts(
    outcomes: np.ndarray, counts: np.ndarray, strings: np.ndarray, readout: Readout
) -> tuple[np.ndarray, np.ndarray]:
    """How often the first few `outcomes`, `strings`, truly came up, and the error in that."""
    if readout.is_perfect:
        return counts[: len(strings)].astype(float), np.sqrt(counts[: len(strings)])
    nowhere = np.zeros(strings.shape[1], bool)
    hits, squares = np.zeros((2, len(strings)))
    for start in range(0, len(counts), _CHUNK):
        weights = class_weights(outcomes[start : start + _CHUNK], strings, nowhere, readout)
        hits += counts[start : start + _CHUNK] @ weights
        squares += counts[start : start + _CHUNK] @ weights**2
    return hits, np.sqrt(squares)


def leakage_of(shots: np.ndarray, support: np.ndarray, readout: Readout) -> tuple[float, float]:
    """The weight outside `support`, from shots in its basis, and the standard error of that."""
    if not len(shots):
        return 0.0, 1.0
    outcomes, counts = by_weight(shots)
    nowhere = np.zeros(support.shape[1], bool)
    chunks = np.split(outcomes, range(_CHUNK, len(outcomes), _CHUNK))
    lost = 1 - np.concatenate([class_weights(c, support, nowhere, readout).sum(1) for c in chunks])
    error = np.sqrt(counts @ lost**2) / len(shots)
    return float(np.clip(counts @ lost / len(shots), 0, 1)), float(error)
