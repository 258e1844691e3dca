"""Whose object this is, and which end of its outcomes is qubit 0."""

from typing import Any, NamedTuple

import numpy as np

from ..core.checks import quote
from ..core.errors import InvalidValue

MAX_QUBITS = 4096
MAX_EXPANDED_BITS = 2**28  # in outcomes written short, as 0x0 is; each takes a byte or two


class _Unstated(str):
    """Stands for `bit_order=None`. It can be told from the same word typed by the user."""


UNSTATED_ORDER: str = _Unstated("pennylane")
# Not stated either, but the records were reversed. A calibration's bitstrings may go either way.
DOUBTFUL_ORDER: str = _Unstated("pennylane")


class Outcomes(NamedTuple):
    """One setting's outcomes, with columns as the source writes them."""

    rows: np.ndarray  # uint8 for what can only be bits; otherwise int8
    counts: np.ndarray | None = None  # None for a row a shot
    order: str | None = None  # the bit order, if the source settles it
    from_text: bool = False
    qubits: tuple[Any, ...] | None = None  # the device's own numbers, if the source has them


class OrderedCounts(dict[str, float]):
    """Counts whose bitstrings are known to start with qubit 0, whatever `bit_order` says later."""

    was_reversed = False


def checked_order(order: object, name: str = "bit_order") -> str:
    if not isinstance(order, str) or order not in ("pennylane", "qiskit"):
        raise InvalidValue(
            f'{name} must be "pennylane" (qubit 0 first, as on Braket too) or "qiskit" '
            f"(qubit 0 last), but got {quote(order)}."
        )
    return order


def optional_order(order: object) -> str:
    return UNSTATED_ORDER if order is None else checked_order(order)


def is_stated(order: str) -> bool:
    return not isinstance(order, _Unstated)


def is_a(value: Any, library: str, *names: str) -> bool:
    """As `isinstance` for the library's classes of these names, without importing the library."""
    return any(
        kind.__name__ in names and kind.__module__.startswith(library)
        for kind in type(value).__mro__
    )


def check_expansion(outcomes: int, n: int) -> None:
    if outcomes * n > MAX_EXPANDED_BITS:
        raise InvalidValue(
            f"{outcomes:,} outcomes of {n:,} qubits pass the limit of {MAX_EXPANDED_BITS:,} bits. "
            "Pass fewer of them, or arrays of bits."
        )
