"""The one way to give up bounds, when an assumption behind them has failed."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, TypeVar

from ..core.intervals import Interval

TRIVIAL_BOUND = 2.0  # no two states are further apart, and no two of their entries
_T = TypeVar("_T")


def _whole_range(found: Interval) -> Interval:
    return Interval(0.0, found.best, 1.0)


# Each field of a certificate or a result that states a bound, and what is true of it in any case.
ALWAYS_TRUE: dict[str, Callable[[Any], Any]] = {
    "error_bound": lambda _: TRIVIAL_BOUND,
    "fidelity": _whole_range,
    "leakage": _whole_range,
    "history": lambda points: tuple((shots, TRIVIAL_BOUND) for shots, _ in points),
    "verdict": lambda _: "inconclusive",
}
_EXPLANATIONS = ("reason", "contradiction")  # of a result, and of a certificate


def voided(bounded: _T, why: str) -> _T:
    """A certificate or a result with the same estimates, and bounds that always hold.

    With no `why` it stays as it is.
    """
    if not why:
        return bounded
    record: Any = bounded
    names = {field.name for field in fields(record)}
    changes = {k: trivial(getattr(record, k)) for k, trivial in ALWAYS_TRUE.items() if k in names}
    return replace(record, **changes, **{k: why for k in _EXPLANATIONS if k in names})
