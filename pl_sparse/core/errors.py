"""Errors and warnings. Users catch `SparseError`; its subclasses add the matching built-in."""

import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any


class SparseError(Exception):
    """The base of every error that pl_sparse raises on purpose.

    An error about an argument is also a `ValueError` or a `TypeError`, whichever fits.
    """


class InvalidValue(SparseError, ValueError):
    """An argument, a reply or a file holds a value that cannot be used."""


class InvalidType(SparseError, TypeError):
    """An argument is the wrong kind of thing."""


class Pending(SparseError):  # noqa: N818
    """A `SparseError` that says that a round is sent, and some of its replies have not come.

    Repeat the same call later, and it goes on from there.

    Attributes:
        tasks: The provider's ids of the tasks that are waited for. A `Folder` has none.
        path: The subfolder of a `Folder` that waits for its counts, or None.
    """

    def __init__(self, message: str, tasks: Iterable[str] = (), path: Path | None = None) -> None:
        super().__init__(message)
        self.tasks, self.path = list(tasks), path


def warn(message: str) -> None:
    """A UserWarning that points at the user's own call."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pl_sparse."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def at(place: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """`read(*arguments)`, with `place` before any complaint."""
    try:
        return read(*arguments)
    except SparseError as error:
        raise type(error)(f"{place}: {error}") from None
