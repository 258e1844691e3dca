"""The library's own errors. Users catch `SparseError`; the subclasses add the matching built-in."""

from collections.abc import Iterable
from pathlib import Path


class SparseError(Exception):
    """Base of every error that pl_sparse raises on purpose."""


class InvalidValue(SparseError, ValueError):
    """An argument, a reply or a file holds a value that cannot be used."""


class InvalidType(SparseError, TypeError):
    """An argument is the wrong kind of thing."""


class Pending(SparseError):  # noqa: N818
    """A round is sent, and some of its replies have not come. The same call, later, goes on.

    Attributes:
        tasks: The provider's ids of the tasks that are waited for. A `Folder` has none.
        path: The subfolder of a `Folder` that waits for its counts, or None.
    """

    def __init__(self, message: str, tasks: Iterable[str] = (), path: Path | None = None) -> None:
        super().__init__(message)
        self.tasks, self.path = list(tasks), path
