"""Arrays that come from users, that must not change, or that are too large to handle at once."""

from collections.abc import Iterator

import numpy as np

from .checks import quote
from .errors import InvalidType, InvalidValue


def finite_array(name: str, value: object, dtype: type) -> np.ndarray:
    """A fresh array of finite numbers; `dtype` is float or complex."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InvalidValue(
            f"{name} must be a rectangular array of numbers, but got {quote(value)}."
        ) from None
    if array.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise InvalidType(f"{name} must be an array of {kind}, but got {quote(value)}.")
    if not np.isfinite(array).all():
        raise InvalidValue(f"{name} must be finite, but got NaN or infinity in {quote(value)}.")
    return np.array(array, dtype=dtype, order="C")


def read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


def chunks(rows: int, width: int, elements: int = 1 << 22) -> Iterator[slice]:
    """Slices of `rows` rows that each take `width` elements. The default is 64 MiB if complex."""
    step = max(1, elements // max(width, 1))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))
