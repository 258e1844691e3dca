"""Keeps PennyLane's program capture and its recording out of our own work with tapes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import wraps
from typing import ParamSpec, TypeVar

import pennylane as qml

_P = ParamSpec("_P")
_T = TypeVar("_T")


def uncaptured(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Under capture, gates go to JAX instead of a queue, and devices skip their preprocessing."""

    @wraps(function)
    def paused(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        # In PennyLane 0.45 a pause ends by switching capture on, even if it was off before.
        with qml.capture.pause() if qml.capture.enabled() else nullcontext():
            return function(*args, **kwargs)

    return paused


@contextmanager
def unrecorded() -> Iterator[None]:
    """Keep the operators that are built here out of every circuit that is being recorded.

    All threads share PennyLane's list of open queues. Pausing it in one thread would drop the gates
    that another is recording, so this first opens a queue, which takes PennyLane's own lock.
    """
    with qml.queuing.AnnotatedQueue(), qml.QueuingManager.stop_recording():
        yield
