"""Argument checks that every layer shares."""

import reprlib
from math import isfinite
from numbers import Integral, Real
from typing import Any

from .errors import InvalidType, InvalidValue

_BOUNDED = reprlib.Repr()
_BOUNDED.maxstring = _BOUNDED.maxother = 80


def quote(value: object) -> str:
    """A repr that stays short whatever the value."""
    if isinstance(value, int) and value.bit_length() > 256:
        return f"an integer of {value.bit_length()} bits"
    return _BOUNDED.repr(value)


def of_type(name: str, value: object, kind: Any, wanted: str, advice: str = "") -> Any:
    """`value`, if it is an instance of `kind`, which `wanted` describes. A bool is no number."""
    if not isinstance(value, kind) or (kind is Real and isinstance(value, bool)):
        raise InvalidType(f"{name} must be {wanted}, but got {quote(value)}. {advice}".rstrip())
    return value


def whole_number(name: str, value: object, minimum: int = 1, maximum: int | None = None) -> int:
    """`value` as an int. Floats such as 1e6 pass when they are whole."""
    real = of_type(name, value, Real, "a whole number")
    if not isinstance(real, Integral) and not (isfinite(real) and real % 1 == 0):
        raise InvalidValue(f"{name} must be a finite whole number, but got {quote(value)}.")
    number = int(real)
    if number < minimum:
        raise InvalidValue(f"{name} must be at least {minimum}, but got {quote(value)}.")
    if maximum is not None and number > maximum:
        raise InvalidValue(f"{name} must be at most {maximum:,}, but got {quote(value)}.")
    return number


def open_interval(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float strictly between `low` and `high`."""
    number = of_type(name, value, Real, "a number")
    if not (number < high and not number <= low):
        raise InvalidValue(
            f"{name} must lie strictly between {low:g} and {high:g}, but got {quote(value)}."
        )
    return float(number)
