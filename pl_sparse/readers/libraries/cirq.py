"""Cirq's results: for each measurement key, a row a shot and a column a qubit."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..sources import is_a

# Without a key of its own, a measurement is named after its line or grid qubits: "q(0),q(1)".
_QUBIT = re.compile(r"q\((-?[0-9]{1,9}(?:, -?[0-9]{1,9})?)\)")
_NUMBER = re.compile("([0-9]{1,9})")


def is_result(data: Any) -> bool:
    return is_a(data, "cirq", "Result")


def is_measurements(data: Any) -> bool:
    """Whether this is a `Result`'s `measurements` or `records`, as arrays or as lists."""
    if not isinstance(data, Mapping) or not data:
        return False
    return all(isinstance(key, str) and _is_table(table) for key, table in data.items())


def _is_table(table: Any) -> bool:
    if isinstance(table, list):
        return bool(table) and isinstance(table[0], list)
    return isinstance(table, np.ndarray) and table.ndim > 1


def measured_bits(
    measurements: Mapping[str, Any], n: int
) -> tuple[np.ndarray, tuple[Any, ...] | None]:
    """The (shots, n) bits, and the qubits that they came from if the keys name them."""
    tables = {key: _bits(key, table) for key, table in measurements.items()}
    widths = {key: table.shape[1] for key, table in tables.items()}
    if sum(widths.values()) != n:
        raise InvalidValue(
            f"Cirq's keys hold {sum(widths.values())} bits, {quote(widths)}, but the basis has {n} "
            "qubits. Pass the keys that hold the qubits and no others, as "
            "{key: result.measurements[key]}."
        )
    if len(shots := {len(table) for table in tables.values()}) > 1:
        raise InvalidValue(
            f"Cirq's keys hold different numbers of shots, {quote(sorted(shots))}. Pass one run's."
        )
    if (qubits := _named_qubits(widths)) is None:
        return np.hstack([tables[key] for key in _in_order(list(tables))]), None
    columns = sorted(range(n), key=qubits.__getitem__)
    return np.hstack(list(tables.values()))[:, columns], tuple(sorted(qubits))


def _bits(key: str, table: Any) -> np.ndarray:
    try:
        bits = np.asarray(table)
    except ValueError:
        raise InvalidValue(f"The shots of Cirq's key {quote(key)} differ in length.") from None
    if bits.ndim == 3 and bits.shape[1] != 1:
        raise InvalidValue(
            f"Cirq's key {quote(key)} was measured {bits.shape[1]} times in each shot. Pass the "
            "last of them, as {key: result.records[key][:, -1]}, or give each a key of its own."
        )
    bits = bits[:, 0] if bits.ndim == 3 else bits
    if bits.ndim != 2 or bits.dtype.kind not in "biuf" or ((bits != 0) & (bits != 1)).any():
        raise InvalidValue(
            f"Cirq's key {quote(key)} must hold a row of bits for each shot, but holds "
            f"{quote(table)}."
        )
    return bits.astype(np.uint8)


def _named_qubits(widths: dict[str, int]) -> list[tuple[int, ...]] | None:
    qubits = []
    for key, width in widths.items():
        places = _QUBIT.findall(key)
        if len(places) != width or key != ",".join(f"q({place})" for place in places):
            return None
        named = [tuple(map(int, place.split(","))) for place in places]
        if named != sorted(named):
            raise InvalidValue(
                f"Cirq's key {quote(key)} lists its qubits out of order, so qubit 0 may be the "
                "first or the lowest. Pass result.measurements[key] == 1, with qubit 0 in column 0."
            )
        qubits += named
    if len(set(qubits)) < len(qubits):
        raise InvalidValue(
            f"Cirq's keys {quote(list(widths))} measure a qubit twice. Pass the last reading only."
        )
    return qubits


def _in_order(keys: list[str]) -> list[str]:
    """A result lists its keys as they were measured, which need not be the order of the qubits."""
    parts = {key: _NUMBER.split(key) for key in keys}
    by_name = sorted(
        keys, key=lambda key: [int(x) if i % 2 else x for i, x in enumerate(parts[key])]
    )
    differ_only_in_numbers = len({tuple(each[::2]) for each in parts.values()}) == 1
    if by_name != keys and not differ_only_in_numbers:
        raise InvalidValue(
            f"Cirq's keys {quote(keys)} do not tell the order of the qubits: by name, they run "
            f"{quote(by_name)}. Join them with qubit 0 first, as "
            '{"m": np.hstack([result.measurements[key] for key in keys])}.'
        )
    return by_name
