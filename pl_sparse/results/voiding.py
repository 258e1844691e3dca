"""Results whose bounds a sampler's replies cannot support."""

from dataclasses import replace
from typing import Any

from ..core.intervals import Interval
from ..devices.warnings import no_certificate
from .kinds import EntriesResult, Result, SparsityResult
from .verification import VerificationResult

_TRIVIAL_BOUND = 2.0  # no two states, and no two entries, are further apart


def without_bounds(result: Any, flaw: str) -> Any:
    """The same estimate, with bounds that always hold. What is not a result is left as it is."""
    if isinstance(result, VerificationResult):
        return result._voided(no_certificate(flaw))
    if not isinstance(result, Result | EntriesResult):
        return result
    changes: dict[str, Any] = {"error_bound": _TRIVIAL_BOUND, "reason": no_certificate(flaw)}
    if isinstance(result, EntriesResult):
        # An unbiased estimate of an entry may lie outside the unit disc.
        changes["error_bound"] = max(_TRIVIAL_BOUND, 1 + float(abs(result.values).max(initial=0)))
    else:
        changes["leakage"] = Interval(0.0, result.leakage.best, 1.0)
        changes["fidelity"] = Interval(0.0, result.fidelity.best, 1.0)
        changes["history"] = tuple((shots, _TRIVIAL_BOUND) for shots, _ in result.history)
    if isinstance(result, SparsityResult):
        changes["verdict"] = "inconclusive"
    return replace(result, **changes)
