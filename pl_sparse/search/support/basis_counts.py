"""Reading a support off shots taken in a basis that is nearly right."""

from dataclasses import dataclass

import numpy as np

from ...core.bits import by_weight, hamming
from .significance import LIGHT, are_few, is_frequent

_MOST_CANDIDATES = 2048  # twice what a result holds, which is enough to see that it is too many
_FLIP_RATIO = 0.25  # a neighbour with less of a string's weight may be its tilt or its flip


@dataclass(frozen=True)
class BasisCounts:
    """The heavy strings, heaviest first, and how the shots divide."""

    strings: np.ndarray
    counts: np.ndarray
    shots: int
    unexplained: float  # the part of the shots that is neither heavy nor near a heavy string

    @property
    def coverage(self) -> float:
        return float(self.counts.sum() / max(self.shots, 1))

    @property
    def core(self) -> int:
        """How many strings remain without the light ones, if those are many enough to be noise."""
        heavy = int(np.sum(self.counts > LIGHT * self.counts[0]))
        if (
            are_few(len(self.counts) - heavy, heavy)
            or self.counts[:heavy].sum() <= 0.4 * self.shots
        ):
            return len(self.counts)
        return heavy


def basis_counts(shots: np.ndarray) -> BasisCounts:
    """The strings that repeat, less those that tilts or flipped bits make of heavier ones."""
    rows, counts = by_weight(shots)
    if not len(rows):
        return BasisCounts(np.zeros((1, shots.shape[1]), np.uint8), np.zeros(1, int), 0, 1.0)
    repeated = int(np.clip(np.sum(counts > 1), 1, _MOST_CANDIDATES))
    distances = hamming(rows, rows[:repeated])
    is_flipped = ((distances == 1) & (counts[:, None] < _FLIP_RATIO * counts[:repeated])).any(1)
    heavy = np.flatnonzero(~is_flipped[:repeated])

    # Several flips at once are told from support by the rates of the single flips.
    flipped, source = np.nonzero(is_flipped[:, None] & (distances[:, heavy] == 1))
    shares = counts[flipped] / np.bincount(flipped)[flipped]
    flips = (rows[flipped] ^ rows[heavy[source]]).T @ shares
    log_rates = np.log((flips + flips.mean() + 0.01) / counts[heavy].sum())
    ends = rows[heavy].astype(float)
    log_chances = (rows[:repeated] * log_rates) @ (1 - 2 * ends).T + ends @ log_rates
    heavier = counts[:repeated, None] < _FLIP_RATIO * counts[heavy]
    expected = np.where(heavier, np.exp(np.minimum(log_chances, 0)), 0) @ counts[heavy]
    # The rates are rough, so a string must stand out from twice what they predict.
    stands_out = is_frequent(counts[:repeated], 2 * expected, shots.shape[1])
    heavy = np.flatnonzero(~is_flipped[:repeated] & stands_out)

    mean_flips = flips.sum() / counts[heavy].sum()
    radius = int(np.ceil(2 * mean_flips + 2 * np.sqrt(mean_flips)))
    far = distances[:, heavy].min(1) > radius
    return BasisCounts(
        rows[heavy], counts[heavy], len(shots), float(counts[far].sum() / len(shots))
    )
