"""The library's own errors. Users catch `SparseError`; the subclasses add the matching built-in."""


class SparseError(Exception):
    """Base of every error that pl_sparse raises on purpose."""


class InvalidValue(SparseError, ValueError):
    """An argument, a reply or a file holds a value that cannot be used."""


class InvalidType(SparseError, TypeError):
    """An argument is the wrong kind of thing."""
