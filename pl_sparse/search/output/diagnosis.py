"""What the shots in a target's basis say about where fidelity went. Estimates, not bounds."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from ...certificate.estimators.entries import class_weights, outside
from ...certificate.estimators.readout import Readout
from ...core.arrays import chunks
from ...core.bits import nearest_rows
from ...core.states.target import Target

# Steps of expectation-maximisation. So few follow a qubit that clearly flips most, but not noise.
_MOST_STEPS = 30
_STEP_WORK = 2e9  # outcomes times strings times qubits in all the steps: about a second
_LEAST_RATE = 1e-9
_MIRROR_GAIN = 0.3  # of the shots; noise alone does not move so many onto the reversed strings
_MIRRORED = (
    "The shots fit the target much better with the qubits reversed. Check the order of the "
    "outcomes, and of the target, whose first bit must be the first wire."
)

# Circuits in the target's basis, each with its (m, n) outcomes, their counts and its readout.
InBasis = Sequence[tuple[np.ndarray, np.ndarray, Readout]]


def diagnose(target: Target, circuits: InBasis) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The `populations` and the `flips` of a verification."""
    shots = sum(counts.sum() for _, counts, _ in circuits)
    if not shots:
        return None, None
    hits, no_equator = np.zeros(len(target.support)), np.zeros(len(target.basis), bool)
    for outcomes, counts, readout in circuits:
        for part in chunks(len(counts), max(target.support.shape)):
            weights = class_weights(outcomes[part], target.support, no_equator, readout)
            hits += counts[part] @ weights
    return (hits / shots).clip(0, 1), _flips(target, *_pooled(circuits))


def mirror_warning(target: Target, circuits: InBasis) -> list[str]:
    """A sentence, if the shots lie on the mirror images of the target's strings."""
    if not circuits or not np.allclose(target.basis.axes, target.basis.axes[::-1]):
        return []
    outcomes, shares = _pooled(circuits)
    own, mirrored = (shares @ outside(outcomes, target.support[:, ::step]) for step in (1, -1))
    return [_MIRRORED] if own - mirrored > _MIRROR_GAIN else []


def _pooled(circuits: InBasis) -> tuple[np.ndarray, np.ndarray]:
    """All the outcomes, and the share of the shots that each has."""
    outcomes, counts, _ = zip(*circuits, strict=True)
    every = np.concatenate(counts)
    return np.vstack(outcomes), every / (every.sum() or 1)


def _flips(target: Target, outcomes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How often each qubit differs from the nearest string of the target.

    An outcome may be equally near several strings, as all zeros is for W. It is then divided among
    them by the likelihood of their flips, whose rates are fitted to all the shots.
    """
    is_tied = np.zeros(len(shares), bool)
    for part in chunks(len(shares), max(target.support.shape)):
        is_tied[part] = nearest_rows(outcomes[part], target.support).sum(1) > 1
    rates = np.full((2, len(target.basis)), 0.5)
    certain = _tally(target, outcomes[~is_tied], shares[~is_tied], rates)
    work = max(is_tied.sum() * target.support.size, 1)
    for _ in range(int(np.clip(_STEP_WORK / work, 2, _MOST_STEPS))):
        ups, downs, ones = certain + _tally(target, outcomes[is_tied], shares[is_tied], rates)
        rates = np.array([ups, downs]) / np.maximum([1 - ones, ones], _LEAST_RATE)
        rates = rates.clip(_LEAST_RATE, 1 - _LEAST_RATE)
    return ups + downs


def _tally(
    target: Target, outcomes: np.ndarray, shares: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """For each qubit, the share of the shots that went from 0 to 1, went from 1 to 0, and began
    as 1. `rates` are the chances of those two flips."""
    support, (up, down) = target.support.astype(float), rates
    reads_one = np.where(target.support, 1 - down, up)  # (strings, qubits)
    log_odds = np.log(reads_one) - np.log1p(-reads_one)
    log_priors = np.log(target.populations) + np.log1p(-reads_one).sum(1)
    totals = np.zeros((3, support.shape[1]))
    for part in chunks(len(shares), max(support.shape)):
        bits = outcomes[part]
        is_nearest = nearest_rows(bits, target.support)
        logs = np.where(is_nearest, bits @ log_odds.T + log_priors, -np.inf)
        began = softmax(logs, axis=1) @ support
        totals += shares[part] @ np.array([bits * (1 - began), (1 - bits) * began, began])
    return totals.clip(0)
