"""The fidelity with a pure sparse target, assuming nothing about the state."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.postselection import Flags
from ...certificate.voiding import voided
from ...core.checks import open_interval
from ...core.errors import InvalidValue
from ...core.states.state import overlaps
from ...core.states.target import Target
from ...devices.targets import read_target
from ...results.verification import VerificationResult
from ...runtime.protocol.requests import Learner
from ..shared.experiment import Experiment
from ..shared.journalled import Concluded, journalled, stored_result
from ..shared.options import ReadoutOption, Seed, checked_options
from .attempt import STAGE, Attempt, pinned_plan, plan_to_pin
from .goal import Goal, checked_at_least, rounds_allowed
from .planner import Planner
from .reasons import reason_for
from .schedule import Schedule
from .source import Source

_SAME_TARGET = 1e-9  # of infidelity; a search for the basis ends this near on any machine


def verification(
    n: int,
    *,
    target: object,
    precision: float = 0.02,
    delta: float = 0.05,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    readout: ReadoutOption = None,
    seed: Seed = None,
    readout_tolerance: float = 0.1,
    axis_error: float = 0.0,
    postselect: Mapping[Hashable, int] | None = None,
    at_least: float | None = None,
    max_rounds: int | None = None,
) -> Learner[VerificationResult]:
    """Bound <target|rho|target>, whatever the state rho. By default that takes one round.

    Args:
        n: The number of qubits, flags included.
        target: A pure `SparseState`, a ket of length 2ⁿ, a dict from bitstrings to amplitudes, or
            a circuit. It must be fixed before the data. Only Pauli axes are measured if its basis
            is a Pauli basis.
        precision: Half the width wanted of the interval.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain are not voided.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.
        postselect: The bit that each flag qubit must read in Z, by its index. The target lives on
            the other qubits, and `readout` covers them all.
        at_least: Stop as soon as the fidelity is shown to be above or below this number.
        max_rounds: The rounds allowed: by default 3 with `at_least`, 2 with `postselect`, and else
            1. Spare rounds fit the plan to the state at hand, and save shots.

    `adaptive` describes the other options.

    Raises:
        SparseError: The target is not pure or not sparse, or it needs more than the default
            `max_shots` or `max_circuits` and that limit was not given.
    """
    options = checked_options(
        n,
        epsilon=1.0,
        delta=delta,
        max_shots=max_shots,
        max_circuits=max_circuits,
        readout=readout,
        seed=seed,
    )
    flags, at_least = Flags.checked(postselect, range(options.n)), checked_at_least(at_least)
    goal = Goal(
        options=options,
        precision=open_interval("precision", precision, 0, 0.5),
        tolerances=Tolerances.checked(readout_tolerance, axis_error),
        flags=flags,
        at_least=at_least,
        max_rounds=rounds_allowed(max_rounds, flags, at_least),
        has_max_shots=max_shots is not None,
        has_max_circuits=max_circuits is not None,
    )
    planner = Planner(goal, read_target(target, len(flags.others)))
    planner.check()
    return journalled(_verify(planner))


def _verify(planner: Planner) -> Learner[VerificationResult]:
    goal = planner.goal
    experiment = Experiment(verification, goal.options, goal.declared())
    source = Source(experiment, goal.flags)
    schedule = Schedule(planner, source)
    stored = stored_result(experiment.past)
    if isinstance(stored, VerificationResult):
        _check_same(stored.ket, planner.target)
    if experiment.past:
        yield from _take_over(schedule)
    if isinstance(stored, VerificationResult):
        raise Concluded(_revised(stored, schedule), is_stored=True)
    if experiment.past and not schedule.is_over:
        experiment.resume()

    # A pilot that chooses another target belongs here, if there is no attempt yet. It measures
    # with `source.measure`, finds a journal's rounds in `source.rounds`, and ends by giving
    # `schedule` a `Planner` for its target.
    while not schedule.is_over and (chosen := schedule.next_round()):
        plan, part = pinned_plan(experiment.pin(*plan_to_pin(*chosen)))
        _check_same(plan.target, schedule.planner.target)
        experiment.assumptions.is_balanced |= plan.is_balanced
        shots, calibrates = plan.setting_shots, bool(plan.calibration)
        measured = yield from source.measure(plan.axes, shots, STAGE, calibrates)
        schedule.attempts.append(Attempt(goal, plan, part, measured))
    return _result(schedule)


def _take_over(schedule: Schedule) -> Learner[None]:
    """Read the rounds of a run that is finished, or that another release began."""
    source, pinned = schedule.source, ()
    past = source.experiment.past
    for step in past.steps if past else ():
        if step.kind == "pin":
            pinned = step.value
        elif step.kind == "round" and step.value.stage != STAGE:
            yield from source.take_over(step.value)
        elif step.kind == "round":
            plan, part = pinned_plan(pinned)
            _check_same(plan.target, schedule.planner.target)
            source.experiment.assumptions.is_balanced |= plan.is_balanced
            schedule.note_limit()
            measured = yield from source.take_over(step.value, plan.axes, bool(plan.calibration))
            schedule.attempts.append(Attempt(schedule.goal, plan, part, measured))


def _result(schedule: Schedule) -> VerificationResult:
    goal, attempt, checks = schedule.goal, schedule.best, schedule.source.experiment.assumptions
    checks.report(attempt.bounds.contradiction)
    populations, flips = attempt.diagnosis
    result = VerificationResult(
        ket=replace(attempt.plan.target, wires=goal.flags.target_wires),
        fidelity=attempt.bounds.fidelity,
        leakage=attempt.bounds.leakage,
        entanglement_threshold=attempt.threshold,
        delta=goal.options.delta,
        reason=schedule.planner.target.explained(reason_for(schedule)),
        cost=schedule.source.budget.cost,
        precision=goal.precision,
        populations=populations,
        flips=flips,
        acceptance=attempt.acceptance,
        _at_least=goal.at_least,
        _assumed=attempt.assumed,
    )
    return voided(result, checks.reason)


def _revised(stored: VerificationResult, schedule: Schedule) -> VerificationResult:
    """A journal's result, with the threshold for today's tolerances."""
    stored, attempts = stored._labelled(schedule.goal.flags.target_wires), schedule.attempts
    if not attempts or any(stored._assumed == attempt.assumed for attempt in attempts):
        return stored
    # The journal does not say which round it reports, so the highest threshold is the safe one.
    threshold = max(attempt.threshold for attempt in attempts)
    assumed = (schedule.best if attempts[1:] else attempts[0]).assumed
    return replace(stored, entanglement_threshold=threshold, _assumed=assumed)


def _check_same(stored: Target, given: Target) -> None:
    """Compare states, not bases: the search for one may end elsewhere on another machine."""
    table = overlaps(stored.basis.unitaries, stored.support, given.basis.unitaries, given.support)
    fidelity = abs(stored.amplitudes.conj() @ table @ given.amplitudes) ** 2
    if fidelity < 1 - _SAME_TARGET:
        raise InvalidValue(
            f"The journal belongs to a run with another target, whose fidelity with this one is "
            f"{fidelity:.9g}. A target is fixed before the data: repeat the original call, or "
            "choose a new path."
        )
