"""One setting's outcomes as a row of bits for each shot, which is what a learner reads."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.bits import group_rows
from ..core.errors import InvalidValue, SparseError
from .outcomes import as_bits, in_qubit_order, read_outcomes
from .sources import UNSTATED_ORDER, checked_order


def read_shots(
    data: Any,
    n: int,
    *,
    bit_order: str,
    max_shots: int,
    rng: np.random.Generator,
    ones_are_bits: bool = False,
) -> np.ndarray:
    """The (shots, n) uint8 bits, with qubit 0 first, of data in any form that `fit` reads.

    Samples keep their order. Counts have lost theirs, and `rng` draws one: a learner takes its rows
    for independent shots, which rows sorted by outcome are not. Each setting needs a fresh draw.

    Integers that are all 1 may be bits or eigenvalues, and are refused unless `ones_are_bits`.

    >>> rng = np.random.default_rng(1)
    >>> read_shots({"01": 2}, 2, bit_order="qiskit", max_shots=10, rng=rng).tolist()
    [[1, 0], [1, 0]]
    """
    table = read_outcomes(data, n, checked_order(bit_order))
    shots = len(table.rows) if table.counts is None else table.counts.sum()
    if shots > max_shots:
        raise InvalidValue(
            f"The data hold {shots:,.0f} shots, but at most {max_shots:,} were asked for. Check "
            "that they belong to this circuit, and run it with the shots that it asks for."
        )
    if table.rows.dtype == np.int8 and table.rows.size and (table.rows == 1).all():
        if not ones_are_bits:
            raise InvalidValue(
                "Every outcome is 1, which may be the bit 1 or the eigenvalue +1 (the bit 0). Pass "
                "bitstrings, or booleans: samples == 1 for bits, samples == -1 for eigenvalues."
            )
        table = table._replace(rows=table.rows.view(np.uint8))
    (bits,) = as_bits([table])
    bits = in_qubit_order(table, bits, bit_order)
    if table.counts is None or not len(bits):
        return np.ascontiguousarray(bits)
    if (parts := table.counts[table.counts % 1 != 0]).size:
        raise InvalidValue(
            f"Each count must be a whole number of shots, but one is {parts[0]:g}. Pass the raw "
            "counts, with no mitigation."
        )
    outcomes, groups = group_rows(bits)  # so that the order of a dict's keys makes no difference
    return outcomes[rng.permutation(np.sort(np.repeat(groups, table.counts.astype(np.int64))))]


def ones_are_bits(replies: Iterable[Any], n: int) -> bool:
    """Whether these data show that their integers are bits: some hold a 0, and none a -1."""
    least = set()
    for data in replies:
        with suppress(SparseError):  # `read_shots` says what is wrong
            table = read_outcomes(data, n, UNSTATED_ORDER)
            if not table.from_text:
                least.add(int(table.rows.min(initial=1)))
    return 0 in least and -1 not in least
