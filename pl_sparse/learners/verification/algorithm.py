"""The fidelity with a pure sparse target, assuming nothing about the state."""

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.postselection import Flags
from ...certificate.voiding import voided
from ...core.checks import open_interval
from ...core.errors import warn
from ...devices.targets import read_target
from ...results.verification import VerificationResult
from ...runtime.protocol.requests import Learner, Round
from ...search.output.diagnosis import mirror_warning
from ...search.turns.phase_settings import Settings
from ...search.turns.turn import UpTo, checked_up_to
from ..shared.experiment import Experiment
from ..shared.journalled import Concluded, journalled, stored_result
from ..shared.options import ReadoutOption, Seed, checked_options
from .attempt import STAGE, Attempt, pinned_plan, plan_to_pin
from .bill import Rounds, extreme_rounds
from .goal import Goal, checked_at_least, rounds_allowed
from .pilot import PAULI_TILTS, STAGES, Pilot, check_same
from .planner import Planner
from .reasons import reason_for
from .schedule import Schedule
from .source import Source
from .turned_result import with_correction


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
    up_to: UpTo = None,
) -> Learner[VerificationResult]:
    """Bound the fidelity ⟨target|ρ|target⟩, whatever the state ρ.

    This is the learner behind `verify`.

    Args:
        n: The number of qubits, flags included.
        target: A pure `SparseState`, a ket of length 2ⁿ, a dict from bitstrings to amplitudes, or
            a circuit. It must be fixed before the data. Only Pauli axes are measured if its basis
            is a Pauli basis, unless `up_to` rotates it.
        postselect: The bit that each flag qubit must read in Z, by its index. The target lives on
            the other qubits, and `readout` covers them all.

    The other arguments are those of `verify`.

    Returns:
        A generator for `run`, which ends with a `VerificationResult`.

    Raises:
        SparseError: An argument is unusable, or the target is not pure or not sparse, or it needs
            more than the default `max_shots` or `max_circuits` and that limit was not given.
    """
    planner = _planner(
        n=n,
        target=target,
        precision=precision,
        delta=delta,
        max_shots=max_shots,
        max_circuits=max_circuits,
        readout=readout,
        seed=seed,
        readout_tolerance=readout_tolerance,
        axis_error=axis_error,
        postselect=postselect,
        at_least=at_least,
        max_rounds=max_rounds,
        up_to=up_to,
    )
    planner.check()
    if up_to == "rotations" and planner.target.needs_pauli_axes:
        warn(PAULI_TILTS)
    return journalled(_verify(planner))


def bill_range(
    n: int, options: Mapping[str, Any], rehearsed: Sequence[Round]
) -> tuple[Rounds, Rounds] | None:
    """The cheapest and the dearest run with these options, given the rounds of a rehearsal."""
    call = inspect.signature(verification).bind(n, **options)
    call.apply_defaults()
    return extreme_rounds(_planner(**call.arguments), rehearsed)


def _planner(**given: Any) -> Planner:
    """From the arguments of `verification`, which it checks."""
    shared = ("n", "delta", "max_shots", "max_circuits", "readout", "seed")
    options = checked_options(epsilon=1.0, **{name: given[name] for name in shared})
    up_to = checked_up_to(given["up_to"])
    flags = Flags.checked(given["postselect"], range(options.n))
    at_least = checked_at_least(given["at_least"])
    goal = Goal(
        options=options,
        precision=open_interval("precision", given["precision"], 0, 0.5),
        tolerances=Tolerances.checked(given["readout_tolerance"], given["axis_error"]),
        flags=flags,
        at_least=at_least,
        max_rounds=rounds_allowed(given["max_rounds"], flags, at_least, len(STAGES[up_to])),
        up_to=up_to,
        has_max_shots=given["max_shots"] is not None,
        has_max_circuits=given["max_circuits"] is not None,
    )
    return Planner(goal, read_target(given["target"], options.n, flags=flags))


def _verify(planner: Planner) -> Learner[VerificationResult]:
    goal = planner.goal
    experiment = Experiment(verification, goal.options, goal.declared())
    source = Source(experiment, goal.flags)
    pilot = Pilot(planner, source)
    schedule = Schedule(_for_turn(planner, pilot), source)
    stored = stored_result(experiment.past)
    if isinstance(stored, VerificationResult):
        check_same(stored.ket, schedule.planner.target)
    if experiment.past:
        yield from _take_over(schedule)
    if isinstance(stored, VerificationResult):
        raise Concluded(_revised(stored, schedule), is_stored=True)
    if experiment.past and not schedule.is_over:
        experiment.resume()

    if goal.up_to and not schedule.attempts:
        yield from pilot.run()
        schedule = Schedule(_for_turn(planner, pilot), source)
    while not schedule.is_over and (chosen := schedule.next_round()):
        probes = Settings(*experiment.pin(*schedule.probes_beside(chosen.plan)))
        plan, part = pinned_plan(experiment.pin(*plan_to_pin(*chosen)))
        check_same(plan.target, schedule.planner.target)
        experiment.assumptions.is_balanced |= plan.is_balanced
        axes = np.concatenate([plan.axes, probes.axes])
        shots = np.insert(plan.setting_shots, plan.copies.sum(), probes.shots)
        measured = yield from source.measure(axes, shots, STAGE, bool(plan.calibration))
        schedule.attempts.append(Attempt(goal, plan, part, measured))
    return _result(schedule, pilot)


def _for_turn(planner: Planner, pilot: Pilot) -> Planner:
    return planner if pilot.turn.is_none else Planner(planner.goal, pilot.turn.turned)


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
            check_same(plan.target, schedule.planner.target)
            source.experiment.assumptions.is_balanced |= plan.is_balanced
            schedule.note_limit()
            measured = yield from source.take_over(step.value, plan.axes, bool(plan.calibration))
            schedule.attempts.append(Attempt(schedule.goal, plan, part, measured))


def _result(schedule: Schedule, pilot: Pilot) -> VerificationResult:
    goal, attempt, checks = schedule.goal, schedule.best, schedule.source.experiment.assumptions
    checks.report(attempt.bounds.contradiction)
    populations, flips = attempt.diagnosis
    remarks = [*pilot.remarks(), *mirror_warning(attempt.plan.target, attempt.in_basis)]
    result = VerificationResult(
        ket=replace(attempt.plan.target, wires=goal.flags.target_wires),
        fidelity=attempt.bounds.fidelity,
        leakage=attempt.bounds.leakage,
        entanglement_threshold=attempt.threshold,
        delta=goal.options.delta,
        reason=schedule.planner.target.explained(" ".join([reason_for(schedule), *remarks])),
        cost=schedule.source.budget.cost,
        precision=goal.precision,
        populations=populations,
        flips=flips,
        phase_loss=pilot.phase_loss
        if goal.up_to
        else schedule.probes.phase_loss(schedule.attempts),
        acceptance=attempt.acceptance,
        _at_least=goal.at_least,
        _assumed=attempt.assumed,
    )
    return voided(with_correction(result, pilot.turn, goal.up_to), checks.reason)


def _revised(stored: VerificationResult, schedule: Schedule) -> VerificationResult:
    """A journal's result, with the threshold for today's tolerances."""
    stored, attempts = stored._labelled(schedule.goal.flags.target_wires), schedule.attempts
    if not attempts or any(stored._assumed == attempt.assumed for attempt in attempts):
        return stored
    # The journal does not say which round it reports, so the highest threshold is the safe one.
    threshold = max(attempt.threshold for attempt in attempts)
    assumed = (schedule.best if attempts[1:] else attempts[0]).assumed
    return replace(stored, entanglement_threshold=threshold, _assumed=assumed)
