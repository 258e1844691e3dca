"""What the shots in a target's basis say about where fidelity went. Estimates, not bounds."""

from collections.abc import Sequence

import numpy as np

from ...certificate.estimators.entries import class_weights
from ...certificate.estimators.readout import Readout
from ...core.arrays import chunks
from ...core.states.target import Target


def diagnose(
    target: Target, outcomes: np.ndarray, counts: np.ndarray, readout: Readout
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The `populations` and `flips` of a verification, from (m, n) outcomes and their counts."""
    return diagnose_pooled(target, [(outcomes, counts, readout)])


def diagnose_pooled(
    target: Target, circuits: Sequence[tuple[np.ndarray, np.ndarray, Readout]]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The same from several circuits in the basis, each with its own readout errors."""
    shots = sum(counts.sum() for _, counts, _ in circuits)
    if not shots:
        return None, None
    parts = [_sums(target, bits, counts / shots, readout) for bits, counts, readout in circuits]
    populations, flips = (np.sum(each, axis=0) for each in zip(*parts, strict=True))
    return populations.clip(0, 1), flips


def _sums(
    target: Target, outcomes: np.ndarray, shares: np.ndarray, readout: Readout
) -> tuple[np.ndarray, np.ndarray]:
    support = target.support.astype(float)
    k, n = support.shape
    populations, flips = np.zeros(k), np.zeros(n)
    for part in chunks(len(shares), max(k, n)):
        bits = outcomes[part]
        populations += shares[part] @ class_weights(
            bits, target.support, np.zeros(n, bool), readout
        )
        distances = bits @ (1 - 2 * support).T + support.sum(1)
        sources = (distances == distances.min(1, keepdims=True)) * target.populations
        flips += shares[part] @ np.abs(bits - sources @ support / sources.sum(1, keepdims=True))
    return populations, flips
