"""Replies that come as counts, or as a provider's result, and not as arrays of bits."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import InvalidValue, SparseError, at
from ..readers.libraries import catalyst
from ..readers.outcomes import circuits_in
from ..readers.shots import ones_are_bits, read_shots
from ..readers.sources import MAX_EXPANDED_BITS, UNSTATED_ORDER, is_a
from .protocol.requests import Round


def by_request(returned: Any) -> Any:
    """What a sampler returned, with a provider's result for a whole round taken apart."""
    if isinstance(returned, list | tuple | np.ndarray | Iterator):
        return returned
    return circuits_in(returned) or returned


def is_counts(reply: Any, n: int) -> bool:
    """Plain arrays of numbers are not: they are rows of bits, or a mistake."""
    if isinstance(reply, Mapping) or is_a(reply, "pandas", "Series") or circuits_in(reply):
        return True
    if catalyst.is_counts(reply):
        return len(reply[0]) == 2**n
    is_listed = isinstance(reply, list | tuple) or getattr(reply, "ndim", 0) == 1
    return is_listed and len(reply) > 0 and all(isinstance(shot, str) for shot in reply)


def rows_of_counts(
    replies: Mapping[int, Any], round_: Round
) -> tuple[dict[int, np.ndarray], dict[int, SparseError]]:
    """Each reply's shots, or else its fault. Plain bitstrings start with qubit 0."""
    if not replies:
        return {}, {}
    are_bits = ones_are_bits(replies.values(), len(round_[next(iter(replies))].axes))
    # No seed: an order that is the same in every run would not be a random one.
    rng, rows, errors = np.random.default_rng(), {}, {}
    read = partial(read_shots, bit_order=UNSTATED_ORDER, rng=rng, ones_are_bits=are_bits)
    for index, reply in replies.items():
        n = len(round_[index].axes)
        # Surplus shots are paid for, so they are stored before they are refused, as rows are.
        most = max(round_[index].shots, MAX_EXPANDED_BITS // n // len(replies))
        place = f"The sampler's reply to request {index}"
        try:
            rows[index] = at(place, partial(read, max_shots=most), reply, n)
        except SparseError as error:
            errors[index] = error
    return rows, errors


def repeated_counts(name: str, earlier: str) -> InvalidValue:
    return InvalidValue(
        f"The sampler repeats its counts: the reply to {name} equals that to {earlier}, which "
        "chance cannot explain. Repeated samples void the certificate. Turn off caching, and "
        "remove any seed that is applied afresh on each call, such as Aer's seed_simulator."
    )
