"""What a table's cells mean, once a spreadsheet has had them. A doubtful cell is refused."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidValue
from ..sources import MAX_QUBITS, check_expansion, is_a

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_WRAPPING = " \t\r\n='\"`‘’“”|>⟩〉()[]"  # of text cells, kets and tuples
_PAULI = re.compile(r"[XYZI](?:[\s,_'\"-]*[XYZI])*", re.IGNORECASE)
_OUTCOME = re.compile(r"(?:0b|(?:n|counts?)_?)?[0-9][0-9.,_ e+-]*|0x[0-9a-f]+", re.IGNORECASE)
_BITS = re.compile(r"(?:0b|(?:n|counts?)_?(?=[01]{2}))?([01]+(?:[ _]+[01]+)*|[01](?:, ?[01])+)")
_DECIMAL_BITS = re.compile(r"([01]+)[.,]00?")
_SCIENTIFIC = re.compile(r"([0-9])(?:[.,]([0-9]+))?e\+?([0-9]{1,4})")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([ '’_.,])[0-9]{3}(?:\1[0-9]{3})*([.,][0-9]+)?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?")
# A spreadsheet shows a number of 12 digits or more by its first 6, and stores only the first 15.
_SHOWN, _STORED = (12, 6), (16, 15)
_EXACT_FLOATS = 1e15  # a float under this has all its digits
_KEEP_AS_TEXT = (
    "Export the data again with the outcomes as text; in pandas, read them with dtype=str."
)


def cleaned(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    return cell.translate(_INVISIBLE).strip()


def column_name(cell: str) -> str:
    """Without case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"\(.*\)|[\W_]", "", cell[:100].lower())


def pauli_string(cell: str) -> str | None:
    text = cell.strip(_WRAPPING)
    if len(text) > 6 * MAX_QUBITS or not _PAULI.fullmatch(text):
        return None
    return re.sub("[^XYZI]", "", text.upper())


def may_be_outcome(cell: str) -> bool:
    """Damaged ones too, which must be refused and not skipped."""
    return bool(_OUTCOME.fullmatch(cell.strip(_WRAPPING)))


def read_bitstrings(places: Mapping[str, str], n: int, bases: int) -> tuple[dict[str, str], bool]:
    """The n bits of each distinct cell, and whether they were hexadecimal.

    `places` says where each cell stands, and `bases` how many bases they come from. The cells are
    judged together, since only the whole column shows what a spreadsheet did to it.
    """
    check_expansion(len(places), n)

    def refuse(cell: str, why: str) -> NoReturn:
        raise InvalidValue(f"{places[cell]}: the outcome {quote(cell)} {why}")

    texts = {cell: cell.strip(_WRAPPING).lower() for cell in places}
    is_hexadecimal = all(re.fullmatch("0x[0-9a-f]+", text) for text in texts.values())
    found, numbers = {}, []  # numbers: the cells that show signs of having been one
    for cell, text in texts.items():
        if is_hexadecimal:
            bits = format(int(text, 16), f"0{n}b")
        elif (match := _BITS.fullmatch(text)) and ("," not in text or text.count(",") == n - 1):
            bits = re.sub("[ _]+", " ", re.sub(", ?", "", match[1]))
            if text == "1,0" and cell == text:
                refuse(cell, f"may be two bits, or the number 1. {_KEEP_AS_TEXT}")
            bits = bits.zfill(n) if text.startswith("0b") else bits
        elif match := _DECIMAL_BITS.fullmatch(text) or _exact_scientific(text):
            bits = "".join(match.groups()[:2])
            numbers.append(cell)
        elif _SCIENTIFIC.fullmatch(text):
            refuse(cell, f"was rounded as a number, and has lost bits. {_KEEP_AS_TEXT}")
        else:
            refuse(cell, "must hold only 0 and 1, unless every outcome is hexadecimal, like 0x1f.")
        size = len(bits) - bits.count(" ")
        if size > n or (size < n and (" " in bits or (size > 1 and bits[0] == "0"))):
            refuse(cell, f"has {size} bits, but the basis has {n} qubits.")
        if size < n:
            numbers.append(cell)
        found[cell] = bits

    if short := [cell for cell in numbers if len(found[cell]) < n]:
        lost = f"has {len(found[short[0]])} bits, but the basis has {n} qubits, and"
        if kept := [cell for cell, bits in found.items() if len(bits) > 1 and bits[0] == "0"]:
            refuse(short[0], f"{lost} {quote(kept[0])} kept its leading zeros. Mend the cell.")
        longest = max(map(len, found.values()))
        if longest < n and (bases > 1 or longest == 1):
            refuse(short[0], f"{lost} no outcome has {n}. Were leading zeros lost? {_KEEP_AS_TEXT}")
    if rounded := _rounded_cell(found, texts, were_numbers=bool(numbers)):
        refuse(
            rounded,
            "ends in zeros, as do all the long ones, which a spreadsheet leaves when it rounds "
            f"them as numbers. {_KEEP_AS_TEXT} If they are right, write 0b before each.",
        )
    return {cell: bits.zfill(n) for cell, bits in found.items()}, is_hexadecimal


def _exact_scientific(text: str) -> re.Match[str] | None:
    match = re.fullmatch(r"(1)[.,]([01]+)e\+?([0-9]{1,2})", text)
    return match if match and len(match[2]) == int(match[3]) < _STORED[1] else None


def _rounded_cell(found: dict[str, str], texts: dict[str, str], were_numbers: bool) -> str | None:
    """One long outcome, if all of them end in zeros as they do once a spreadsheet rounds them."""
    plain = {cell: bits for cell, bits in found.items() if texts[cell][:2] not in ("0b", "0x")}
    for length, kept in (_SHOWN, _STORED) if were_numbers else (_STORED,):
        spans = {
            cell: len(bits.strip("0"))
            for cell, bits in plain.items()
            if len(bits.lstrip("0")) >= length and " " not in bits
        }
        widest = max(spans, key=spans.__getitem__, default=None)
        # Padded with zeros again, only outcomes that stop at that very digit give it away.
        if widest and (spans[widest] == kept or (were_numbers and spans[widest] < kept)):
            return widest
    return None


def read_count(cell: str, decimal: str | None) -> float:
    """`decimal` is the decimal mark, if it is known."""
    text = cell.strip("='\"").lower()
    if (match := _GROUPED.fullmatch(text)) and match[1] != decimal:
        if match[1] in ".," and text.count(match[1]) == 1 and not match[2] and decimal is None:
            raise InvalidValue(
                f"the count {quote(cell)} may have a decimal mark or a thousands separator. Pass "
                'decimal="." or decimal="," to read_counts, or save plain digits.'
            )
        text = text.replace(match[1], "")
    text = text if decimal == "." else text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise InvalidValue(f"the count {quote(cell)} is not a number. Give a number of shots.")
    match = _SCIENTIFIC.fullmatch(text)
    if match and "E" in cell and 0 < len(match[2] or "") < int(match[3]):  # as a spreadsheet has it
        raise InvalidValue(f"the count {quote(cell)} was rounded. Save it with all its digits.")
    if float(text) < 0:
        raise InvalidValue(f"the count {quote(cell)} is negative. Give raw, unmitigated counts.")
    return float(text)


def as_cell(value: Any) -> str:
    """A value as text that shows what it is: a float keeps its point, or that it was rounded."""
    if isinstance(value, str):
        return value
    is_float = isinstance(value, float | np.floating)
    if value is None or is_a(value, "pandas", "NAType") or (is_float and np.isnan(value)):
        return ""
    if is_float:
        limit = 2**24 if isinstance(value, np.float32) else _EXACT_FLOATS
        text = f"{value:.5E}" if abs(value) >= limit else repr(float(value))
        return text + "0" * (text[-4:-3] == "." and text[-3:].isdigit())  # 1.024 is no 1,024
    return quote(value) if isinstance(value, int) and value.bit_length() > 14_000 else str(value)
