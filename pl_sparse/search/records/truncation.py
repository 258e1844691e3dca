"""From a fitted model to a state with few entries."""

import numpy as np

from ...core.states.state import SparseState, overlaps, square_root_factor
from ..basis.fewest_strings import heavier_than, sparsest_form
from ..mle.model import Model, sparse_state
from ..output.physical_state import within_sparsity, without_faint_entries
from .many_strings import FEW_STRINGS


def cleaned(model: Model, matrix: np.ndarray, shots: float) -> SparseState:
    """The state, less the coherences that are no larger than their noise."""
    variance = 2 / shots
    thresholds = np.full(matrix.shape, np.sqrt(variance * (9 + np.log(matrix.size))))
    # Each entry of a large matrix may be faint, while its low rank fixes them all together.
    rank = model.rank if len(matrix) > FEW_STRINGS else len(matrix)
    matrix = without_faint_entries(matrix, thresholds, rank * np.sqrt(len(matrix) * variance))
    return sparse_state(model.unitaries, model.support, matrix)


def truncated(
    state: SparseState, sparsity: int | None, may_turn: bool, rng: np.random.Generator
) -> SparseState:
    """The nearest state found with at most `sparsity` entries; in another basis if `may_turn`."""
    if sparsity is None or state.sparsity <= sparsity:
        return state
    unitaries, support = state.basis.unitaries, state.support
    options = [sparse_state(unitaries, support, within_sparsity(state.matrix, sparsity))]
    if may_turn:
        # Noise hides the basis of the sparse part, which shows in the main eigenvectors.
        main = square_root_factor(state.matrix, 0.3 * np.linalg.eigvalsh(state.matrix)[-1])
        main /= np.linalg.norm(main)
        for resolution in (0.003, 0.02, 0.1):
            turned, strings, _ = sparsest_form(unitaries, support, main, resolution, rng)
            options.append(_in_basis(state, turned, strings, sparsity))
    return min(options, key=lambda option: _squared_gap(option, state))


def _squared_gap(option: SparseState, state: SparseState) -> float:
    """In Frobenius norm, up to a constant. In trace norm, noise would drown the basis's error."""
    cross = overlaps(option.basis.unitaries, option.support, state.basis.unitaries, state.support)
    return np.vdot(option.matrix, option.matrix - 2 * cross @ state.matrix @ cross.conj().T).real


def _in_basis(
    state: SparseState, unitaries: np.ndarray, strings: np.ndarray, sparsity: int
) -> SparseState:
    cross = overlaps(unitaries, strings, state.basis.unitaries, state.support)
    strings, factor = heavier_than(strings, cross @ square_root_factor(state.matrix), 1e-9)
    return sparse_state(unitaries, strings, within_sparsity(factor @ factor.conj().T, sparsity))
