"""Tables of counts, from a file or from pandas: finding the header, and what each row holds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import chain, islice
from typing import Any, NamedTuple

from ...core.checks import quote
from ...core.errors import InvalidValue, warn
from .cells import cleaned, column_name, may_be_outcome, pauli_string

MAX_CELLS = 5_000_000  # under half a minute of reading
MAX_TITLE_ROWS = 100
# The names that each kind of column goes by. Of two in one header, the earlier name wins.
NAMES = {
    "basis": "basis bases setting settings measurementbasis measurementsetting paulibasis "
    "paulistring pauli paulis axes observable measurement",
    "outcome": "outcome outcomes bitstring bitstrings bits measurementoutcome result results "
    "sample state measurement",
    "count": "count counts occurrences coincidences frequency freq n",
    "chance": "probability probabilities prob p",
    "total": "shots nshots numshots totalshots total sum",
    "run": "run runid job jobid task taskid batch repeat repetition round",
}
_LABELS = "shot index id time timestamp date year seed qubits note notes comment"  # never counts


class Row(NamedTuple):
    place: str  # such as "line 7"
    cells: list[str]


@dataclass
class Setting:
    """One record, with its cells still as text."""

    place: str
    basis: Any
    entries: list[tuple[str, str, str]] = field(default_factory=list)  # place, outcome, count
    total: str = ""  # its number of shots, if the table gives that too


Layout = Callable[[Iterable[Row]], list[Setting]]


def find_layout(rows: list[Row]) -> tuple[Layout, int] | None:
    """How to read a table that begins with these rows, and how many come before its data."""
    for index, (_, cells) in enumerate(rows):
        below = rows[index + 1].cells if index + 1 < len(rows) else []
        named = _named_columns(rows[index])
        if "basis" in named and "outcome" in named:
            return partial(_long_format, rows[index], named), index + 1
        bases = [i for i, cell in enumerate(cells) if pauli_string(cell)]
        outcomes = [i for i, cell in enumerate(cells) if may_be_outcome(cell)]
        bases_below = [i for i, cell in enumerate(below) if pauli_string(cell)]
        if outcomes and not bases and bases_below and bases_below[0] not in outcomes:
            basis = named.get("basis", bases_below[0])
            return partial(
                _wide_format, rows[index], basis, outcomes, named.get("total")
            ), index + 1
        if bases and not outcomes and below:
            outcome = named.get("outcome", max(bases[0] - 1, 0))
            if outcome not in bases and may_be_outcome("".join(below[outcome : outcome + 1])):
                return partial(_column_per_basis, rows[index], outcome, bases), index + 1
        if bases == [0] and outcomes == [1, 2] and len(cells[0]) > 1 and not any(cells[3:]):
            header = Row("", ["basis", "outcome", "count"])  # none, or in other words
            return partial(_long_format, header, _named_columns(header)), index
    return None


def read_table(rows: Iterable[Row]) -> list[Setting]:
    rows = nonempty_rows(rows)
    first = list(islice(rows, MAX_TITLE_ROWS + 2))
    if (found := find_layout(first)) is None:
        raise InvalidValue(
            f"no header was found in the first {MAX_TITLE_ROWS} rows, which begin with "
            f"{quote(first[0].cells if first else '')}. Name the columns basis, outcome and count; "
            "or have a column of bases such as XXZ, and a column for each outcome such as 010."
        )
    layout, start = found
    return layout(chain(first[start:], rows))


def nonempty_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold anything, with their cells cleaned."""
    size, clean = 0, cache(cleaned)
    for place, cells in rows:
        size = check_size(size + len(cells))
        if any(cells := [clean(cell) for cell in cells]):
            yield Row(place, cells)


def check_size(cells: int) -> int:
    if cells > MAX_CELLS:
        raise InvalidValue(
            f"the table passes the limit of {MAX_CELLS:,} cells. Give a count for each outcome, "
            "not a row for each shot, and leave out outcomes that never came."
        )
    return cells


def _named_columns(header: Row) -> dict[str, int]:
    names, found = [column_name(cell) for cell in header.cells], dict[str, int]()
    for kind, aliases in NAMES.items():
        free = (a for a in aliases.split() if a in names and names.index(a) not in found.values())
        if alias := next(free, None):
            found[kind] = names.index(alias)
    return found


def _body(header: Row, rows: Iterable[Row], key: int, needed: int) -> Iterator[Row]:
    """The rows of data, without notes, sums and further headers. `key` is their first column."""
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    names = [column_name(cell) for cell in header.cells]
    is_data = cache(lambda cell: bool(pauli_string(cell) or may_be_outcome(cell)))
    for place, cells in rows:
        if not (len(cells) > key and is_data(cells[key])):
            words = [column_name(cell) for cell in cells if cell]
            # A row with another separator is one cell too, but begins as data do.
            is_note = len(words) == 1 and not is_data(re.split(r"[,;|\s]", max(cells))[0])
            is_sum = words[0] in ("total", "totals", "sum", "all", "grandtotal")
            is_header = words == [name for name in names if name]
            if is_note or is_sum or is_header or cells[0].startswith("#"):
                continue
        if len(cells) <= needed or any(cells[width:]):
            raise InvalidValue(
                f"{place} has {len(cells)} cells, but the header has {width}: {quote(cells)}. Is "
                "the row cut off, or does a cell hold the separator without quotes?"
            )
        yield Row(place, cells)


def _long_format(header: Row, named: dict[str, int], rows: Iterable[Row]) -> list[Setting]:
    """A row for each basis and outcome; or, with no column of counts, for each shot."""
    names = [column_name(cell) for cell in header.cells]
    for column in named.values():
        if names.count(names[column]) > 1:
            raise InvalidValue(f"{header.place}: two columns are named {quote(names[column])}.")
    count = named.get("count", named.get("chance", named.get("total")))
    total, run = named.get("total") if count != named.get("total") else None, named.get("run")
    others = [i for i, name in enumerate(names) if name and i not in named.values()]
    others = [i for i in others if names[i] not in _LABELS.split()]
    if count is None and others:
        if len(others) > 1 or names[others[0]] not in ("0", "value", "size"):  # as pandas has them
            raise InvalidValue(
                f"{header.place}: no column is named count. Give {quote(header.cells[others[0]])} "
                "that name if it holds the counts, or drop it if each row is one shot."
            )
        count = others[0]
    settings: dict[tuple[str, str], Setting] = {}
    letters = cache(lambda cell: pauli_string(cell) or cell)
    for place, cells in _body(header, rows, named["basis"], max(named.values())):
        key = letters(cells[named["basis"]]), "" if run is None else cells[run]
        if key not in settings:
            settings[key] = Setting(place, key[0], total="" if total is None else cells[total])
        number = "1" if count is None else "".join(cells[count : count + 1])
        settings[key].entries.append((place, cells[named["outcome"]], number))
    if count is not None:
        _warn_of_copies(settings.values())
    return list(settings.values())


def _warn_of_copies(settings: Iterable[Setting]) -> None:
    for setting in settings:
        times = Counter(entry[1:] for entry in setting.entries)
        if len(times) > 1 and min(times.values()) > 1 and any(n != "1" for _, n in times):
            warn(
                f"Every row of the basis {quote(setting.basis)} stands twice in the table, and "
                "they were added up. If they are copies, the bounds are wrong: remove them."
            )
            return


def _wide_format(
    header: Row, basis: int, outcomes: list[int], total: int | None, rows: Iterable[Row]
) -> list[Setting]:
    """A row for each basis, and a column for each outcome. An empty cell is no shot."""
    _check_skipped(header, outcomes, "an outcome", r"(?!unnamed).*[01]{2}|[01]")
    headings = Counter(header.cells[i] for i in outcomes)
    if repeats := [heading for heading, times in headings.items() if times > 1]:
        raise InvalidValue(
            f"{header.place}: the outcome {quote(repeats[0])} heads two columns. If a spreadsheet "
            "rounded the outcomes as numbers, export them again as text."
        )
    body = list(_body(header, rows, basis, max(basis, total or 0, *outcomes)))
    if total is None and body and len(outcomes) < 2 ** min(len(body[0].cells[basis]), 64):
        _check_unnamed_counts(header, outcomes[-1] + 1, body)
        _check_unnamed_counts(Row(header.place, header.cells[: outcomes[0]]), basis + 1, body)
    return [
        Setting(
            place,
            cells[basis],
            [(f"{place}, column {i + 1}", header.cells[i], cells[i] or "0") for i in outcomes],
            "" if total is None else cells[total],
        )
        for place, cells in body
    ]


def _check_unnamed_counts(header: Row, start: int, body: list[Row]) -> None:
    """Beside some of the outcomes, a column of whole numbers may count another."""
    for index, cell in enumerate(header.cells[start:], start):
        if column_name(cell) in f"{_LABELS} {NAMES['run']}".split():
            continue
        values = [value for _, cells in body for value in cells[index : index + 1] if value]
        if values and all(re.fullmatch(r"[0-9]+([.,]0+)?", value) for value in values):
            raise InvalidValue(
                f"{header.place}: column {index + 1}, {quote(cell)}, holds whole numbers but is no "
                "outcome. Mend its name if they count shots, or else remove it."
            )


def _column_per_basis(
    header: Row, outcome: int, bases: list[int], rows: Iterable[Row]
) -> list[Setting]:
    """A column for each basis, as `pd.DataFrame` makes of a dict of counts."""
    _check_skipped(header, bases, "a basis", "[xyz]{2}")
    body = list(_body(header, rows, outcome, max(outcome, *bases)))
    return [
        Setting(
            header.place,
            header.cells[i],
            [(place, cells[outcome], cells[i] or "0") for place, cells in body],
        )
        for i in bases
    ]


def _check_skipped(header: Row, used: list[int], kind: str, likeness: str) -> None:
    """Another column among those of counts may be a damaged one, whose shots would be lost."""
    for index in sorted(set(range(len(header.cells))) - set(used)):
        name = column_name(cell := header.cells[index])
        if used[0] < index < used[-1] or re.match(likeness, name):
            raise InvalidValue(
                f"{header.place}: column {index + 1}, {quote(cell)}, is not {kind}. Mend its name, "
                "or remove it."
            )
