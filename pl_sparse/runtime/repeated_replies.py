"""Notices a device that returns the same samples twice.

Every bound assumes fresh, independent shots, and a cache or a fixed simulator seed breaks that
silently. But honest replies can be equal too: a basis state always gives the same row, and a
device that sorts its rows keeps little more than the counts. So a match counts only when the
shorter reply is one that no distribution, sorted or not, is likely to produce.
"""

from bisect import bisect_left
from math import log

import numpy as np
from scipy.special import gammaln

from ..core.errors import InvalidValue

_ALARM_BITS = 80  # two honest replies raise the alarm with probability below 2**-80


class RepeatDetector:
    """Remembers replies, at 4 bytes a shot, and refuses one that starts as an earlier one did."""

    def __init__(self) -> None:
        # Sorted, and none is a prefix of another: only the neighbours of a newcomer can match it.
        self._seen: list[tuple[bytes, str]] = []

    def check(self, rows: np.ndarray, name: str) -> None:
        labels = _row_labels(rows)
        if _surprise(labels) < _ALARM_BITS:
            return
        text = labels.tobytes()
        place = bisect_left(self._seen, (text, ""))
        for earlier, earlier_name in self._seen[max(place - 1, 0) : place + 1]:
            if text.startswith(earlier) or earlier.startswith(text):
                shared = min(len(text), len(earlier)) // labels.itemsize
                raise InvalidValue(
                    f"The device repeats its samples: the reply to {name} has the same "
                    f"{shared:,} rows as the reply to {earlier_name}, which chance cannot "
                    "explain. Repeated samples void the certificate. Turn off caching, and remove "
                    "any seed that is applied afresh on each call or restart, such as Aer's "
                    "seed_simulator. A journal that holds these replies cannot be resumed."
                )
        self._seen.insert(place, (text, name))


def _row_labels(rows: np.ndarray) -> np.ndarray:
    """A 32-bit hash of each row."""
    packed = np.packbits(rows, axis=1)
    words = np.zeros((len(rows), -(-packed.shape[1] // 4)), np.uint32)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    weights = np.random.default_rng(rows.shape[1]).integers(
        2**64, size=words.shape[1], dtype=np.uint64
    )
    return (np.einsum("ij,j->i", words, weights) >> np.uint64(32)).astype(np.uint32)


def _surprise(labels: np.ndarray) -> float:
    """Bits of improbability that these rows have under every distribution of outcomes."""
    shots = len(labels)
    if shots < 2:
        return 0.0
    counts = np.unique(labels, return_counts=True)[1]
    # In any order: no distribution makes these counts likelier than their own frequencies do.
    log_chance = gammaln(shots + 1) + (counts * np.log(counts / shots) - gammaln(counts + 1)).sum()
    # In the order drawn: two given, unequal rows follow each other with probability at most 1/4,
    # which is a bit for each change. Changes that grouping by outcome explains do not count.
    changes = np.count_nonzero(labels[1:] != labels[:-1]) - (len(counts) - 1)
    return float(max(-log_chance / log(2), changes))
