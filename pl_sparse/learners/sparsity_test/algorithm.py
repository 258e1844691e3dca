"""Theorem 7.2: is a state close to one with s entries in some product basis?"""

from dataclasses import replace
from typing import Literal

from ...certificate.voiding import voided
from ...results.kinds import SparsityResult
from ...runtime.protocol.requests import Learner
from ..pauli_moments.algorithm import algorithm_one, result_of
from ..resume.takeover import begin
from ..shared.journalled import journalled
from ..shared.options import Options, ReadoutOption, Seed, checked_options
from .refutation import refute


def sparsity_test(
    n: int,
    *,
    sparsity: int | None = None,
    epsilon: float = 0.1,
    delta: float = 0.05,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    certify: bool = True,
    readout: ReadoutOption = None,
    seed: Seed = None,
) -> Learner[SparsityResult]:
    """Test whether a state is sparse in some product basis, as in the paper's Section 7.

    This is the learner behind `check_sparsity`.

    Args:
        sparsity: Required. The most non-zero density-matrix entries that count as sparse.

    The other arguments are those of `adaptive`.

    Returns:
        A generator for `run`, which ends with a `SparsityResult`.

    Raises:
        SparseError: `sparsity` is missing, or an argument is unusable.
    """
    options = checked_options(
        n, epsilon, delta, max_shots, max_circuits, readout, seed, certify, sparsity
    )
    options.require_sparsity("sparsity_test")
    return journalled(_test(options))


def _test(options: Options) -> Learner[SparsityResult]:
    experiment = yield from begin(sparsity_test, options)
    trial = yield from algorithm_one(experiment)
    result = yield from result_of(experiment, trial)
    verdict: Literal["yes", "no", "inconclusive"] = "yes" if result.certified else "inconclusive"
    reason = result.reason
    is_doubtful = trial.ending != "finished" or trial.cut > options.epsilon / 2
    if not options.certify:
        reason = "With certify=False there is no evidence either way; pass certify=True."
    elif is_doubtful and not result.certified and not experiment.assumptions.reason:
        refutation = yield from refute(experiment, trial)
        if refutation:
            verdict, reason = "no", refutation
        elif not reason.startswith("The budget"):
            reason = f"No evidence rules out every basis, though the search suggests this: {reason}"
    result = replace(result, reason=reason, cost=experiment.budget.cost)
    return voided(SparsityResult(**vars(result), verdict=verdict), experiment.assumptions.reason)
