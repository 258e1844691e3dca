"""From an estimate to the state that is put forward: physical, and within `sparsity`."""

from dataclasses import dataclass

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.matrices import trace_norm
from ...core.states.state import SparseState
from ...search.mle.model import Model, sparse_state
from ...search.output.physical_state import (
    within_sparsity,
    without_faint_entries,
    without_light_eigenvalues,
)
from ...search.output.thresholding import simplest_state
from ...search.planning.pass_fail_design import with_equal_weights
from .blocks import Block
from .conclusion import sentence, too_few_entries
from .experiment import Experiment


@dataclass(frozen=True)
class Candidate:
    state: SparseState
    untruncated: np.ndarray  # the matrix before it was cut to `sparsity` entries
    cut: float  # the trace norm of that cut
    dropped: float  # the weight of the strings that it removed
    tolerance: float  # the largest cut that is not worth a mention

    @property
    def significant_cut(self) -> float:
        """The cut, unless it may be noise that a better estimate would not have."""
        return self.cut if self.cut > self.tolerance else 0.0

    def sparsity_reason(self, experiment: Experiment) -> str:
        """A reason, if `sparsity` is what keeps the candidate from the data."""
        if not self.significant_cut:
            return ""
        filled = self.untruncated != 0
        sparsity = experiment.options.sparsity or 0
        return sentence([too_few_entries(sparsity, int(filled.trace()), int(filled.sum()))])


def candidate(
    experiment: Experiment,
    unitaries: np.ndarray,
    support: np.ndarray,
    matrix: np.ndarray,
    variances: np.ndarray,
) -> Candidate:
    """Simplify a density matrix whose entries have these mean square errors, and pin it."""
    options = experiment.options
    noise = np.sqrt(len(matrix) * variances.sum())
    if options.certify:
        matrix = without_light_eigenvalues(matrix, options.epsilon / 20)
    matrix = without_faint_entries(
        matrix, np.sqrt(variances * (9 + np.log(matrix.size))), 1.6 * noise
    )
    truncated = within_sparsity(matrix, options.sparsity)
    matrix, truncated, unitaries, support = experiment.pin(matrix, truncated, unitaries, support)
    dropped = matrix.diagonal().real[truncated.diagonal() == 0].sum()
    state = sparse_state(unitaries, support, truncated)
    experiment.propose(state)
    return Candidate(
        state,
        matrix,
        trace_norm(matrix - truncated),
        float(dropped),
        max(options.epsilon / 2, min(noise, 0.5)),
    )


def pure_candidate(experiment: Experiment, model: Model, variance: float) -> Candidate:
    """As `candidate`, for a model of rank 1 within `sparsity`, and with no work on a matrix."""
    ket = model.factor[:, 0]
    if experiment.options.certify and len(experiment.attempts) < 2:
        ket = with_equal_weights(ket, variance, model.has_fixed_basis)
    (ket,) = experiment.pin(ket)
    matrix = np.outer(ket, ket.conj())
    state = sparse_state(model.unitaries, model.support, matrix)
    if len(ket) <= MAX_BLOCK_STRINGS:  # a larger one is journalled only when it is tested
        experiment.propose(state)
    return Candidate(state, matrix, 0.0, 0.0, 0.0)


def candidate_from_block(
    experiment: Experiment, unitaries: np.ndarray, support: np.ndarray, block: Block
) -> Candidate:
    weight = max(block.estimate.trace().real, 0.05)
    variances = block.variances / weight**2
    matrix = simplest_state(block.estimate / weight, variances)
    return candidate(experiment, unitaries, support, matrix, variances)
