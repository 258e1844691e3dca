"""Numbers of shots, which may come as floats or as frequencies."""

from typing import Any

import numpy as np

from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue

_MAX_COUNT = 2.0**53
_PROBABILITY_TOTAL = 1.5  # rounded or mitigated probabilities need not sum to exactly 1
# A count is whole up to rounding within this part of itself, as single precision needs, but never
# further off than `_MOST_ROUNDING` unless double precision explains it.
_RELATIVE_ROUNDING, _MOST_ROUNDING = 1e-6, 0.01


def checked_counts(values: list[Any]) -> np.ndarray:
    numbers = as_numbers(values)
    if numbers is None or numbers.ndim != 1 or numbers.dtype == bool:
        raise InvalidType(
            f"Each count must be a number of at most 2**53, but the counts are {quote(values)}."
        )
    counts = _whole_if_nearly(numbers.astype(float))
    invalid = counts[~((counts >= 0) & (counts <= _MAX_COUNT))]
    if invalid.size:
        hint = " Pass the raw counts, not mitigated quasi-counts." if invalid[0] < 0 else ""
        raise InvalidValue(f"Each count must lie from 0 to 2**53, but one is {invalid[0]:g}.{hint}")
    if counts.sum() < _PROBABILITY_TOTAL and (counts % 1).any():
        raise InvalidValue(
            f"The counts sum to {counts.sum():.4g}, so they look like probabilities, which do not "
            "say how many shots were taken. Multiply them by the number of shots."
        )
    return counts


def counts_from_chances(values: list[Any], shots: float) -> np.ndarray:
    """Whole counts if these are the frequencies of so many shots. Others give no bound."""
    chances = as_numbers(values)
    if chances is None or chances.ndim != 1 or not abs(chances.sum() - 1) < _PROBABILITY_TOTAL - 1:
        raise InvalidValue(f"Probabilities must be numbers that sum to 1, but are {quote(values)}.")
    counts = checked_counts(list(chances * float(shots)))
    whole = np.rint(counts)
    is_raw = whole.sum() == shots and np.abs(counts - whole).max() <= _MOST_ROUNDING
    return whole if is_raw else counts


def _whole_if_nearly(counts: np.ndarray) -> np.ndarray:
    """Probabilities times shots are whole only up to rounding."""
    if not np.isfinite(counts).all():
        return counts
    whole = np.rint(counts) + 0.0
    slack = np.clip(_RELATIVE_ROUNDING * whole, _RELATIVE_ROUNDING, _MOST_ROUNDING)
    return whole if (np.abs(counts - whole) <= slack + 4 * np.spacing(whole)).all() else counts


def as_numbers(data: object) -> np.ndarray | None:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None
