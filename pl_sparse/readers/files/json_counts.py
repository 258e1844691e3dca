"""Records in a JSON document."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.bits import bitstring, tally
from ...core.checks import quote
from ...core.errors import InvalidValue, at
from ..libraries.classical_shadows import by_recipe, shadow_of
from ..outcomes import as_bits, circuits_in, in_qubit_order, read_axes, read_outcomes
from ..single_shots import from_columns
from ..sources import OrderedCounts, is_stated
from .cells import as_cell, cleaned, column_name, may_be_outcome, pauli_string
from .table_counts import as_counts, table_counts
from .tables import NAMES, Row, Setting, check_size, read_table

_DATA = "counts records data results result measurements samples memory outcomes settings"
_NEXT = re.compile(r"\S")
_BASES = NAMES["basis"]
_MOST_WRAPPERS = 4  # objects around the records, such as {"device": ..., "data": ...}


def parsed_json(text: str) -> Any:
    """One document, or a list of those that follow one another, as in JSON Lines."""
    check_size(text.count(",") + text.count("{") + text.count("["))
    decoder, documents, end = json.JSONDecoder(object_pairs_hook=_without_repeats), [], 0
    try:
        while (start := _NEXT.search(text, end)) is not None:
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except InvalidValue:
        raise
    except json.JSONDecodeError as error:
        raise InvalidValue(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}, at "
            f"{quote(text[error.pos : error.pos + 20])}. JSON has double quotes, no comments and "
            "no comma before a closing bracket; json.dump writes it."
        ) from None
    except (RecursionError, ValueError):
        raise InvalidValue("its JSON is nested too deeply, or has too long a number.") from None
    return documents[0] if len(documents) == 1 else documents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if (key := cleaned(key)) in found:
            raise InvalidValue(
                f"the key {quote(key)} stands twice in one object, so one value would be lost. "
                "Add them up, or list the records as [basis, counts] pairs."
            )
        found[key] = value
    return found


def read_document(document: Any, bit_order: str, decimal: str | None) -> list[tuple[Any, Any]]:
    """`(basis, counts)` pairs, as `table_counts` gives them."""
    for _ in range(_MOST_WRAPPERS):
        if (shadow := shadow_of(document)) is not None:
            return [
                ("".join("XYZ"[i] for i in axes.argmax(1)), OrderedCounts(_as_dict(rows, counts)))
                for axes, rows, counts in by_recipe(*shadow)
            ]
        if (shots := from_columns(document)) is not None:
            shots.as_shadow(bit_order)  # for its checks
            document = [["basis", "outcome"], *map(list, zip(*shots[:2], strict=True))]
        if (rows := _as_table(document)) is not None:
            return table_counts(read_table(rows), bit_order, decimal)
        if pairs := _as_pairs(document):
            return _read_pairs(pairs, bit_order, decimal)
        if circuits_in(document) is not None:
            raise InvalidValue(
                "it is a provider's result, which does not name its bases. Load it with json.load, "
                "and pass (bases, result) as the records."
            )
        inner = _member(document, _DATA)
        if not isinstance(inner, dict | list):
            break
        document = inner
    raise InvalidValue(
        f'it holds {quote(document)}, and no records. Write {{"ZZ": {{"00": 48, "11": 52}}}}, or a '
        'list of {"basis": ..., "counts": ...}.'
    )


def _member(document: Any, names: str) -> Any:
    members = {column_name(k): v for k, v in document.items()} if isinstance(document, dict) else {}
    return next((members[name] for name in names.split() if name in members), None)


def _is_flat(value: Any) -> bool:
    parts = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | list) and not any(isinstance(p, dict | list) for p in parts)


def _is_by_column(document: dict[str, Any]) -> bool:
    if not all(map(_is_flat, document.values())) or any(map(pauli_string, document)):
        return False
    is_long = _member(document, _BASES) and _member(document, NAMES["outcome"])
    return bool(is_long) or any(map(may_be_outcome, document))


def _as_table(document: Any) -> Iterator[Row] | None:
    """Rows as lists or objects, or the columns that pandas writes."""
    if isinstance(document, dict) and {"columns", "data"} <= document.keys():
        names, rows, index = document["columns"], document["data"], document.get("index")
        if not (isinstance(rows, list) and all(isinstance(r, list) for r in [names, *rows])):
            return None
        document = [names, *rows]
        if isinstance(index, list) and len(index) == len(rows):
            document = [[label, *r] for label, r in zip(["", *index], document, strict=True)]
    elif isinstance(document, dict) and document:
        if _is_flat(document) and _member(document, _BASES):
            document = [document]
        elif _is_by_column(document):
            columns = [c if isinstance(c, dict) else dict(enumerate(c)) for c in document.values()]
            labels = dict.fromkeys(label for column in columns for label in column)
            check_size(len(labels) * len(columns))
            document = [["", *document], *([k, *(c.get(k) for c in columns)] for k in labels)]
    if not (isinstance(document, list) and document and all(map(_is_flat, document))):
        return None
    if all(isinstance(row, dict) for row in document):
        names = list(dict.fromkeys(name for row in document for name in row))
        check_size(len(names) * len(document))
        document = [names, *([row.get(name) for name in names] for row in document)]
    elif any(isinstance(row, dict) for row in document):
        return None
    return (Row(f"row {i}", list(map(as_cell, row))) for i, row in enumerate(document))


def _as_pairs(document: Any) -> list[tuple[Any, Any]]:
    if isinstance(document, list):
        return [_as_pair(index, entry) for index, entry in enumerate(document)]
    if not isinstance(document, dict):
        return []
    if any(pauli_string(key) and isinstance(v, dict | list) for key, v in document.items()):
        # Notes may stand beside the bases; but counts under a damaged basis must not be skipped.
        return [(key, v) for key, v in document.items() if pauli_string(key) or _has_counts(v)]
    bases, data = _member(document, _BASES), _member(document, _DATA)
    if bases is None or data is None or bases is data:
        return []
    circuits = circuits_in(data) or data
    if isinstance(bases, list) and isinstance(circuits, list) and len(bases) == len(circuits):
        return list(zip(bases, circuits, strict=True))
    return [_as_pair(0, document)]


def _has_counts(value: Any) -> bool:
    return isinstance(value, dict) and any(map(may_be_outcome, value))


def _as_pair(index: int, entry: Any) -> tuple[Any, Any]:
    if isinstance(entry, dict) and len(entry) == 1 and pauli_string(*entry):
        return next(iter(entry.items()))
    pair = (_member(entry, _BASES), _member(entry, _DATA)) if isinstance(entry, dict) else entry
    if not isinstance(pair, list | tuple) or len(pair) != 2 or None in pair:
        raise InvalidValue(
            f'record {index} must be [basis, counts] or {{"basis": ..., "counts": ...}}, but is '
            f"{quote(entry)}."
        )
    return pair[0], pair[1]


def _read_pairs(
    pairs: list[tuple[Any, Any]], bit_order: str, decimal: str | None
) -> list[tuple[Any, Any]]:
    places = [f"record {index}" for index in range(len(pairs))]
    if all(isinstance(data, dict) and _is_flat(data) for _, data in pairs):
        # pandas writes null for an outcome that only other bases have.
        blank = "0" * (len(pairs) > 1 and all(d.keys() == pairs[0][1].keys() for _, d in pairs))
        settings = [
            Setting(place, basis, [(place, key, as_cell(n) or blank) for key, n in data.items()])
            for place, (basis, data) in zip(places, pairs, strict=True)
        ]
        return table_counts(settings, bit_order, decimal)
    n, tables, found = None, [], []
    for place, (basis, data) in zip(places, pairs, strict=True):
        n = len(at(place, read_axes, basis, n))
        tables.append(at(place, read_outcomes, data, n, bit_order))
    for (basis, _), table, bits in zip(pairs, tables, as_bits(tables), strict=True):
        counts = _as_dict(*tally(in_qubit_order(table, bits, bit_order), table.counts))
        if table.order or is_stated(bit_order):
            counts = OrderedCounts(counts)
            counts.was_reversed = (table.order or bit_order) == "qiskit"
        found.append((basis, counts))
    return found


def _as_dict(rows: np.ndarray, counts: np.ndarray) -> dict[str, float]:
    return as_counts(map(bitstring, rows), counts.tolist())
