"""The margins of a "no": lower bounds on the trace norm from a state to every s-sparse state.

docs/sparsity-test.md derives them. One from a residual holds only in the bases that were searched.
"""

from .marginals import Marginal

MARGINAL_LOOKS = 3  # rounds of reduced states: more would thin each one's part of delta
LARGEST_EPSILON = 0.3  # evidence is never sought more coarsely, so that zeta stays small
TRACE_PER_FROBENIUS = 2**0.5  # the least ratio of the two norms, for a traceless matrix
_SEARCH_SAFETY = 1.25  # 1 would do if a search ended at its exact minimum


def zeta(epsilon: float, n: int) -> float:
    """The paper's tolerance: a state this close to a sparse one must not be refused."""
    return min(epsilon, LARGEST_EPSILON) ** 4 / n


def marginal_delta(delta: float, subsets: int) -> float:
    """Half of delta, split over the looks, their subsets, and a spectrum and a search on each."""
    return delta / (2 * MARGINAL_LOOKS * 2 * subsets)


def by_entanglement(fidelity: float, ceiling: float) -> float:
    """From a lower bound on the fidelity with a ket, and that ket's `fidelity_ceiling`."""
    return 2 * (fidelity - ceiling)


def by_spectrum(estimate: Marginal, sparsity: int, delta: float) -> tuple[float, float]:
    """An estimated distance, and the margin to take off it."""
    return 2 * estimate.weight_past_rank(sparsity), 2 * estimate.projector_margin(sparsity, delta)


def clears_error(gap: float, error_bound: float) -> bool:
    """Whether a certified state's searched distance from s entries is also the true state's."""
    return gap > _SEARCH_SAFETY * error_bound
