"""The fidelity with a target that was fixed before the records were looked at."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...certificate.assumptions.consistency import likely_cause, lopsided_readout, why_no_bound
from ...certificate.delta import RECORDED, each_of
from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.assembly import Intervals
from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.fidelity.witness import estimates
from ...certificate.voiding import NoState
from ...certificate.witnesses.choice import Round, Witnessing
from ...certificate.witnesses.intervals import basis_leakage, intervals
from ...certificate.witnesses.tolerances import doubted, recorded_threshold
from ...core.intervals import Interval
from ...core.records import Records, by_round, shots_in
from ...core.states.target import Target
from ...readers.records import ParsedRecords
from ...results.verification import VerificationResult
from ...search.output.diagnosis import diagnose, mirror_warning
from ...search.planning.outcome_values import Chooser
from .reasons import verification_reason


def verified(
    ket: Target,
    parsed: ParsedRecords,
    errors: Readout,
    tolerances: Tolerances,
    delta: float,
    may_draw: bool,
) -> tuple[VerificationResult, bool]:
    """The result for a fixed target, and whether the data contradict the assumptions."""
    how = Witnessing(errors, delta, Chooser, may_draw=may_draw)
    rounds = [how.round(ket, together) for together in by_round(parsed)]
    is_journal = parsed.rounds[0] is not None
    limits = partial(intervals, ket, readout=errors, delta=delta, is_journal=is_journal)
    faults = tolerances.errors(errors, RECORDED.of(delta)["readout rates"])
    obstacle, found, is_stale = why_no_bound(parsed, errors), None, False
    if not obstacle:
        with suppress(NoState):
            found = limits(rounds)
    if found is None and faults.excess.any():
        with suppress(NoState):
            leakage = _explained_leakage(ket, parsed, rounds, errors, tolerances, delta)
            found = _with_leakage_estimate(limits(doubted(rounds, faults.of_rates)), leakage)
            is_stale = True
    if found is None:
        obstacle, found = obstacle or likely_cause(parsed, errors), _trivial(rounds)

    own = [each.diagonal for each in rounds if each.diagonal is not None]
    populations, flips, remarks = None, None, []
    if own:
        largest = own[int(shots_in(setting.record for setting in own).argmax())]
        _, outcomes, counts = largest.record
        as_read = replace(ket, support=ket.support ^ largest.flipped)
        populations, flips = diagnose(as_read, [(outcomes, counts, errors)])
        remarks = mirror_warning(ket, [(outcomes ^ largest.flipped, counts, errors)])
    threshold = recorded_threshold(
        ket, rounds, faults, delta, found.fidelity.low, lambda each: limits(each).fidelity.low
    )
    reason = verification_reason(found, rounds, parsed, obstacle, lopsided_readout(parsed, errors))
    result = VerificationResult(
        ket=ket,
        fidelity=found.fidelity,
        leakage=found.leakage,
        entanglement_threshold=threshold,
        delta=delta,
        reason=ket.explained(" ".join([tolerances.stale_reason if is_stale else reason, *remarks])),
        cost=parsed.cost,
        populations=populations,
        flips=flips,
        _assumed=tolerances.stated(errors),
    )
    return result, bool(obstacle)


def _explained_leakage(
    target: Target,
    records: Records,
    rounds: list[Round],
    readout: Readout,
    tolerances: Tolerances,
    delta: float,
) -> float | None:
    """The leakage at the lowest rates allowed, if measured. Raises `NoState` if no rates fit."""
    if why_no_bound(records, replace(readout, tolerance=tolerances.readout)):
        raise NoState
    own, lowest = [each for each in rounds if each.diagonals], tolerances.lowest(readout)
    found = [basis_leakage(target, each, lowest, each_of(len(own), delta)) for each in own]
    return found[-1] if found else None


def _with_leakage_estimate(found: Intervals, leakage: float | None) -> Intervals:
    """With that estimate of the leakage, as far as the limits and the fidelity leave room."""
    if leakage is None:
        return found
    low, _, high = found.leakage
    best = float(np.clip(min(leakage, 1 - found.fidelity.best), low, high))
    return found._replace(leakage=Interval(low, best, high))


def _trivial(rounds: list[Round]) -> Intervals:
    fidelity = float(np.mean(estimates([pair for each in rounds for pair in each.fidelity])))
    return Intervals(Interval(0.0, fidelity, 1.0), Interval(0.0, (1 - fidelity) / 2, 1.0))
