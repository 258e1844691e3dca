"""The `qubits` argument: part of a recorded register."""

from collections.abc import Mapping, Set
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue


def kept_qubits(qubits: Any, n: int) -> np.ndarray:
    """The indices to keep among n recorded qubits, in order. None keeps them all."""
    if qubits is None:
        return np.arange(n)
    is_ordered = np.iterable(qubits) and not isinstance(qubits, str | bytes | Set | Mapping)
    kept = list(islice(qubits, n + 1)) if is_ordered else []
    if not is_ordered or any(isinstance(q, bool) or not isinstance(q, Integral) for q in kept):
        raise InvalidType(
            f"qubits must list indices of recorded qubits in order, such as [3, 2], but got "
            f"{quote(qubits)}. Labels for them go in wires."
        )
    if invalid := [q for q in kept if not 0 <= q < n]:
        raise InvalidValue(
            f"qubits holds {quote(int(invalid[0]))}, but the bases have {n} qubits, 0 to {n - 1}. "
            "Each basis must cover the whole register, with the qubits that are left out."
        )
    if not kept or len(set(kept)) < len(kept):
        raise InvalidValue(
            f"qubits must name at least one qubit, and none twice, but got {quote(qubits)}."
        )
    return np.array(kept, int)
