"""`Result.fidelity_with`: the limits that a result puts on the fidelity with any pure target."""

from collections.abc import Mapping

import numpy as np

from ..certificate.implied.means import Confined
from ..certificate.target_rounding import widened
from ..core.errors import InvalidValue
from ..core.intervals import Interval
from ..core.states.basis import TOLERANCE
from ..core.states.dense import checked_dense, components
from ..core.states.state import SparseState, overlaps
from ..devices.targets import is_circuit, read_target


def fidelity_with(estimate: SparseState, allowed: Confined, target: object) -> Interval:
    unitaries, support = estimate.basis.unitaries, estimate.support
    if _is_array(target):  # which need not be sparse, nor be rounded to a sparse one
        ket = _as_ket(checked_dense("target", target, support.shape[1]))
        return allowed.overlap(components(unitaries, support, ket))
    wanted = read_target(target, support.shape[1], estimate.wires)
    cross = overlaps(unitaries, support, wanted.basis.unitaries, wanted.support)
    low, best, high = allowed.overlap(cross @ wanted.amplitudes)
    low, high = widened(wanted, low, high)
    return Interval(low, best, high)


def _is_array(target: object) -> bool:
    is_listed = hasattr(target, "__len__") or hasattr(target, "__array__")
    return is_listed and not (is_circuit(target) or isinstance(target, str | Mapping | SparseState))


def _as_ket(array: np.ndarray) -> np.ndarray:
    if array.ndim == 1:
        return array
    ket = array @ array[:, array.diagonal().real.argmax()]
    ket /= np.linalg.norm(ket)
    if np.vdot(ket, array @ ket).real < 1 - TOLERANCE:
        raise InvalidValue(
            f"target must be a pure state, but its purity is {np.sum(abs(array) ** 2):.6g}. "
            "result.state.fidelity(target) compares the estimate with a mixed one."
        )
    return ket
