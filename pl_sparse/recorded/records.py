"""Recorded data in one form, from all those that `reading` knows."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..certificate.recorded.record import Record, Records
from ..checks import quote
from ..errors import InvalidType, InvalidValue
from ..journal.reading import JournalRecord
from ..reading.outcomes import (
    as_bits,
    circuits_in,
    in_qubit_order,
    looks_like_qiskit,
    read_axes,
    read_outcomes,
)
from ..reading.shadows import by_recipe, shadow_of
from ..reading.sources import DOUBTFUL_ORDER, UNSTATED_ORDER, checked_order, is_a, is_stated
from ..reading.tables import at, counted, frame_rows, is_frame, read_table
from ..states.bits import group_rows


class ParsedRecords(Records):
    """Records, and what their source says of them."""

    def __init__(
        self, records: list[Record], rounds: list[Any], bit_order: str, places: Sequence[int] = ()
    ) -> None:
        super().__init__(records, rounds)
        self.bit_order = bit_order  # for the calibration that comes with them
        self.places = places  # of each among the user's records; a shadow has none


def parse_records(records: object, *, bit_order: str = UNSTATED_ORDER) -> ParsedRecords:
    """Read any form in docs/reading-data.md. Records of no shots are dropped.

    `bit_order="qiskit"` reverses every outcome whose source does not settle its order. It never
    reverses a basis, whose first letter or axis is qubit 0.

    >>> (record,) = parse_records([("zx", {"0 1": 7})], bit_order="qiskit")
    >>> record.outcomes.tolist(), record.counts.tolist(), record.axes[0].tolist()
    ([[1, 0]], [7.0], [0.0, 0.0, 1.0])
    """
    checked_order(bit_order)
    if (shadow := shadow_of(records)) is not None:
        snapshots = [Record(*found) for found in by_recipe(*shadow)]
        return ParsedRecords(snapshots, [None] * len(snapshots), bit_order)
    if is_frame(records):
        records = at("Cannot read the table", _frame_pairs, records, bit_order)
    pairs, settings, tables = _pairs(records), list[np.ndarray](), []
    for index, (basis, data) in enumerate(pairs):
        place = f"Record {index}"
        settings.append(at(place, read_axes, basis, len(settings[0]) if settings else None))
        tables.append(at(place, read_outcomes, data, len(settings[0]), bit_order))
    if len(qubits := {table.qubits for table in tables} - {None}) > 1:
        raise InvalidValue(f"The tasks measured different qubits, {quote(qubits)}. Pass one set's.")
    unsettled = (data for (_, data), table in zip(pairs, tables, strict=True) if not table.order)
    is_turned = any(table.order == "qiskit" for table in tables)
    if not is_stated(bit_order) and any(
        looks_like_qiskit(data) or (is_turned and isinstance(data, Mapping)) for data in unsettled
    ):
        warnings.warn(
            "These outcomes look like Qiskit's, which writes qubit 0 last. Pass "
            'bit_order="qiskit", or bit_order="pennylane" if qubit 0 really is first.',
            stacklevel=3,
        )

    found, rounds, places = [], [], []
    parts = zip(pairs, settings, tables, as_bits(tables), strict=True)
    for index, (pair, axes, table, bits) in enumerate(parts):
        outcomes, groups = group_rows(in_qubit_order(table, bits, bit_order))
        counts = np.bincount(groups, table.counts).astype(float)
        if counts.any():
            found.append(Record(axes, outcomes[counts > 0], counts[counts > 0]))
            rounds.append(pair.round if isinstance(pair, JournalRecord) else None)
            places.append(index)
    if not found:
        raise InvalidValue("The records hold no shots. Pass at least one (basis, data) pair.")
    is_turned = is_turned or any(getattr(data, "was_reversed", False) for _, data in pairs)
    is_doubtful = is_turned and not is_stated(bit_order)
    return ParsedRecords(found, rounds, DOUBTFUL_ORDER if is_doubtful else bit_order, places)


def _frame_pairs(frame: Any, bit_order: str) -> list[tuple[Any, Any]]:
    return counted(read_table(frame_rows(frame)), bit_order)


def _pairs(records: Any) -> list[Sequence[Any]]:
    if batch := _batch(records):
        return batch
    if circuits_in(records) is not None and not isinstance(records, list | tuple):
        raise InvalidType(
            "A provider's result does not say along which axes it was measured. Pass "
            '(bases, result), with a basis for each circuit, such as (["ZZ", "XX"], result).'
        )
    is_series = is_a(records, "pandas", "Series")
    if isinstance(records, Mapping) or (is_series and all(isinstance(x, Mapping) for x in records)):
        return list(records.items())
    if isinstance(records, str | bytes) or not np.iterable(records):
        raise InvalidType(
            f"records must be a list of (basis, data) pairs, but got {quote(records)}. "
            "For a file, pass ps.read_counts(path) or ps.read_journal(path)."
        )
    pairs: list[Sequence[Any]] = []
    for index, pair in enumerate(records):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InvalidType(
                f"Record {index} must be a (basis, data) pair, but is {quote(pair)}. "
                "Even a single record goes in a list: [(basis, data)]."
            )
        pairs += _batch(pair, least=2) or [pair]
    return pairs


def _batch(pair: Any, least: int = 1) -> list[Sequence[Any]]:
    """The records of `(bases, result)`, if this is one with at least so many circuits."""
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        return []
    bases, circuits = pair[0], circuits_in(pair[1])
    is_listed = isinstance(bases, list | tuple | np.ndarray) or is_a(bases, "qiskit", "PauliList")
    if not is_listed or circuits is None or len(circuits) < least:
        return []
    if len(bases) != len(circuits):
        raise InvalidValue(
            f"There are {len(bases)} bases for the {len(circuits)} circuits of a result. Give one "
            "for each, in the order run."
        )
    return list(zip(bases, circuits, strict=True))
