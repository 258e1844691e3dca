"""The settings that show a target's phases in the fewest shots. All are Pauli in its basis."""

from typing import NamedTuple

import numpy as np

from ...certificate.estimators.design import device_axes
from .parities import Pairs, expected_loss, information

_AXES = np.array([[1.0, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1]])
_MOST_PILOT_CIRCUITS = 32
_SPARE_CANDIDATES = 8
_SHOTS_AN_ANGLE = 500  # at which settings are compared
_VISIBILITY = 0.5  # that a pilot is planned for
_UNIDENTIFIED_LOSS = 0.05  # an expected loss this large is of angles that the settings hardly show


class Settings(NamedTuple):
    axes: np.ndarray  # (circuits, n, 3), as the device must measure them
    shots: np.ndarray  # (circuits,)

    @classmethod
    def none(cls, n: int) -> "Settings":
        return cls(np.zeros((0, n, 3)), np.zeros(0, int))


def pilot_settings(
    pairs: Pairs, loss: float, most_circuits: int, rng: np.random.Generator
) -> Settings:
    """For phases of any size. The turn that they give should miss about `loss` of the fidelity."""
    count = pairs.bits.shape[1]
    circuits = min(2 * count + 2, _MOST_PILOT_CIRCUITS, most_circuits)
    trials = np.vstack([np.zeros(count), rng.uniform(-np.pi, np.pi, (2, count))])
    axes, reached = _chosen(pairs, circuits, trials, rng)
    shots = _SHOTS_AN_ANGLE * count * min(reached, _UNIDENTIFIED_LOSS) / (_VISIBILITY * loss)
    return Settings(axes, np.full(circuits, np.ceil(shots / circuits), int))


def probe_circuits(pairs: Pairs) -> int:
    """A setting shows about half of the pairs' imaginary parts, so a few serve many angles."""
    count = int(pairs.bits.shape[1])
    return 2 * (count.bit_length() + (count > 1))


def probe_axes(pairs: Pairs, rng: np.random.Generator) -> np.ndarray:
    """For phases near zero, beside settings that measure the real parts of the coherences.

    Each comes with its opposite, so that the round's signs stay balanced.
    """
    axes = _chosen(pairs, probe_circuits(pairs) // 2, np.zeros((1, pairs.bits.shape[1])), rng)[0]
    return np.concatenate([axes, 0.0 - axes])


def _chosen(
    pairs: Pairs, circuits: int, trials: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Settings picked one by one, and the mean loss that they leave at the trial angles."""
    equators, quarters = _candidates(pairs, 2 * circuits + _SPARE_CANDIDATES, rng)
    planned = map(pairs.planned, equators, quarters * np.pi / 2)
    offers = np.array([[information(pairs, rows, angles) for angles in trials] for rows in planned])
    offers *= _SHOTS_AN_ANGLE * trials.shape[1] / circuits
    total, left, picks = 0 * offers[0], list(range(len(offers))), []
    for _ in range(circuits):
        losses = expected_loss(pairs, total + offers[left]).mean(1)
        picks.append(left.pop(int(losses.astype(np.float32).argmin())))
        total += offers[picks[-1]]
    local = _AXES[np.where(equators, quarters, -1)[picks]]
    return device_axes(pairs.target.basis.unitaries, local).round(14) + 0.0, float(losses.min())


def _candidates(
    pairs: Pairs, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Which qubits are on the equator, and by how many quarter turns from X.

    Coherences that cancel in the bare parity, as a graph state's do, show once other qubits are
    in the basis. So every third candidate has only some of the flip sets on the equator.
    """
    equators = np.tile(pairs.angle_of >= 0, (count, 1))
    for equator in equators[2::3]:
        covered = np.logical_or.accumulate(rng.permutation(pairs.flips > 0))
        equator[:] = covered[np.argmax(covered.sum(1) >= covered[-1].sum() / 2)]
    quarters = rng.integers(4, size=equators.shape)
    # The heaviest flip set gets each quadrature, whatever the draw.
    heaviest = np.flatnonzero(pairs.flips[0])
    quarters[:, heaviest[0]] += np.arange(count) - quarters[:, heaviest].sum(1)
    return equators, quarters % 4
