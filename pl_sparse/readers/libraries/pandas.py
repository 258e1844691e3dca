"""Tables of pandas, which are read as a CSV file of the same cells would be."""

from collections.abc import Iterator
from typing import Any

from ..files.cells import as_cell, column_name, pauli_string
from ..files.table_counts import table_counts
from ..files.tables import NAMES, Row, check_size, read_table
from ..sources import is_a


def is_frame(records: Any) -> bool:
    """A `DataFrame`, or a `Series` of counts by basis and outcome."""
    is_series = is_a(records, "pandas", "Series") and records.index.nlevels > 1
    return is_series or is_a(records, "pandas", "DataFrame")


def frame_counts(frame: Any, bit_order: str) -> list[tuple[Any, Any]]:
    return table_counts(read_table(_rows(frame)), bit_order)


def _rows(frame: Any) -> Iterator[Row]:
    """The header and rows, with the index among the columns unless it only numbers the rows."""
    check_size(frame.size)
    if frame.ndim == 1:
        frame = frame.to_frame("count")
    names = [as_cell(c[-1] if frame.columns.nlevels > 1 else c) for c in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(names))]
    index = frame.index
    has_bases = any(pauli_string(name) for name in names)
    is_labelled = any(column_name(name) in NAMES["outcome"].split() for name in names)
    if index.nlevels > 1 or index.dtype.kind not in "iu" or (has_bases and not is_labelled):
        unnamed = ["basis", "outcome"] if index.nlevels == 2 else [""] * index.nlevels
        names = [as_cell(a) or b for a, b in zip(index.names, unnamed, strict=True)] + names
        columns = [index.get_level_values(i) for i in range(index.nlevels)] + columns
    yield Row("the header", names)
    cells = (map(as_cell, column.to_numpy()) for column in columns)
    for number, row in enumerate(zip(*cells, strict=True)):
        yield Row(f"row {number}", list(row))
