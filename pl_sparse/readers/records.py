"""Brings recorded data, in any form that users have, into `Records`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..certificate.assumptions.consistency import has_repeats
from ..core.bits import tally
from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue, at, warn
from ..core.records import JournalRecord, Record, Records
from .libraries.classical_shadows import by_recipe, shadow_of
from .libraries.pandas import frame_counts, is_frame
from .outcomes import (
    as_bits,
    circuits_in,
    in_qubit_order,
    looks_like_qiskit,
    read_axes,
    read_outcomes,
)
from .register import kept_qubits
from .single_shots import SingleShots, from_columns, from_rows
from .sources import DOUBTFUL_ORDER, is_a, is_stated, optional_order

_LOOKS_LIKE_QISKIT = (
    "These outcomes look like Qiskit's, which writes qubit 0 last. Pass "
    'bit_order="qiskit", or bit_order="pennylane" if qubit 0 really is first.'
)


class ParsedRecords(Records):
    """Records, and what their source says of them."""

    def __init__(
        self, records: list[Record], rounds: list[Any], bit_order: str, places: Sequence[int] = ()
    ) -> None:
        super().__init__(records, rounds)
        self.bit_order = bit_order  # for the calibration that comes with them
        self.places = places  # of each among the user's records; a shadow has none
        self.width = len(records[0].axes)  # of the register as it was recorded
        self.kept = np.arange(self.width)  # the qubits of that register that the records hold


def parse_records(
    records: object, *, bit_order: str | None = None, qubits: Iterable[int] | None = None
) -> ParsedRecords:
    """Read any form in docs/reference/reading-data.md. Records of no shots are dropped.

    `bit_order="qiskit"` reverses every outcome whose source does not settle its order. It never
    reverses a basis, whose first letter or axis is qubit 0. `qubits` are counted after that.

    >>> (record,) = parse_records([("zx", {"0 1": 7})], bit_order="qiskit")
    >>> record.outcomes.tolist(), record.counts.tolist(), record.axes[0].tolist()
    ([[1, 0]], [7.0], [0.0, 0.0, 1.0])
    """
    bit_order = optional_order(bit_order)
    shadow = shadow_of(records)
    if shadow is None and (shots := from_columns(records) or from_rows(records)) is not None:
        shadow, bit_order = _as_shadow(shots, bit_order)
    if shadow is not None:
        width = shadow[0].shape[1]
        kept = kept_qubits(qubits, width)
        snapshots = [Record(*found) for found in by_recipe(*(part[:, kept] for part in shadow))]
        parsed = ParsedRecords(snapshots, [None] * len(snapshots), bit_order)
    else:
        parsed = _from_pairs(records, bit_order)
        width, kept = parsed.width, kept_qubits(qubits, parsed.width)
        if qubits is not None:
            parsed[:] = _marginals(parsed, kept)
    parsed.width, parsed.kept = width, kept
    return parsed


def _as_shadow(shots: SingleShots, bit_order: str) -> tuple[tuple[np.ndarray, np.ndarray], str]:
    """Their bits and recipes, and the bit order for a calibration that comes with them."""
    bits, recipes, table = shots.as_shadow(bit_order)
    if is_stated(bit_order):
        return (bits, recipes), bit_order
    if not (table.order or shots.is_mitiq) and looks_like_qiskit(shots.bitstrings):
        warn(_LOOKS_LIKE_QISKIT)
    return (bits, recipes), DOUBTFUL_ORDER if table.order == "qiskit" else bit_order


def _marginals(records: list[Record], kept: np.ndarray) -> list[Record]:
    if has_repeats(records):  # checked first, since on few qubits equal counts may be chance
        raise InvalidValue(
            "A record appears twice, and repeated shots give no bound. Pass each only once."
        )
    return [Record(r.axes[kept], *tally(r.outcomes[:, kept], r.counts)) for r in records]


def _from_pairs(records: object, bit_order: str) -> ParsedRecords:
    if is_frame(records):
        records = at("Cannot read the table", frame_counts, records, bit_order)
    pairs, settings, tables = _pairs(records), list[np.ndarray](), []
    for index, (basis, data) in enumerate(pairs):
        place = f"Record {index}"
        settings.append(at(place, read_axes, basis, len(settings[0]) if settings else None))
        tables.append(at(place, read_outcomes, data, len(settings[0]), bit_order))
    if len(qubits := {table.qubits for table in tables} - {None}) > 1:
        raise InvalidValue(f"The tasks measured different qubits, {quote(qubits)}. Pass one set's.")
    unsettled = (data for (_, data), table in zip(pairs, tables, strict=True) if not table.order)
    is_reversed = any(table.order == "qiskit" for table in tables)
    if not is_stated(bit_order) and any(
        looks_like_qiskit(data) or (is_reversed and isinstance(data, Mapping)) for data in unsettled
    ):
        warn(_LOOKS_LIKE_QISKIT)

    found, rounds, places = [], [], []
    parts = zip(pairs, settings, tables, as_bits(tables), strict=True)
    for index, (pair, axes, table, bits) in enumerate(parts):
        outcomes, counts = tally(in_qubit_order(table, bits, bit_order), table.counts)
        if counts.any():
            found.append(Record(axes, outcomes[counts > 0], counts[counts > 0]))
            rounds.append(pair.round if isinstance(pair, JournalRecord) else None)
            places.append(index)
    if not found:
        raise InvalidValue("The records hold no shots. Pass at least one (basis, data) pair.")
    is_reversed = is_reversed or any(getattr(data, "was_reversed", False) for _, data in pairs)
    is_doubtful = is_reversed and not is_stated(bit_order)
    return ParsedRecords(found, rounds, DOUBTFUL_ORDER if is_doubtful else bit_order, places)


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
