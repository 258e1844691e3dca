"""The margins of a "no": lower bounds on the trace norm from a state to every s-sparse state.

docs/theory/sparsity-test.md derives them. One from a residual holds only in the bases that were
searched.
"""

from typing import NamedTuple

import numpy as np

from .marginals import Marginal

LARGEST_EPSILON = 0.3  # evidence is never sought more coarsely, so that zeta stays small
_TRACE_PER_FROBENIUS = 2**0.5  # the least ratio of the two norms, for a traceless matrix
_SEARCH_SAFETY = 1.25  # 1 would do if a search ended at its exact minimum
_VERSION_1_STRETCH = 3**0.5  # that release understated a calibration's bias by up to this


class Hypothesis(NamedTuple):
    """That the state is within `zeta`, the paper's tolerance, of one with `sparsity` entries."""

    sparsity: int
    zeta: float

    @classmethod
    def of(cls, sparsity: int, epsilon: float, n: int) -> "Hypothesis":
        return cls(sparsity, min(epsilon, LARGEST_EPSILON) ** 4 / n)

    def is_refuted_by(self, distance: float) -> bool:
        """`distance` is a lower bound, from one of the functions below."""
        return bool(distance > self.zeta)


def by_entanglement(fidelity: float, ceiling: float) -> float:
    """From a lower bound on the fidelity with a ket, and that ket's `fidelity_ceiling`."""
    return 2 * (fidelity - ceiling)


def by_spectrum(estimate: Marginal, sparsity: int, delta: float) -> tuple[float, float]:
    """An estimated distance, and the margin to take off it."""
    return 2 * estimate.weight_past_rank(sparsity), 2 * estimate.projector_margin(sparsity, delta)


def by_search(estimate: Marginal, residual: float, delta: float) -> tuple[float, float]:
    """The same, from the least Frobenius norm that a search left beyond s entries."""
    return by_residual(residual), by_residual(estimate.frobenius_margin(delta))


def by_residual(residual: float) -> float:
    """The least trace norm of a difference of states with this Frobenius norm."""
    return _TRACE_PER_FROBENIUS * residual


def less_margins(gaps: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Lower bounds, from the pairs that `by_spectrum` and `by_search` give."""
    return gaps - margins


def less_version_1_margins(
    gaps: np.ndarray, margins: np.ndarray, is_calibrated: bool
) -> np.ndarray:
    """The same, from the pairs in a version 1 journal."""
    return less_margins(gaps, margins * (_VERSION_1_STRETCH if is_calibrated else 1))


def clears_error(gap: float, error_bound: float) -> bool:
    """Whether a certified state's searched distance from s entries is also the true state's."""
    return gap > _SEARCH_SAFETY * error_bound
