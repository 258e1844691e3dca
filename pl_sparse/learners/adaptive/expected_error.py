"""What a search has to offer a certificate: its candidate, and the error to expect of that."""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.design import MAX_STRINGS
from ...certificate.estimators.entries import outside
from ...search.output.trimming import worth_proving
from ...search.planning.forecast import ExpectedError, expected_misfit
from ...search.planning.search_settings import error_rates
from ..shared.candidates import Candidate, candidate, pure_candidate
from .refinement import Refinement

_RULE_WEIGHT = 4  # a mixed state's rule of thumb counts as a measurement of so many parameters
_PHASE_SHARE = 0.7  # of an amplitude's error; the rest goes when the weights are made equal
_CUT_ENTRY = 0.1  # of the noise of an entry, left in one that was set to zero
_CHANCE_OUTLIERS = 30  # shots, for each root of a string, that a fit of a clean state may call so
_EXCESS_FACTOR = 3  # a leak or a share of outliers is noise from so many times what is expected


def candidate_of(search: Refinement) -> Candidate:
    """The model on the strings that are worth a proof, and within `sparsity`."""
    experiment, model = search.experiment, search.model
    options, weights = experiment.options, model.populations
    is_chosen = np.argsort(np.argsort(-weights, kind="stable")) < MAX_STRINGS
    if options.certify and model.rank == 1:
        has_checks = experiment.readout.is_perfect and (
            experiment.takes_any_axis or not model.has_fixed_basis
        )
        leak = search.unseen + error_rates(model)[0] / search.shots
        is_chosen &= worth_proving(model, leak, options.epsilon, has_checks)
    (is_chosen,) = experiment.pin(is_chosen)
    factor = model.factor[is_chosen] / np.linalg.norm(model.factor[is_chosen])
    model = replace(model, support=model.support[is_chosen], factor=factor)
    variance = _error_rates(search)[1] / search.shots
    if model.rank == 1 and len(factor) ** 2 <= (options.sparsity or np.inf):
        return pure_candidate(experiment, model, variance)
    variances = np.full((len(factor),) * 2, variance)
    return candidate(experiment, model.unitaries, model.support, model.matrix, variances)


def expected_error_of(search: Refinement, found: Candidate) -> ExpectedError:
    model, shots, matrix = search.model, search.shots, found.state.matrix
    leakage, variance = _error_rates(search)
    if model.rank > 1 or found.cut:
        misfit = expected_misfit(matrix, variance * np.where(matrix != 0, 1, _CUT_ENTRY))[0]
    else:
        misfit = pure_misfit(matrix.diagonal().real, variance)
    noise, outliers = search.noise, model.outliers - _EXCESS_FACTOR * search.unseen
    # The higher the rank, the less the data can tell a slight tilt from outliers.
    by_chance = _CHANCE_OUTLIERS * np.sqrt(len(matrix)) * model.rank
    if model.noise is not None or outliers * shots > by_chance:
        noise = max(noise, model.noise_leakage)
    # Whatever the model says, a leak that two certificates both saw is there to stay.
    dropped = model.populations[outside(model.support, found.state.support)].sum()
    expected = leakage / shots + dropped + search.unseen
    leaks = [a.certificate.leakage for a in search.experiment.attempts_like(found.state)[-2:]]
    if len(leaks) == 2 and leaks[1].low > max(leaks[0].best / 2, _EXCESS_FACTOR * expected):
        noise = max(noise, leaks[1].low)
    spread = np.sqrt(misfit / shots)
    return ExpectedError(
        shots, leakage / shots, spread, dropped + noise, found.significant_cut, search.unseen
    )


def pure_misfit(weights: np.ndarray, variance: float) -> float:
    """The infidelity inside the support, for amplitudes of this mean square error."""
    is_even = np.allclose(weights, weights[0], rtol=1e-9, atol=0)
    return variance * (len(weights) - 1) * (_PHASE_SHARE if is_even else 1)


def _error_rates(search: Refinement) -> tuple[float, float]:
    """`error_rates`, corrected by how far the last fit moved."""
    model = search.model
    (k, n), rules = model.support.shape, np.array(error_rates(model))
    if not any(search.movement):
        return rules[0], rules[1]
    unit = k - 1 if model.rank == 1 else expected_misfit(model.matrix, np.ones((k, k)))[0]
    seen = np.array(search.movement) * [1, (k > 1) / max(unit, 1e-9)]
    parameters = np.array([n, max(model.freedom / 2, 1)])
    if model.rank == 1:  # these rules are good, so only what is two deviations over them counts
        rates = np.maximum(rules, seen / (1 + 2 / np.sqrt(parameters)))
    else:
        rates = (_RULE_WEIGHT * rules + parameters * seen) / (_RULE_WEIGHT + parameters)
    return rates[0], rates[1]
