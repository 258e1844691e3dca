"""From a noisy block of entries to the simplest state that explains it."""

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.matrices import nearest_state, trace_norm
from ..basis.fewest_entries import fewest_entries
from ..basis.fewest_strings import Factored, heavier_than, sparsest_form
from .physical_state import on_pattern, within_sparsity, without_faint_entries

_RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 64)  # near ranks fit alike, once high
_PRICE = 3.0  # of a parameter, in variances; the largest eigenvalue of pure noise gains two
_SURPRISE = 7  # Gaussian noise passes a threshold somewhere in a block with chance near e^-7


def thresholds(variances: np.ndarray) -> np.ndarray:
    """The paper's theta for each entry: a size that noise seldom reaches anywhere in the block."""
    return np.sqrt(variances * (_SURPRISE + np.log(variances.size)))


def simplest_state(estimate: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The entries above their thresholds, repaired; or a state of low rank, if that fits better.

    Thresholding suits a mixture, whose zero entries are many. It would tear up a pure state, whose
    entries may all be faint.
    """
    k = len(estimate)
    pattern = (np.abs(estimate) >= thresholds(variances)) | np.eye(k, dtype=bool)
    masked = np.where(pattern & pattern.T, estimate, 0)
    states = [(on_pattern(nearest_state(masked), pattern & pattern.T), int(pattern.sum()))]
    for rank in [*(rank for rank in _RANKS if rank < k), k]:
        states.append((nearest_state(estimate, rank), rank * (2 * k - rank) + rank - 1))
    price = _PRICE * variances.mean(1).max()
    risks = [np.sum(np.abs(state - estimate) ** 2) + price * count for state, count in states]
    return states[int(np.argmin(risks))][0]


def best_form(
    form: Factored,
    variance: float,
    sparsity: int | None,
    epsilon: float,
    negligible: float,
    rng: np.random.Generator,
) -> Factored:
    """The same state in the basis where it best meets `sparsity`, and then has the fewest strings.

    `variance` is that of a typical entry, and strings lighter than `negligible` may be noise.
    """
    unitaries, support, factor = form
    resolution = float(np.clip(8 * factor.shape[1] * variance, negligible / 20, negligible))

    def standing(form: Factored) -> tuple[int, int, int]:
        matrix = form[2] @ form[2].conj().T
        limits = thresholds(np.full(matrix.shape, variance))
        matrix = without_faint_entries(matrix, limits, np.sqrt(len(matrix) ** 3 * variance))
        cut = trace_norm(matrix - within_sparsity(matrix, sparsity))
        return int(np.log2(1 + 4 * cut / epsilon)), len(matrix), int(np.count_nonzero(matrix))

    forms = [form, sparsest_form(unitaries, support, factor, resolution, rng)]
    ranked = [(standing(each), each) for each in forms if len(each[1]) <= MAX_BLOCK_STRINGS]
    if sparsity is not None and factor.shape[1] > 1 and min(rank for rank, _ in ranked)[0]:
        (unitaries, support, factor), _ = fewest_entries(form, sparsity, rng)
        turned = unitaries, *heavier_than(support, factor, resolution)
        if len(turned[1]) <= MAX_BLOCK_STRINGS:
            ranked.append((standing(turned), turned))
    return min(ranked, key=lambda pair: pair[0])[1]
