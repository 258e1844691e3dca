"""The one way to give up bounds, when an assumption behind them has failed."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

from ..core.intervals import Interval

TRIVIAL_BOUND = 2.0  # no two states are further apart, and no two of their entries
_T = TypeVar("_T")

# The fields that state a bound without being an `Interval`, and what is true of each in any case.
_ALWAYS_TRUE: dict[str, Callable[[Any], Any]] = {
    "error_bound": lambda _: TRIVIAL_BOUND,
    "history": lambda points: tuple((shots, TRIVIAL_BOUND) for shots, _ in points),
    "verdict": lambda _: "inconclusive",
}
_EXPLANATIONS = ("reason", "contradiction")  # of a result, and of a certificate


class NoState(Exception):
    """No state meets all the limits, so the data contradict an assumption."""


def voided(bounded: _T, why: str) -> _T:
    """A certificate or a result with the same estimates, and bounds that always hold.

    Every `Interval` in it is on a chance, and becomes 0 to 1. With no `why` nothing changes.
    """
    if not why:
        return bounded
    record: Any = bounded
    changes = {f.name: _voided(f.name, getattr(record, f.name), why) for f in fields(record)}
    return replace(record, **changes)


def estimate_only(flaw: str) -> str:
    """What a run says when its device's replies cannot support any bound."""
    return f"This run gives an estimate but no certificate: {flaw}."


def _voided(name: str, value: Any, why: str) -> Any:
    if name in _EXPLANATIONS:
        return why
    if name in _ALWAYS_TRUE:
        return _ALWAYS_TRUE[name](value)
    if isinstance(value, Interval):
        return Interval(0.0, value.best, 1.0)
    if hasattr(value, "_asdict"):  # a named tuple, which may hold an interval
        return value._make(_voided(key, part, why) for key, part in value._asdict().items())
    return value
