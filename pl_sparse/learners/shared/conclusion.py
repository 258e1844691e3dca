"""A run's result, and the sentence that says why it stopped."""

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...certificate.state.block import no_certificate
from ...certificate.voiding import voided
from ...core.states.state import SparseState
from ...results.kinds import Result
from .experiment import Experiment

_USED_UP = 0.05  # of the shots spent; with fewer left, the limit has sized the last round


def conclude(experiment: Experiment, fallback: SparseState, reason: str = "") -> Result:
    """The best certified candidate, or else `fallback` with the trivial bound.

    `reason` is for a run that fell short. Without one, the budget is taken to have ended it. Data
    that contradict the assumptions void every bound, those of earlier attempts too.
    """
    options, best = experiment.options, experiment.best
    if best is None:
        state, found = fallback, no_certificate(0.0, np.linalg.eigvalsh(fallback.matrix)[-1])
    else:
        state, found = best.state, best.certificate
    if experiment.is_certified:
        reason = f"Fresh copies put the trace norm of the error within epsilon={options.epsilon:g}."
    elif not options.certify:
        reason = reason or (
            "With certify=False the shots all went to the estimate; pass certify=True for a bound."
        )
    result = Result(
        state=state,
        error_bound=found.error_bound,
        epsilon=options.epsilon,
        delta=options.delta,
        reason=reason or out_of_budget(experiment),
        leakage=found.leakage,
        fidelity=found.fidelity,
        cost=experiment.budget.cost,
        method=experiment.method,
        history=tuple(experiment.history),
        _assumed=experiment.readout.assumed,
    )
    return voided(result, experiment.assumptions.reason)


def out_of_budget(
    experiment: Experiment, shots_needed: int | None = None, limit: str | None = None
) -> str:
    options, budget = experiment.options, experiment.budget
    if reason := _short_calibration(experiment):
        return reason
    limit = limit or _nearest_limit(experiment)
    cap, advice = getattr(budget, limit), "raise it"
    if shots_needed and limit != "max_circuits":
        per_shot = 1 if limit == "max_shots" else budget.price / max(budget.cost.shots, 1)
        total = max((budget.cost.shots + shots_needed) * per_shot, 1.3 * cap)
        advice += f" to about {float(f'{total:.2g}'):,.15g}"
    return (
        f"The budget {limit}={cap:,} is too small for epsilon={options.epsilon:g}; {advice}, or "
        "accept a larger epsilon."
    )


def _nearest_limit(experiment: Experiment) -> str:
    """The option that cut a round short, or else the one that is closest to being reached."""
    budget = experiment.budget
    if budget.tightest_limit:
        return budget.tightest_limit
    unspent = experiment.options.max_shots - budget.cost.shots
    if budget.shots_left < unspent and budget.circuits_left > 99:
        return "max_price"
    return "max_circuits" if budget.circuits_left < 8 else "max_shots"


def _short_calibration(experiment: Experiment, leakage: float = 0.0) -> str:
    """The reason, if given counts take half of epsilon and outweigh the `leakage` seen."""
    options, readout = experiment.options, experiment.readout
    bias = readout.bias(options.delta) if readout.is_given else 0.0
    # In a state's bound, uncertain leakage stands under a root.
    floor = min(bias if experiment.method == "selected_entries" else (2 * bias) ** 0.5, 2.0)
    if floor <= options.epsilon / 2 or bias < leakage:
        return ""
    return (
        f"The calibration counts alone leave {floor:.2g} or more in the bound, which no shot of "
        f"the run can lower; for epsilon={options.epsilon:g}, calibrate with more shots, or pass "
        'readout="calibrate".'
    )


def noisy(experiment: Experiment) -> str:
    leakage = experiment.attempts[-1].certificate.leakage.best
    if reason := _short_calibration(experiment, leakage):
        return reason
    advice = "if readout errors cause it, pass readout"
    if not experiment.readout.is_perfect:
        advice = "only a cleaner preparation can lower the bound"
    reason = (
        f"The state is noisy or only roughly sparse, with {leakage:.1%} of its weight outside the "
        f"support, so this is its sparse part; report the leakage and fidelity intervals, use "
        f"ps.verify for the fidelity with the state that you meant to make, and {advice}."
    )
    budget, limit = experiment.budget, _nearest_limit(experiment)
    if budget.shots_left < _USED_UP * budget.cost.shots:
        cap = f"{limit}={getattr(budget, limit):,}"
        reason += f" The run used up {cap}, and a higher limit would narrow the intervals."
    return reason


def too_mixed(strings: int) -> str:
    return (
        f"The state has {strings:,} strings, and past {MAX_BLOCK_STRINGS} only a pure one read "
        "without mitigation can be certified; report the leakage and fidelity intervals, or learn "
        "fewer wires."
    )


def not_sparse(where: str = "any product basis found") -> str:
    return (
        f"The state is not sparse in {where}, so this is only its heaviest part; learn fewer "
        "wires, or check the preparation."
    )


def too_few_entries(sparsity: int, strings: int, entries: int) -> str:
    """A clause, for data that show more entries than `sparsity` allows."""
    if strings <= sparsity:
        return (
            f"sparsity={sparsity} looks like a number of amplitudes, but it counts density-matrix "
            f"entries, and the data show {entries} on {strings} strings; pass sparsity={entries}"
        )
    return (
        f"the data show {entries} density-matrix entries on {strings} strings, more than "
        f"sparsity={sparsity} allows; raise sparsity, which counts entries and not amplitudes"
    )


def sentence(clauses: list[str]) -> str:
    """The clauses, joined. One that opens with an option, as in `sparsity=2`, keeps its case."""
    text = "; ".join(clauses)
    first = text[0] if "=" in text.partition(" ")[0] else text[0].upper()
    return f"{first}{text[1:]}."
