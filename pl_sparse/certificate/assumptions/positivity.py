"""Estimates that no state gives, since a state has no negative weight.

Each check returns its finding in words, or an empty string. `Readout.blame` adds the likely cause.
"""

import numpy as np

from ...core.matrices import nearest_state
from ..concentration import deviation
from ..estimators.negative_weights import CellWeights

_FALSE_ALARM = 0.02  # times delta; an alarm makes no bound wrong, but it ends a paid run
_ROUNDING = 1e-9


def negative_weight(cells: CellWeights, delta: float) -> str:
    """A mitigated weight that is too far below zero for chance."""
    readout, weights, squares, shots = cells.readout, cells.weights, cells.squares, cells.shots
    if readout.is_perfect:
        return ""
    alarm = _FALSE_ALARM * delta / 2
    each = alarm / len(weights) / 2
    linear, beyond = readout.calibration_bias(alarm, each)
    limits = weights + linear + beyond / 2
    worst = int(np.argmin(limits / np.sqrt(squares + shots**-2.0)))
    guess = (readout.overhead - 1) / 2 / shots
    if not limits[worst] + deviation(squares[worst], readout.overhead / shots, each, guess) < 0:
        return ""
    where = "one string"
    if worst < readout.rates.size:
        where = f"the strings in which qubit {worst // 2} (counted from 0) has flipped"
    elif worst < readout.rates.size + 2:
        where = "strings outside the support"
    return f"a weight of {weights[worst]:.2g} on {where}"


def impossible_leakage(estimate: float, low: float, high: float) -> str:
    return f"a weight of {estimate:.2g} outside the support" if high < 0 or low > 1 else ""


def impossible_fidelity(estimate: float, low: float, high: float, inside: float) -> str:
    """Limits on a fidelity that lie below zero, or above the most weight `inside` the support."""
    if low > inside + _ROUNDING or high < 0:
        return f"a fidelity of {estimate:.4g} on a support that holds at most {inside:.4g}"
    return ""


def impossible_entry(estimate: np.ndarray, errors: np.ndarray) -> str:
    """An entry that is too large or too small for any state, even if it errs by `errors`."""
    least = np.where(errors > 0, np.abs(estimate) - errors, 0)
    most = estimate.diagonal().real + errors.diagonal()
    if most.min() < 0:
        return f"a weight of {estimate.diagonal().real[most.argmin()]:.2g} on one string"
    excess = least - np.minimum(np.sqrt(np.outer(most, most)), (1 + np.eye(len(most))) / 2)
    if excess.max() > 0:
        return f"an entry of size {np.abs(estimate).flat[excess.argmax()]:.3g} that is too large"
    return ""


def impossible_reduced_state(estimate: np.ndarray, radius: float) -> str:
    """An estimate with no state within `radius` of it, in Frobenius norm."""
    if np.linalg.norm(estimate - nearest_state(estimate)) <= radius:
        return ""
    return f"a reduced state with an eigenvalue of {np.linalg.eigvalsh(estimate)[0]:.2g}"
