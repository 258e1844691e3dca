"""`read_counts`: records from a CSV or JSON file, as people save them."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ...core.checks import quote
from ...core.errors import InvalidValue, at
from ...core.files import JOURNAL_MARK, FilePath, as_path, open_regular
from ..sources import checked_order, is_stated, optional_order
from .json_counts import parsed_json, read_document
from .table_counts import table_counts
from .tables import MAX_TITLE_ROWS, Row, check_size, find_layout, nonempty_rows, read_table

MAX_FILE_BYTES = 64 * 2**20
_SEPARATORS = ",;\t| "
_HEAD_LINES = 10_000  # searched for the separator; room for many empty rows above the header
_MARKS = (  # that of UTF-32 begins with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"\x1f\x8b": "compressed. Unpack it",
    b"\x93NUMPY": "a NumPy array. Load it with np.load, and pass the array",
    b"PAR1": "a Parquet table. Load it with pandas, and pass the table",
}
_STATED_ORDER = re.compile(r"bit[ _-]?order\W{1,8}(\w{1,20})", re.IGNORECASE)


def read_counts(
    path: FilePath,
    *,
    bit_order: str | None = None,
    basis_order: str = "pennylane",
    decimal: str | None = None,
) -> list[tuple[Any, Any]]:
    """Read records for `fit` or `verify_records` from a CSV or JSON file of at most 64 MiB.

    A CSV has the columns basis, outcome and count, or a row for each basis and a column for each
    outcome. A JSON file maps bases to counts, or lists them. The encoding, the separator, titles
    and empty rows do not matter. Leading zeros that a spreadsheet dropped are put back, and
    outcomes that it rounded are refused.

    Args:
        path: The file. Its content tells the format, whatever its name.
        bit_order: "qiskit" if the last bit of each outcome is qubit 0, or "pennylane" if the first
            is. With None the file may state it, hexadecimal outcomes are taken as Qiskit's, and
            all others are left for `fit`'s own `bit_order`. No outcome is reversed twice.
        basis_order: "qiskit" if the last letter of each basis is qubit 0, as in a `Pauli` label.
        decimal: The decimal mark, "." or ",". Needed only for counts such as 1.024.

    Returns:
        A list of `(basis, counts)` pairs.

    Raises:
        SparseError: The file is missing, too large or unreadable, or states another bit order.
    """
    bit_order = optional_order(bit_order)
    checked_order(basis_order, "basis_order")
    if not (decimal is None or (isinstance(decimal, str) and decimal in (".", ","))):
        raise InvalidValue(f'decimal must be ".", "," or None, but got {quote(decimal)}.')
    file = as_path("path", path)
    with open_regular(file, "rb") as stream:
        content = stream.read(MAX_FILE_BYTES + 1)
    pairs = at(f"Cannot read {file}", _pairs, content, bit_order, decimal)
    return [(basis[::-1] if basis_order == "qiskit" else basis, data) for basis, data in pairs]


def _pairs(content: bytes, bit_order: str, decimal: str | None) -> list[tuple[Any, Any]]:
    text = decoded(content)
    order = agreed_order(bit_order, text)
    if re.match(r'\s*(\{|\[\s*[\[{"\]/]|//|/\*)', text):
        return read_document(parsed_json(text), order, decimal)
    lines = check_size(max(text.count("\n"), text.count("\r")))
    head = "".join(islice(io.StringIO(text, newline=None), _HEAD_LINES))
    separator = next((s for s in _SEPARATORS if _has_header(head, s)), ",")
    check_size(lines + text.count(separator) * (separator != " "))
    settings = read_table(_rows(text, separator))
    # Where commas separate the cells, a comma within a number separates its thousands.
    has_commas = separator == "," and any("," in e[2] for s in settings for e in s.entries)
    is_grouped = has_commas and not re.search(r'"(?:0,[0-9]+|[0-9]+,(?![0-9]{3}\b)[0-9]+)"', text)
    return table_counts(settings, order, decimal or ("." if is_grouped else None))


def decoded(content: bytes) -> str:
    if len(content) > MAX_FILE_BYTES:
        raise InvalidValue(
            f"it passes the limit of {MAX_FILE_BYTES // 2**20} MiB. Split it, and join the lists "
            "that the parts give."
        )
    for mark, kind in _NOT_TEXT.items():
        if content.startswith(mark):
            raise InvalidValue(f"it is {kind}.")
    if JOURNAL_MARK in content[:100]:
        raise InvalidValue("it is a journal. Read it with ps.read_journal.")
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 4:
        even, odd = (content[start:200:2].count(0) for start in (0, 1))
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Bases, outcomes and counts are ASCII, so the code page can change only titles and notes.
        text = content.decode("cp1252", "replace") if encoding == "utf-8" else "\0"
    if "\0" in text:
        raise InvalidValue("it is not text, or is damaged. Save it as CSV or JSON, in UTF-8.")
    if not (text := text.lstrip("\ufeff").rstrip("\x1a")).strip():
        raise InvalidValue("it is empty.")
    if text.startswith("```"):  # copied from a page with its fence
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    return text


def stated_orders(text: str) -> set[str]:
    return {word.lower() for word in _STATED_ORDER.findall(text)}


def agreed_order(bit_order: str, text: str) -> str:
    """The order that the file states, which the caller's may not contradict."""
    words = stated_orders(text)
    known = words & {"pennylane", "qiskit"}
    if is_stated(bit_order):
        words = known | {bit_order}
    if len(words) > 1 or not (is_stated(bit_order) or words == known):
        raise InvalidValue(
            f"its bit order is given as {quote(sorted(words))}. The file and the call must agree: "
            'bit_order="qiskit" if qubit 0 is last, or "pennylane" if it is first.'
        )
    return words.pop() if words else bit_order


def _has_header(text: str, separator: str) -> bool:
    try:
        rows = list(islice(nonempty_rows(_rows(text, separator)), MAX_TITLE_ROWS + 2))
    except InvalidValue:
        return False
    return find_layout(rows) is not None


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and any(cell.count(separator) > 1 for cell in cells):
                raise csv.Error("a quote is not closed")  # and would swallow the rows below
            if cells:
                yield Row(f"line {last + 1}", cells)
            last = reader.line_num
    except csv.Error as error:
        raise InvalidValue(f"line {last + 1} is not valid CSV: {error}.") from None
