"""pytket's results. They name the bit of each column, and the lowest is taken to be qubit 0."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..sources import is_a


def is_result(data: Any) -> bool:
    """Whether this is a `BackendResult`, or its `to_dict()`."""
    if isinstance(data, Mapping):
        return all(isinstance(data.get(name), list) for name in ("qubits", "bits"))
    return is_a(data, "pytket", "BackendResult")


def measured_bits(result: Any, n: int) -> tuple[np.ndarray, list[Any] | None]:
    """Rows of n bits, in the order of pytket's `get_shots()`, and their counts if it has those."""
    stored = result if isinstance(result, Mapping) else result.to_dict()
    if stored.get("shots") is None and stored.get("counts") is None:
        raise InvalidValue(
            "This pytket result holds no shots or counts. Run a circuit that ends in measurements, "
            "with n_shots."
        )
    if len(stored["bits"]) != n:
        raise InvalidValue(
            f"The pytket result has {len(stored['bits'])} bits, {quote(stored['bits'])}, but the "
            f"basis has {n} qubits. Pass those that hold the qubits, as result.get_counts(cbits)."
        )
    # `to_dict` leaves out the circuit that corrects the bits. `get_counts` applies it, but slowly.
    if stored is not result and getattr(result, "_ppcirc", True) is not None:
        counts = result.get_counts()
        return np.array(list(counts), np.uint8).reshape(-1, n), list(counts.values())
    try:
        return _decoded(stored, n)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InvalidValue(
            f"This pytket result is damaged: {quote(stored)}. Pass it as to_dict() gives it."
        ) from None


def _decoded(stored: Mapping[str, Any], n: int) -> tuple[np.ndarray, list[Any] | None]:
    names = [(name, tuple(map(int, index))) for name, index in stored["bits"]]
    if len(set(names)) < n:
        raise ValueError
    columns = sorted(range(n), key=names.__getitem__)
    if stored.get("shots") is not None:
        return _unpacked(stored["shots"], n)[:, columns], None
    rows = [_unpacked(entry["outcome"], n).reshape(n) for entry in stored["counts"]]
    bits = np.array(rows, np.uint8).reshape(-1, n)
    return bits[:, columns], [entry["count"] for entry in stored["counts"]]


def _unpacked(outcomes: Mapping[str, Any], n: int) -> np.ndarray:
    """An `OutcomeArray` packs each row into bytes, with the first column in the highest bit."""
    packed = np.array(outcomes["array"])
    if outcomes["width"] != n or (packed.size and packed.dtype.kind not in "iu"):
        raise ValueError
    octets = packed.astype(np.uint8).reshape(len(packed), -(-n // 8))
    bits = np.unpackbits(octets, axis=1)
    if (octets.ravel() != packed.ravel()).any() or bits[:, n:].any():
        raise ValueError
    return bits[:, :n]
