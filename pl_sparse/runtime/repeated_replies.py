"""Notices a device that returns the same samples twice.

Every bound assumes fresh, independent shots, and a cache or a fixed simulator seed breaks that
silently. But honest replies can be equal too: a basis state always gives the same row, and a
device that sorts its rows keeps little more than the counts. So a match counts only when the
shorter reply is one that no distribution, sorted or not, is likely to produce.
"""

from bisect import bisect_left
from collections.abc import Mapping
from hashlib import blake2b
from math import log, log2

import numpy as np
from scipy.special import gammaln

from ..core.errors import InvalidValue

_ALARM_BITS = 80  # two honest replies raise the alarm with probability below 2**-80
_COPY_BITS = 32  # a batch of honest counts is taken for a copy with probability below 2**-30


class RepeatDetector:
    """Remembers replies, at 4 bytes a shot, and refuses one that starts as an earlier one did."""

    def __init__(self) -> None:
        # Sorted, and none is a prefix of another: only the neighbours of a newcomer can match it.
        self._seen: list[tuple[bytes, str]] = []
        self._counts: dict[bytes, str] = {}

    def check(self, rows: np.ndarray, name: str) -> None:
        hashes = _row_hashes(rows)
        self._counts.setdefault(_digest(hashes), name)
        if match := _match_or_insert(self._seen, hashes, name):
            raise InvalidValue(
                f"The device repeats its samples: the reply to {name} has the same "
                f"{match[1]:,} rows as the reply to {match[0]}, which chance cannot "
                "explain. Repeated samples void the certificate. Turn off caching, and remove "
                "any seed that is applied afresh on each call or restart, such as Aer's "
                "seed_simulator. A journal that holds these replies cannot be resumed."
            )

    def find_copy(self, replies: Mapping[str, np.ndarray]) -> tuple[str, str] | None:
        """The names of a reply that repeats another, and of that one. Nothing is remembered.

        Counts have no order, and those of a few qubits are often equal by chance. So the surprisals
        of all the matches are added up, each with a Bonferroni correction for the pairs compared.
        """
        seen, counts = list(self._seen), dict(self._counts)
        choices = log2(max(len(replies) * (len(counts) + len(replies)), 1))
        evidence, first = 0.0, None
        for name, rows in replies.items():
            hashes = _row_hashes(rows)
            if match := _match_or_insert(seen, hashes, name):
                return name, match[0]
            key = _digest(hashes)
            if key in counts and (bits := _surprisal(np.sort(hashes)) - choices) > 0:
                evidence, first = evidence + bits, first or (name, counts[key])
            counts.setdefault(key, name)
        return first if evidence > _COPY_BITS else None


def counts_digest(rows: np.ndarray) -> bytes:
    """Equal for rows that have the same counts."""
    return _digest(_row_hashes(rows))


def _digest(hashes: np.ndarray) -> bytes:
    return blake2b(np.sort(hashes).tobytes(), digest_size=16).digest()


def _match_or_insert(
    seen: list[tuple[bytes, str]], hashes: np.ndarray, name: str
) -> tuple[str, int] | None:
    """The name of a reply that starts with the same unlikely rows, and how many they share."""
    if _surprisal(hashes) < _ALARM_BITS:
        return None
    text = hashes.tobytes()
    place = bisect_left(seen, (text, ""))
    for earlier, earlier_name in seen[max(place - 1, 0) : place + 1]:
        if text.startswith(earlier) or earlier.startswith(text):
            return earlier_name, min(len(text), len(earlier)) // hashes.itemsize
    seen.insert(place, (text, name))
    return None


def _row_hashes(rows: np.ndarray) -> np.ndarray:
    """A 32-bit hash of each row."""
    packed = np.packbits(rows, axis=1)
    words = np.zeros((len(rows), -(-packed.shape[1] // 4)), np.uint32)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    weights = np.random.default_rng(rows.shape[1]).integers(
        2**64, size=words.shape[1], dtype=np.uint64
    )
    return (np.einsum("ij,j->i", words, weights) >> np.uint64(32)).astype(np.uint32)


def _surprisal(hashes: np.ndarray) -> float:
    """A lower limit on -log2 of these rows' probability, under any distribution of outcomes."""
    shots = len(hashes)
    if shots < 2:
        return 0.0
    counts = np.unique(hashes, return_counts=True)[1]
    # In any order: no distribution makes these counts likelier than their own frequencies do.
    log_chance = gammaln(shots + 1) + (counts * np.log(counts / shots) - gammaln(counts + 1)).sum()
    # In the order drawn: two given, unequal rows follow each other with probability at most 1/4,
    # which is a bit for each change. Changes that grouping by outcome explains do not count.
    changes = np.count_nonzero(hashes[1:] != hashes[:-1]) - (len(counts) - 1)
    return float(max(-log_chance / log(2), changes))
