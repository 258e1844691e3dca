"""What a learner asks for, and what it accepts in reply."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import read_only
from ...core.checks import quote, whole_number
from ...core.errors import InvalidType, InvalidValue
from ...core.states.basis import ProductBasis, pauli_axes, unit_axes

_MAX_SHOTS = 2**53  # counts stay exact as floats


@dataclass(frozen=True, eq=False, init=False)
class MeasurementRequest:
    """A request to prepare the state `shots` times, and measure qubit i along `axes[i]`.

    Args:
        axes: An (n, 3) array of unit Bloch vectors, or a Pauli string. Outcome 0 is the eigenvector
            along the axis, and outcome 1 the one against it.
        shots: How often to measure it.

    Raises:
        SparseError: An axis is not a unit vector, or `shots` is not a positive whole number.

    >>> MeasurementRequest("ZX", 100).axes.tolist()
    [[0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
    """

    axes: np.ndarray
    shots: int

    def __init__(self, axes: ArrayLike | str, shots: int) -> None:
        if isinstance(axes, ProductBasis):
            raise InvalidType("axes must be Bloch vectors, but got a ProductBasis. Pass its .axes.")
        vectors = np.array(pauli_axes(axes) if isinstance(axes, str) else unit_axes(axes))
        object.__setattr__(self, "axes", read_only(vectors))
        object.__setattr__(self, "shots", whole_number("shots", shots, maximum=_MAX_SHOTS))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.shots:,} shots on {len(self.axes)} qubits>"


class CalibrationRequest(MeasurementRequest):
    """Measure |0...0>, with no preparation, along +Z or -Z on each qubit."""


class Round(tuple[MeasurementRequest, ...]):
    """Requests that may run together, and the name of the stage that the progress bar shows."""

    stage: str

    def __new__(cls, requests: Iterable[MeasurementRequest], stage: str = "") -> Self:
        round_ = super().__new__(cls, requests)
        round_.stage = stage
        return round_


_T = TypeVar("_T")
Learner: TypeAlias = Generator[Sequence[MeasurementRequest], Sequence[np.ndarray], _T]


def checked_round(requests: object) -> Round:
    """What a learner yielded, as a `Round`."""
    if not isinstance(requests, Iterable) or isinstance(requests, str):
        raise InvalidType(
            f"A learner must yield a list of MeasurementRequests, but it yielded {quote(requests)}."
        )
    round_ = Round(requests, str(getattr(requests, "stage", "")))
    for request in round_:
        if not isinstance(request, MeasurementRequest):
            raise InvalidType(
                "A learner must yield a list of MeasurementRequests, but its list holds "
                f"{quote(request)}."
            )
    return round_


def observed(learner: Learner[_T], on_round: Callable[[Round], None]) -> Learner[_T]:
    """The same learner, with `on_round` called before each of its rounds is measured."""
    replies: Any = None
    with closing(learner):
        while True:
            try:
                round_ = checked_round(learner.send(replies))
            except StopIteration as stop:
                return stop.value
            on_round(round_)
            replies = yield round_


def has_calibration(requests: Iterable[MeasurementRequest]) -> bool:
    return any(isinstance(request, CalibrationRequest) for request in requests)


def checked_replies(requests: Sequence[MeasurementRequest], replies: object) -> list[np.ndarray]:
    """One (rows, n) uint8 array for each request, of no more rows than it asked for."""
    listed = list(each_reply(replies))
    if len(listed) != len(requests):
        raise wrong_reply_count(len(listed), len(requests))
    return [
        checked_rows(reply, len(request.axes), request.shots, index)
        for index, (request, reply) in enumerate(zip(requests, listed, strict=True))
    ]


def each_reply(replies: object) -> Iterable[Any]:
    """`replies`, once it is known to be a collection of replies."""
    is_scalar = isinstance(replies, np.ndarray) and replies.ndim == 0
    if not isinstance(replies, Iterable) or isinstance(replies, str | bytes | dict) or is_scalar:
        raise InvalidType(
            "The sampler must return a list with one (rows, n) array of bits for each request, "
            f"but it returned {quote(replies)}."
        )
    return replies


def wrong_reply_count(returned: int | str, asked: int) -> InvalidValue:
    return InvalidValue(
        f"The sampler returned {returned} replies to a round of {asked} requests. It must return "
        "one (rows, n) array of bits for each request, in order."
    )


def checked_rows(reply: object, n: int, shots: int | None, index: int) -> np.ndarray:
    """The reply to request `index` as a (rows, n) uint8 array, of at most `shots` rows."""
    subject = f"The sampler's reply to request {index}"
    try:
        rows = np.asarray(reply)
    except (TypeError, ValueError):
        rows = np.asarray(None)
    if rows.dtype.kind not in "biuf":
        raise InvalidType(f"{subject} must be a (rows, {n}) array of bits, but is {quote(reply)}.")
    if rows.shape == (0,):
        rows = rows.reshape(0, n)
    if rows.ndim != 2 or rows.shape[1] != n:
        raise InvalidValue(
            f"{subject} must have shape (rows, {n}), a row for each shot and a column for each "
            f"qubit, but has shape {rows.shape}."
        )
    if shots is not None and len(rows) > shots:
        raise too_many_rows(len(rows), shots, index)
    if rows.dtype != np.uint8 or rows.max(initial=0) > 1:
        invalid = rows[(rows != 0) & (rows != 1)]
        if invalid.size:
            hint = " Convert eigenvalues with (1 - samples) // 2." if invalid[0] == -1 else ""
            raise InvalidValue(f"{subject} must hold only 0 and 1, but holds {invalid[0]}.{hint}")
    return rows.astype(np.uint8, copy=False)


def too_many_rows(rows: int, shots: int, index: int) -> InvalidValue:
    return InvalidValue(
        f"The sampler's reply to request {index} has {rows:,} rows, but only {shots:,} shots were "
        "asked for. Return at most `request.shots` rows."
    )


def calibration_axes(n: int) -> np.ndarray:
    """(2, n, 3): the two settings in which |0...0> reads as all zeros, and then as all ones."""
    return np.broadcast_to([[[0, 0, 1.0]], [[0, 0, -1.0]]], (2, n, 3))
