"""Warnings to the user."""

import sys
import warnings
from typing import Any


def warn(message: str) -> None:
    """A UserWarning that points at the user's own call."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pl_sparse."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
