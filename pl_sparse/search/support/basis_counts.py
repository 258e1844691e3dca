"""Reading a support off shots taken in a basis that is nearly right."""

from dataclasses import dataclass

import numpy as np

from ...core.bits import distinct_rows

LIGHT = 0.08  # a string with less than this part of the heaviest one's weight may be noise
_MOST_CANDIDATES = 2048  # twice what a result holds, which is enough to see that it is too many
_SHADOW_RATIO = 0.25  # a neighbour with less of a string's weight may be its tilt or its flip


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
        """How many strings come before a long tail of light ones, which may be noise."""
        heavy = int(np.sum(self.counts > LIGHT * self.counts[0]))
        has_tail = len(self.counts) - heavy > max(heavy, 2)
        return (
            heavy if has_tail and self.counts[:heavy].sum() > 0.4 * self.shots else len(self.counts)
        )


def hamming(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(len(a), len(b)) distances between rows of bits."""
    left, right = a.astype(np.float32), b.astype(np.float32)
    return (left @ (1 - 2 * right).T + right.sum(1)).astype(int)


def by_weight(shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, most frequent first, and their counts."""
    rows, counts = distinct_rows(shots)
    order = np.argsort(-counts, kind="stable")
    return rows[order], counts[order]


def basis_counts(shots: np.ndarray) -> BasisCounts:
    """The strings that repeat, less the shadows that a tilt or a flipped bit casts beside them."""
    rows, counts = by_weight(shots)
    if not len(rows):
        return BasisCounts(np.zeros((1, shots.shape[1]), np.uint8), np.zeros(1, int), 0, 1.0)
    repeated = int(np.clip(np.sum(counts > 1), 1, _MOST_CANDIDATES))
    distances = hamming(rows, rows[:repeated])
    is_shadow = ((distances == 1) & (counts[:, None] < _SHADOW_RATIO * counts[:repeated])).any(1)
    heavy = np.flatnonzero(~is_shadow[:repeated])

    # Several flips at once are told from support by the rates of the single flips.
    shadow, source = np.nonzero(is_shadow[:, None] & (distances[:, heavy] == 1))
    flips = (rows[shadow] ^ rows[heavy[source]]).T @ (counts[shadow] / np.bincount(shadow)[shadow])
    log_rates = np.log((flips + flips.mean() + 0.01) / counts[heavy].sum())
    ends = rows[heavy].astype(float)
    log_chances = (rows[:repeated] * log_rates) @ (1 - 2 * ends).T + ends @ log_rates
    heavier = counts[:repeated, None] < _SHADOW_RATIO * counts[heavy]
    expected = np.where(heavier, np.exp(np.minimum(log_chances, 0)), 0) @ counts[heavy]
    chance_repeats = np.where(expected > 3e-3, 2, 0)
    is_echo = counts[:repeated] <= 2 * expected + 4 * np.sqrt(expected) + chance_repeats
    heavy = np.flatnonzero(~is_shadow[:repeated] & ~is_echo)

    mean_flips = flips.sum() / counts[heavy].sum()
    radius = int(np.ceil(2 * mean_flips + 2 * np.sqrt(mean_flips)))
    far = distances[:, heavy].min(1) > radius
    return BasisCounts(
        rows[heavy], counts[heavy], len(shots), float(counts[far].sum() / len(shots))
    )
