"""Warnings to the user, and results whose bounds a device's replies cannot support."""

import sys
import warnings
from dataclasses import replace
from typing import Any

from ..core.intervals import Interval
from ..results.kinds import EntriesResult, Result, SparsityResult
from ..results.verification import VerificationResult

_TRIVIAL_BOUND = 2.0  # no two states, and no two entries, are further apart


def warn(message: str) -> None:
    """A UserWarning that points at the user's own call."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pl_sparse."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def no_certificate(flaw: str) -> str:
    return f"This run gives an estimate but no certificate: {flaw}."


def loose_calibration(cause: str) -> str:
    return f"the readout calibration needs one layout for the whole run, and {cause}"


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
