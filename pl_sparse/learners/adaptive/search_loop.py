"""From the first shots in a basis to a result: search for as long as that pays, then certify."""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, MAX_STRINGS
from ...certificate.estimators.entries import outside
from ...core.bits import by_weight
from ...results.kinds import Result
from ...runtime.protocol.requests import Learner
from ...search.planning.forecast import ExpectedError, Plan
from ...search.planning.pass_fail_design import with_equal_weights
from ...search.planning.search_settings import error_rates
from ..shared.candidates import Candidate
from ..shared.certification import certify, measure_intervals
from ..shared.conclusion import conclude, noisy, not_sparse, too_mixed
from ..shared.planning import Planner
from .basis_discovery import Probe
from .expected_error import candidate_of, expected_error_of, pure_misfit
from .refinement import Refinement

# A first fit finds the right optimum from about these shots: in all, a qubit and a string. With
# many strings every shot tells of all of them, and fewer for each will do. All are empirical.
_FIRST_SHOTS, _QUBIT_SHOTS, _STRING_SHOTS = 2000, 20, 250
_MANY_STRINGS_SHOTS = (10_000, 40)
_LIGHT_SHOTS = 250  # over epsilon squared: finds the strings whose loss would fail a certificate
_CLEAN = 0.6  # of the probe on the strings; with less the basis is too rough for one large round
_MOST_UNTESTED_SHOTS = 150_000  # for a search that does not yet know whether the state is noisy
_ROUND_PRICE = 0.2  # of a run's shots: what one more wait in a queue must save
_MOST_PASSES = 24  # far more than any run that ends well takes
_LARGEST_STEP = 8  # times the search's shots; settings aimed at a rougher model would waste shots
_SETTLED_STEP = 24  # the same, once the strings and the rank have stopped changing
_FEWEST_CIRCUITS, _FULL_ROUND = 3, 14  # a round of search needs the first, and wants the second
_HOPELESS_BOUND, _HOPELESS_BUDGETS = 0.5, 10  # an epsilon that needs so many budgets is given up
_MOST_NOISY_FITS = 5  # of a state that cannot be certified; two if it is very dear as well
_NEGLIGIBLE_ERROR, _NEGLIGIBLE_OF_NOISE = 0.003, 1 / 20  # infidelities that no interval would show
_DENSE_LEAKAGE = 0.7  # with more outside, the strings found are no sparse part of anything


def from_probe(search: Refinement, probe: Probe) -> Learner[Result]:
    """The whole way, for a search that has only its probe."""
    experiment = search.experiment
    if experiment.options.certify and not probe.is_concentrated:
        state = candidate_of(search).state
        yield from measure_intervals(
            experiment, state, probe.shots[:0], 1.0, search.has_fixed_basis
        )
        return conclude(experiment, state, _not_sparse(search) if probe.is_thorough else "")
    yield from first_round(search)
    return (yield from search_and_certify(search))


def first_round(search: Refinement) -> Learner[None]:
    experiment, k = search.experiment, len(search.model.support)
    budget, options, (least, each) = experiment.budget, experiment.options, _MANY_STRINGS_SHOTS
    shots = max(_FIRST_SHOTS, _QUBIT_SHOTS * options.n, min(_STRING_SHOTS * k, least + each * k))
    wishes = [0.0]
    if options.certify and experiment.readout.is_perfect and len(search.probe):
        if search.has_fixed_basis and len(by_weight(search.probe)[0]) > max(k, 2):
            wishes.append(_LIGHT_SHOTS / options.epsilon**2)
        if k <= 2 and np.mean(~outside(search.probe, search.model.support)) > _CLEAN:
            wishes.append(_shots_if_pure(search))
    wanted = max(shots, min(max(wishes), _MOST_UNTESTED_SHOTS))
    if budget.circuits_left >= 2 * _FEWEST_CIRCUITS:
        circuits = max(budget.circuits_left // 3, _FEWEST_CIRCUITS)
        yield from search.refine(min(wanted, budget.shots_left / 4), circuits)


def search_and_certify(search: Refinement) -> Learner[Result]:
    """From a first fit to the result. A run that another release began joins here."""
    return _certified(search) if search.experiment.options.certify else _uncertified(search)


def _shots_if_pure(search: Refinement) -> float:
    """The whole search for one or two strings. Taking them for a pure state saves a round."""
    shots, weights = search.shots + len(search.probe), search.model.populations
    # Any phase will do that is no quarter turn, which a Pauli basis would find cheap.
    ket = with_equal_weights(
        np.sqrt(weights) * np.exp(1j * np.arange(len(weights))), 1 / len(search.probe), False
    )
    model = replace(search.model, factor=ket[:, None])
    leakage, variance = error_rates(model)
    misfit = np.sqrt(pure_misfit(model.populations, variance) / shots)
    expected = ExpectedError(shots, leakage / shots, misfit)
    planner = Planner(search.experiment, model.state(), expected, search.has_fixed_basis)
    return planner.search_shots(planner.plan())


def _uncertified(search: Refinement) -> Learner[Result]:
    """Spend every shot on the estimate, in growing rounds that each start from a better basis."""
    budget = search.experiment.budget
    for _ in range(_MOST_PASSES):
        left, spent = budget.shots_left, search.data.shots
        if not left:
            break
        is_last = left < spent * (_LARGEST_STEP if search.fits > 1 else 1)
        is_last = is_last or budget.circuits_left <= _FULL_ROUND + 1
        shots = left if is_last else min(_LARGEST_STEP * spent, np.sqrt(left * spent))
        yield from search.refine(shots, budget.circuits_left // (1 if is_last else 2))
    found = candidate_of(search)
    return conclude(search.experiment, found.state, found.sparsity_reason(search.experiment))


def _certified(search: Refinement) -> Learner[Result]:
    """Search until the forecast says that a certificate is the cheaper way on; then try one."""
    experiment = search.experiment
    budget, epsilon = experiment.budget, experiment.options.epsilon
    for _ in range(_MOST_PASSES):
        found, spent = candidate_of(search), search.data.shots
        planner = Planner(
            experiment, found.state, expected_error_of(search, found), search.has_fixed_basis
        )
        plan, reserved = planner.plan(), len(planner.ideal.setting_shots)
        spare = budget.circuits_left - reserved
        circuits = spare if spare < _FULL_ROUND else spare // 2
        can_search = spare >= _FEWEST_CIRCUITS and budget.shots_left > spent / 2
        is_settled = search.is_stable or search.fits > 1 or search.has_fixed_basis
        is_hopeless = plan.bound > max(_HOPELESS_BOUND, epsilon) and (
            planner.shots_needed > _HOPELESS_BUDGETS * budget.shots_left > 1e7
        )

        if is_hopeless or not planner.is_attainable:
            is_rough = search.fits < 2 or _error_rivals_noise(planner.expected, epsilon)
            is_dear = is_hopeless or len(search.model.support) > MAX_BLOCK_STRINGS
            if not (can_search and is_rough and search.fits < (2 if is_dear else _MOST_NOISY_FITS)):
                is_confirmed = yield from _noise_is_confirmed(search, found, planner.expected)
                if is_confirmed or not can_search:
                    reason = _why_unattainable(search, found, planner)
                    return conclude(experiment, found.state, reason)
                circuits //= 2
            yield from search.refine(min(2 * spent, budget.shots_left / 3), circuits)
            continue

        now = planner.plan(grow=False)
        if can_search and (not is_settled or _is_worth_a_round(planner, plan, now, spent)):
            shots, step = planner.search_shots(plan), _SETTLED_STEP if is_settled else _LARGEST_STEP
            if spare >= _FULL_ROUND and (not is_settled or plan.growth > step):
                shots = min(shots / 3, step * spent)  # a further round will aim the rest better
            yield from search.refine(min(max(shots, spent / 2), 0.7 * budget.shots_left), circuits)
            continue

        now = replace(now, group_shots=now.group_shots * search.shot_margin)
        search.shot_margin = 1.0
        attempt = yield from certify(experiment, found.state, now, search.has_fixed_basis)
        spare = budget.circuits_left - reserved
        can_retry = budget.shots_left >= spent and spare >= _FEWEST_CIRCUITS
        if (
            experiment.is_certified
            or plan.bound > epsilon
            or not (planner.has_circuits and can_retry)
        ):
            break
        search.keep(attempt.axes, attempt.replies)
        yield from search.refine(
            min(spent, budget.shots_left / 3), max(spare // 2, _FEWEST_CIRCUITS)
        )
    return conclude(experiment, found.state, planner.shortfall())


def _is_worth_a_round(planner: Planner, later: Plan, now: Plan, spent: float) -> bool:
    """Whether a longer search and then `later` beats the certificate `now`, wait included."""
    price = now.setting_shots.sum()
    saving = price - later.setting_shots.sum() - planner.search_shots(later)
    falls_short = now.bound > max(1.03 * later.bound, planner.experiment.options.epsilon)
    return bool(later.growth > 1 and (falls_short or saving > _ROUND_PRICE * (spent + price)))


def _error_rivals_noise(expected: ExpectedError, epsilon: float) -> bool:
    negligible = min(epsilon**2 / 3, _NEGLIGIBLE_ERROR)
    negligible = max(negligible, _NEGLIGIBLE_OF_NOISE * expected.leakage_floor)
    return expected.leakage + expected.misfit**2 + expected.unseen > negligible


def _noise_is_confirmed(
    search: Refinement, found: Candidate, expected: ExpectedError
) -> Learner[bool]:
    """Measure the intervals. A first attempt that misses the expected leak settles nothing."""
    experiment, floor = search.experiment, expected.leakage_floor
    harmful = experiment.options.epsilon**2 / 8  # half of all that a certificate can bear
    alike = experiment.attempts_like(found.state)
    if (
        alike
        and experiment.attempts[-1].is_inherited
        and alike[-1].certificate.leakage.low > harmful
    ):
        return True
    attempt = yield from measure_intervals(
        experiment, found.state, search.probe, floor, search.has_fixed_basis
    )
    return len(experiment.attempts) > 1 or not floor > harmful > attempt.certificate.leakage.low


def _why_unattainable(search: Refinement, found: Candidate, planner: Planner) -> str:
    experiment, floor = search.experiment, planner.expected.leakage_floor
    if sparsity_reason := found.sparsity_reason(experiment):
        return sparsity_reason
    if len(search.model.support) > MAX_STRINGS or floor > _DENSE_LEAKAGE:
        return _not_sparse(search)
    is_noisy = floor > experiment.options.epsilon**2 / 20
    if len(found.state.support) > MAX_BLOCK_STRINGS and not planner.has_circuits and not is_noisy:
        return too_mixed(len(found.state.support))
    if not planner.is_attainable and floor > 0 and (is_noisy or planner.has_circuits):
        return noisy(experiment)
    return planner.shortfall()


def _not_sparse(search: Refinement) -> str:
    return not_sparse("the given basis") if search.has_fixed_basis else not_sparse()
