"""From a table's cells, still as text, to counts."""

from collections.abc import Iterable
from typing import Any

from ...core.checks import quote
from ...core.errors import InvalidValue, at
from ..counts import checked_counts, counts_from_chances
from ..outcomes import read_axes
from ..sources import MAX_QUBITS, OrderedCounts, check_expansion, is_stated
from .cells import pauli_string, read_bitstrings, read_count
from .tables import Setting


def table_counts(
    settings: list[Setting], bit_order: str, decimal: str | None = None
) -> list[tuple[Any, dict[str, float]]]:
    """`(basis, counts)` pairs. Where the bit order is stated or known, it is applied and marked."""
    n, bases = None, []
    for setting in settings:
        if (basis := setting.basis) == "":
            raise InvalidValue(
                f"{setting.place} has no basis. Give each row its own, unmerged cell."
            )
        bases.append(basis := (isinstance(basis, str) and pauli_string(basis)) or basis)
        n = len(at(setting.place, read_axes, basis, n))
    if n is None or not any(setting.entries for setting in settings):
        raise InvalidValue("the table has a header but no counts.")
    if n > MAX_QUBITS:
        raise InvalidValue(f"the bases have {n:,} qubits, and the limit is {MAX_QUBITS:,}.")
    entries = [entry for setting in settings[::-1] for entry in setting.entries[::-1]]
    places = dict(reversed({outcome: place for place, outcome, _ in entries}.items()))
    bits, is_hexadecimal = read_bitstrings(places, n, len(set(map(str, bases))))
    check_expansion(sum(len({entry[1] for entry in s.entries}) for s in settings), n)
    numbers = {count: place for place, _, count in entries}
    values = {cell: at(place, read_count, cell, decimal) for cell, place in numbers.items()}
    is_known = is_stated(bit_order) or is_hexadecimal
    is_reversed = bit_order == "qiskit" or (is_hexadecimal and not is_stated(bit_order))
    if is_known:
        bits = {c: text.replace(" ", "")[:: -1 if is_reversed else 1] for c, text in bits.items()}

    pairs = []
    for basis, setting in zip(bases, settings, strict=True):
        sums: dict[str, float] = {}
        for _, outcome, count in setting.entries:
            sums[bits[outcome]] = sums.get(bits[outcome], 0) + values[count]
        whole = at(setting.place, _with_total, list(sums.values()), setting.total, decimal)
        counts = as_counts(sums, whole)
        if is_known:
            counts = OrderedCounts(counts)
            counts.was_reversed = is_reversed
        pairs.append((basis, counts))
    return pairs


def as_counts(outcomes: Iterable[str], counts: list[float]) -> dict[str, float]:
    pairs = sorted(zip(outcomes, counts, strict=True))
    return {outcome: count if count % 1 else int(count) for outcome, count in pairs if count}


def _with_total(values: list[float], total: str, decimal: str | None) -> list[float]:
    if not total:
        return checked_counts(values).tolist()
    (shots,) = checked_counts([read_count(total, decimal)])
    if shots > 1 and abs(sum(values) - 1) < 0.1:
        return counts_from_chances(values, shots).tolist()
    counts = checked_counts(values).tolist()
    # Repeats of a basis that were added up each have the total.
    if abs(sum(values) - shots * max(round(sum(values) / max(shots, 1)), 1)) > 0.5:
        raise InvalidValue(
            f"the counts add up to {sum(values):g}, but the total is given as {quote(total)}. "
            "Are outcomes missing? If the counts are right, remove the totals."
        )
    return counts
