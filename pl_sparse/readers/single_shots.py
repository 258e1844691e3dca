"""Lists with one bitstring for each Pauli basis, as Mitiq's shadows are."""

import re
from typing import Any, NamedTuple

import numpy as np

from ..core.checks import quote
from ..core.errors import InvalidValue, at
from .libraries.classical_shadows import checked_shadow
from .outcomes import in_qubit_order, read_axes, read_outcomes
from .sources import Outcomes

_BASIS = re.compile(r"\s*[XYZI][XYZI\s]*", re.IGNORECASE)
_OUTCOME = re.compile(r"\s*[01].*")


class SingleShots(NamedTuple):
    bases: list[str]
    bitstrings: list[str]
    is_mitiq: bool = False

    def as_shadow(self, bit_order: str) -> tuple[np.ndarray, np.ndarray, Outcomes]:
        """The (shots, n) bits and recipes, with qubit 0 first, and the outcomes as written."""
        if len(self.bases) != len(self.bitstrings):
            raise InvalidValue(
                f"There are {len(self.bases):,} bases for {len(self.bitstrings):,} bitstrings. "
                "Give one basis for each shot."
            )
        n = len(at("Record 0", read_axes, self.bases[0], None))
        letters = ["".join(basis.split()).upper() for basis in self.bases]
        for index, text in enumerate(letters):
            if len(text) != n or text.strip("XYZ"):
                at(f"Record {index}", read_axes, self.bases[index], n)
                raise InvalidValue(f"Record {index}: {quote(text)} must hold only X, Y and Z.")
        recipes = np.frombuffer("".join(letters).encode(), np.uint8).reshape(-1, n) - ord("X")
        table = read_outcomes(self.bitstrings, n, bit_order)
        return *checked_shadow(in_qubit_order(table, table.rows, bit_order), recipes), table


def from_columns(records: Any) -> SingleShots | None:
    """Mitiq's `(bitstrings, bases)`, or the two the other way round."""
    if not isinstance(records, list | tuple) or len(records) != 2:
        return None
    first, second = map(_texts, records)
    for bases, bitstrings in (first, second), (second, first):
        # In a pair of records, or a table's header and row, bases and outcomes share a list.
        if _are_mostly(_BASIS, bases) and _are_mostly(_OUTCOME, bitstrings):
            return SingleShots(bases, bitstrings, is_mitiq=bases is second)
    return None


def from_rows(records: Any) -> SingleShots | None:
    """A list of `(basis, bitstring)` pairs."""
    if not isinstance(records, list | tuple) or not records:
        return None
    if not all(len(_texts(pair)) == 2 and _BASIS.fullmatch(pair[0]) for pair in records):
        return None
    return SingleShots([str(pair[0]) for pair in records], [str(pair[1]) for pair in records])


def _texts(values: Any) -> list[str]:
    is_listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
    is_text = is_listed and all(isinstance(value, str) for value in values)
    return list(map(str, values)) if is_text else []


def _are_mostly(pattern: re.Pattern[str], texts: list[str]) -> bool:
    """A few damaged entries must not hide the form, or the message would not name them."""
    return 2 * sum(pattern.fullmatch(text) is not None for text in texts) > len(texts)
