"""Why a verification stopped, and what to try if its interval is wider than was asked."""

from .attempt import Attempt
from .planner import rounded_up
from .schedule import Schedule

_CAUSES = {
    "calibration": "the readout is noisier than its calibration was planned for",
    "aliasing": (
        "these settings, which depend on seed, cannot tell some strings outside the target from "
        "its coherence"
    ),
    "pairs": "the state is far from the target, and the plan left out some pairs of strings",
    "tail": "noise fell on the target's lightest strings, whose coherences the plan left out",
}


def never_passed(shots: float) -> str:
    return (
        f"The flags passed in none of {shots:,.0f} shots, so there is no state to verify. Check "
        "the wires and the bits in postselect."
    )


def reason_for(schedule: Schedule) -> str:
    goal, source, attempt = schedule.goal, schedule.source, schedule.best
    if source.never_passes:
        return never_passed(source.returned)
    if "stale" in attempt.bounds.systematic:
        return goal.tolerances.stale_reason
    if goal.at_least is None:
        return _of_width(schedule, attempt)
    if attempt.is_decisive:
        side = "above" if attempt.bounds.fidelity.low > goal.at_least else "below"
        return f"Fresh copies put the fidelity {side} at_least={goal.at_least:g}."
    return f"{_of_width(schedule, attempt)} The interval holds at_least={goal.at_least:g}."


def _of_width(schedule: Schedule, attempt: Attempt) -> str:
    source, precision = schedule.source, schedule.goal.precision
    is_given = attempt.measured.readout.is_given
    if attempt.half_width <= precision:
        return f"Fresh copies put the fidelity within precision={precision:g}."
    if is_given and attempt.bounds.systematic["calibration"] > precision / 2:
        return (
            f"The interval holds, but is wider than precision={precision:g}, because the readout "
            "calibration has too few shots. Calibrate with more, or pass the rates themselves to "
            "have them taken as exact."
        )
    if schedule.limit or (schedule.planner.wanted.half_width > precision and not is_given):
        limit = schedule.limit or "max_circuits"
        passing = ""
        if source.flags and source.returned:
            passing = f" The flags passed in {source.passed:,} of {source.returned:,} shots."
        return (
            f"The budget {limit}={getattr(source.budget, limit):,} is too small for "
            f"precision={precision:g}; {_needs(schedule)}, or accept a larger precision.{passing}"
        )
    return _too_noisy(attempt)


def _needs(schedule: Schedule) -> str:
    wanted = schedule.planner.wanted
    if wanted.half_width > schedule.goal.precision:
        return "raise it"
    shots, circuits = float(sum(schedule.to_ask(wanted))), len(wanted.setting_shots)
    for earlier in schedule.source.rounds:
        if earlier is not schedule.attempts[-1].measured or schedule.is_unaffordable:
            shots, circuits = shots + earlier.asked, circuits + len(earlier.axes)
    return f"allow {rounded_up(shots)} shots and {circuits:,} circuits"


def _too_noisy(attempt: Attempt) -> str:
    plan, measured, precision = attempt.plan, attempt.measured, attempt.goal.precision
    half_width, parts = attempt.half_width, attempt.bounds.systematic
    returned = sum(measured.returned) / max(measured.asked, 1)
    cause = "the state is noisier than the plan allowed for"
    if measured.passed < plan.shots.sum() and returned < 1:
        cause = f"only {returned:.0%} of the shots came back"
    elif measured.passed < plan.shots.sum() and attempt.goal.flags:
        cause = f"only {measured.passed / measured.asked:.1%} of the shots passed the flags"
    elif max(parts.values()) > half_width - precision:
        cause = _CAUSES[max(parts, key=lambda name: parts[name])]
    elif plan.calibration:
        cause = "the state or the readout is noisier than the plan allowed for"
    return (
        f"The interval holds, but is wider than precision={precision:g}, because {cause}. "
        f"Asking for precision={0.9 * precision**2 / half_width:.2g} should give that width."
    )
