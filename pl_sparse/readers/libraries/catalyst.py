"""What `qml.counts` returns under Catalyst's `qjit`: every basis state's number, and its count."""

from typing import Any

import numpy as np

from ...core.bits import from_indices
from ...core.errors import InvalidValue


def is_counts(data: Any) -> bool:
    """Whether this is `(states, counts)`, with the states 0, 1, ... up to a power of 2."""
    if not isinstance(data, list | tuple) or len(data) != 2:
        return False
    if not all(isinstance(x, list | tuple) or getattr(x, "ndim", 0) == 1 for x in data):
        return False
    size = len(data[0])
    if size < 2 or size.bit_count() != 1 or len(data[1]) != size:
        return False
    try:
        return np.array_equal(data[0], np.arange(size))
    except ValueError:
        return False


def seen_outcomes(counts: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The bits and counts of the states that were seen. The first wire is the highest bit."""
    if (width := len(counts).bit_length() - 1) != n:
        raise InvalidValue(
            f"(states, counts) lists the {len(counts):,} outcomes of {width} qubits, but the basis "
            f"has {n}. Give an axis for each wire that was counted."
        )
    seen = np.flatnonzero(counts)
    return from_indices(seen, n).astype(np.uint8), counts[seen]
