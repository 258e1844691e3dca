"""The fidelity with a pure sparse target, from one round, assuming nothing about the state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.plan import FidelityPlan
from ...certificate.fidelity.planned import (
    FidelityBounds,
    apparent_threshold,
    by_setting,
    counted_bounds,
)
from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.voiding import voided
from ...core.bits import distinct_rows
from ...core.checks import open_interval
from ...core.errors import InvalidValue
from ...core.states.state import overlaps
from ...core.states.target import Target
from ...devices.targets import read_target
from ...results.verification import VerificationResult
from ...runtime.protocol.requests import Learner
from ...search.output.diagnosis import diagnose_pooled
from ...search.planning.fidelity_plan import Allows, plan_fidelity
from ..shared.experiment import Experiment
from ..shared.journalled import Concluded, journalled, stored_result
from ..shared.options import DEFAULT_MAX_CIRCUITS, Options, ReadoutOption, Seed, checked_options

# A calibration shares the one round, so the plan must guess the rates: 2%, or less on many qubits,
# where mitigation is affordable only up to about one misread bit in two shots.
_GUESSED_RATE, _GUESSED_MISREADS = 0.02, 0.5
_USELESS_HALF_WIDTH = 0.25  # a target that the default circuits leave this open is not sparse
_TRIVIAL_HALF_WIDTH = 0.5  # from 0 to 1
_SAME_TARGET = 1e-9  # of infidelity; a search for the basis ends this near on any machine
_CAUSES = {
    "calibration": "the readout is noisier than its calibration was planned for",
    "aliasing": "stray strings pass for the target's in these settings, which depend on seed",
    "pairs": "the state is far from the target, and the plan left out some pairs of strings",
    "tail": "noise fell on the target's lightest strings, whose coherences the plan left out",
}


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
) -> Learner[VerificationResult]:
    """Bound <target|rho|target> in one round, whatever the state rho.

    Args:
        n: The number of qubits.
        target: A pure `SparseState`, a ket of length 2ⁿ, a dict from bitstrings to amplitudes, or
            a circuit. It must be fixed before the data. Only Pauli axes are measured if its basis
            is a Pauli basis.
        precision: Half the width wanted of the interval.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain are not voided.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.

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
    precision = open_interval("precision", precision, 0, 0.5)
    tolerances = Tolerances.checked(readout_tolerance, axis_error)
    planner = _Planner(options, read_target(target, options.n), precision)
    planner.check(has_max_shots=max_shots is not None, has_max_circuits=max_circuits is not None)
    return journalled(_verify(planner, tolerances))


class _Planner:
    """The plan that `precision` calls for, and the one that the limits allow."""

    def __init__(self, options: Options, target: Target, precision: float) -> None:
        self.options, self.target, self.precision = options, target, precision
        self._rng = np.random.default_rng(options.seed)  # a journal keeps the plan itself
        self._readout = Readout.perfect(options.n)
        if isinstance(options.readout, Readout):
            self._readout = options.readout
        elif options.readout is not None:
            rate = min(_GUESSED_RATE, _GUESSED_MISREADS / options.n)
            self._readout = Readout(np.full((options.n, 2), rate), np.ones(2))
        self._circuits = max(options.max_circuits, DEFAULT_MAX_CIRCUITS)
        self.wanted = self.plan(self._circuits)

    def plan(self, circuits: int, allows: Allows = lambda shots: True) -> FidelityPlan:
        goal = self.target, self.precision, self.options.delta, self._readout
        return plan_fidelity(*goal, self._rng, max_circuits=circuits, allows=allows, balances=True)

    def check(self, has_max_shots: bool, has_max_circuits: bool) -> None:
        """Refuse what cannot reach `precision`, unless the user's own limit is what stops it."""
        if self._readout.is_given:  # no limit is to blame for a short calibration
            exact = replace(self.options, readout=Readout(self._readout.rates))
            _Planner(exact, self.target, self.precision).check(has_max_shots, has_max_circuits)
            if self.wanted.half_width < _TRIVIAL_HALF_WIDTH:
                return
            raise InvalidValue(
                "The readout calibration has too few shots to leave any interval on this target. "
                "Calibrate with more, or pass the rates themselves to have them taken as exact."
            )
        strings, reached = len(self.target.support), self.wanted.half_width
        shots = float(self.wanted.setting_shots.sum(dtype=float))
        tolerated = max(_USELESS_HALF_WIDTH * has_max_circuits, self.precision)
        if shots > self.options.max_shots and not has_max_shots and reached <= tolerated:
            raise InvalidValue(
                f"precision={self.precision:g} needs about {_rounded_up(shots)} shots for this "
                f"target{'' if self._readout.is_perfect else ' and readout'}, more than the "
                f"default max_shots={self.options.max_shots:,}. Accept a larger precision, or "
                "pass max_shots: with fewer shots the interval is wider."
            )
        if reached > tolerated:
            problem = f"The target is not sparse enough: with its {strings:,} strings, "
            if strings <= 2 or self.target.slack > self.precision / 2:
                problem = "For this target and readout, "
            outcome = "no useful interval"
            if reached <= _USELESS_HALF_WIDTH:
                outcome = f"about ±{reached:.2g} on a poor state, not precision={self.precision:g}"
            raise InvalidValue(
                f"{problem}{self._circuits:,} circuits would give {outcome}. Verify fewer qubits, "
                "accept a larger precision, or pass max_circuits: with too few the interval is "
                "wider, the more so the further the state is from the target."
            )


def _verify(planner: _Planner, tolerances: Tolerances) -> Learner[VerificationResult]:
    options, precision = planner.options, planner.precision
    # The tolerances choose no shot, so a journal resumes under any.
    experiment = Experiment(verification, options, {"precision": precision})
    budget, wanted = experiment.budget, planner.wanted
    limit = budget.limit_in_the_way(wanted.setting_shots.tolist())
    if taken := (yield from _taken_over(experiment, planner.target)):
        plan, replies = taken
    else:
        plan = planner.plan(budget.circuits_left, budget.allows) if limit else wanted
        plan = FidelityPlan.from_arrays(*experiment.pin(*plan.as_arrays()))
        _check_same(plan.target, planner.target)
        experiment.assumptions.is_balanced = plan.is_balanced
        replies = yield from experiment.measure(
            plan.axes, plan.setting_shots, "verification", calibrate=bool(plan.calibration)
        )

    readout, rows = experiment.readout, [len(reply) for reply in replies]
    assumed = tolerances.stated(readout, plan.is_balanced)
    stored = stored_result(experiment.past)
    if isinstance(stored, VerificationResult) and stored._assumed == assumed:
        raise Concluded(stored, is_stored=True)
    threshold = apparent_threshold(plan, rows, readout, tolerances, options.delta)
    if isinstance(stored, VerificationResult):
        revised = replace(stored, entanglement_threshold=threshold, _assumed=assumed)
        raise Concluded(revised, is_stored=True)

    tallies = [distinct_rows(reply) for reply in replies]
    bounds = counted_bounds(plan, tallies, readout, options.delta, tolerances.readout)
    experiment.assumptions.report(bounds.contradiction)
    if "stale" in bounds.systematic:
        reason = tolerances.stale_reason
    elif bounds.fidelity.high - bounds.fidelity.low <= 2 * precision:
        reason = f"Fresh copies put the fidelity within precision={precision:g}."
    elif experiment.readout.is_given and bounds.systematic["calibration"] > precision / 2:
        reason = (
            f"The interval holds, but is wider than precision={precision:g}, because the readout "
            "calibration has too few shots. Calibrate with more, or pass the rates themselves to "
            "have them taken as exact."
        )
    elif limit or (wanted.half_width > precision and not experiment.readout.is_given):
        limit = limit or "max_circuits"
        reason = (
            f"The budget {limit}={getattr(budget, limit):,} is too small for {_needs(planner)}."
        )
    else:
        reason = _too_noisy(bounds, plan, replies, precision)
    basis = by_setting(plan, tallies, experiment.readout)[0]
    populations, flips = diagnose_pooled(plan.target, basis)
    result = VerificationResult(
        ket=plan.target,
        fidelity=bounds.fidelity,
        leakage=bounds.leakage,
        entanglement_threshold=threshold,
        delta=options.delta,
        reason=planner.target.explained(reason),
        cost=budget.cost,
        precision=precision,
        populations=populations,
        flips=flips,
        _assumed=assumed,
    )
    return voided(result, experiment.assumptions.reason)


def _taken_over(
    experiment: Experiment, target: Target
) -> Learner[tuple[FidelityPlan, list[np.ndarray]] | None]:
    """The plan and the replies of a round that is finished, or that another release began."""
    past = experiment.past
    if past is None:
        return None
    rounds = [step.value for step in past.steps if step.kind == "round"]
    if isinstance(stored := stored_result(past), VerificationResult):
        _check_same(stored.ket, target)
    elif not rounds:
        experiment.resume()
        return None
    pins = [step.value for step in past.steps if step.kind == "pin" and len(step.value) > 1]
    plan = FidelityPlan.from_arrays(*pins[-1])
    _check_same(plan.target, target)
    replies = []
    for round_ in rounds[:1]:  # a run that could pay for no shot has none
        replies = yield from experiment.budget.spend(round_)
    size, nothing = plan.copies.sum(), np.zeros((0, experiment.n), np.uint8)
    if plan.calibration:
        experiment.readout = Readout.calibrated(*[*replies[size:], nothing, nothing][:2])
    replies = [*replies, *[nothing] * size][:size]
    experiment.assumptions.is_balanced = plan.is_balanced
    experiment.assumptions.see(plan.axes, replies, experiment.readout)
    return plan, replies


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


def _needs(planner: _Planner) -> str:
    wanted, advice = planner.wanted.setting_shots, "raise it"
    if planner.wanted.half_width <= planner.precision:
        advice = f"allow {_rounded_up(wanted.sum(dtype=float))} shots and {len(wanted):,} circuits"
    return f"precision={planner.precision:g}; {advice}, or accept a larger precision"


def _too_noisy(
    bounds: FidelityBounds, plan: FidelityPlan, replies: Sequence[np.ndarray], precision: float
) -> str:
    half_width, parts = (bounds.fidelity.high - bounds.fidelity.low) / 2, bounds.systematic
    returned = sum(map(len, replies)) / plan.shots.sum()
    cause = "the state is noisier than the plan allowed for"
    if returned < 1:
        cause = f"only {returned:.0%} of the shots came back"
    elif max(parts.values()) > half_width - precision:
        cause = _CAUSES[max(parts, key=lambda name: parts[name])]
    elif plan.calibration:
        cause = "the state or the readout is noisier than the plan allowed for"
    return (
        f"The interval holds, but is wider than precision={precision:g}, because {cause}. "
        f"Asking for precision={0.9 * precision**2 / half_width:.2g} should give that width."
    )


def _rounded_up(shots: float) -> str:
    step = 10 ** max(int(np.log10(shots)) - 1, 0)
    return f"{int(np.ceil(shots / step)) * step:,}"
