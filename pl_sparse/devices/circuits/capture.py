"""Keeps PennyLane's program capture out of the work with tapes."""

from collections.abc import Callable
from contextlib import nullcontext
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
