"""`postselect` on records: the shots that pass the flags, and the chance that they do."""

from dataclasses import replace

import numpy as np

from ...certificate.assumptions.acceptance import uneven_acceptance
from ...certificate.delta import POSTSELECTED, part_for_acceptance
from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.biseparable import entanglement_threshold
from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.postselection import Flags, acceptance
from ...certificate.voiding import voided
from ...core.checks import quote
from ...core.errors import InvalidValue
from ...core.intervals import Assumptions, Interval
from ...core.records import Record, by_round
from ...core.states.basis import TOLERANCE
from ...core.states.target import Target
from ...readers.records import ParsedRecords
from ...results.verification import VerificationResult
from ...search.turns.turn import Turn, UpTo
from ..verification.reasons import never_passed
from ..verification.turned_result import with_correction
from .turns import verified_up_to


def verified_given_flags(
    flags: Flags,
    up_to: UpTo,
    ket: Target,
    records: ParsedRecords,
    readout: Readout,
    tolerances: Tolerances,
    delta: float,
) -> VerificationResult:
    """The state's bounds come from the shots that pass. Uneven acceptance voids them."""
    flagged, readout = _with_flags_in_z(records, flags), flags.target_readout(readout)
    if (accepted := _accepted(flagged, flags)) is None:
        result = _unverified(ket, flagged, tolerances.stated(readout))
        result = with_correction(result, Turn.none(ket), up_to)
    else:
        part = POSTSELECTED.of(delta)["state"]
        result = verified_up_to(up_to, ket, accepted, readout, tolerances, part)
    reason = result.reason
    if unused := len(records) - len(flagged):
        reason += f" Left out, since they measure a flag off Z: {unused:,} of the records."
    chance, clause = _acceptance(flagged, flags, delta)
    result = replace(result, acceptance=chance, delta=delta, cost=records.cost, reason=reason)
    return voided(result, clause and f"No bound holds, because {clause}.")


def _with_flags_in_z(records: ParsedRecords, flags: Flags) -> ParsedRecords:
    """The records that read all the flags in Z, with each flag's bit along +Z."""
    found = {}
    for index, (axes, outcomes, counts) in enumerate(records):
        if np.abs(axes[flags.places, :2]).max() < TOLERANCE:
            against = np.zeros(len(axes), bool)
            against[flags.places] = axes[flags.places, 2] < 0
            found[index] = Record(axes, outcomes ^ against, counts)
    if not found:
        wires = [flags.wires[place] for place in flags.places]
        raise InvalidValue(
            f"postselect names the flags {quote(wires)}, but no record measures them all in Z. "
            "Give each flag the letter Z in every basis."
        )
    return _in_place_of(records, found)


def _accepted(flagged: ParsedRecords, flags: Flags) -> ParsedRecords | None:
    """The shots that pass, on the target's qubits. None if there are none."""
    found = {}
    for index, (axes, outcomes, counts) in enumerate(flagged):
        if (passes := flags.passes(outcomes)).any():
            found[index] = Record(axes[flags.others], flags.accepted(outcomes), counts[passes])
    return _in_place_of(flagged, found) if found else None


def _unverified(target: Target, flagged: ParsedRecords, assumed: Assumptions) -> VerificationResult:
    """The result when no shot passes. The caller gives it its delta."""
    unknown = Interval(0.0, 0.5, 1.0)
    return VerificationResult(
        ket=target,
        fidelity=unknown,
        leakage=unknown,
        entanglement_threshold=entanglement_threshold(target),
        delta=1.0,
        reason=never_passed(flagged.cost.shots),
        cost=flagged.cost,
        _assumed=assumed,
    )


def _acceptance(flagged: ParsedRecords, flags: Flags, delta: float) -> tuple[Interval, str]:
    """The chance that a shot passes, and a clause if that chance differs between settings."""

    def tally(record: Record) -> tuple[float, float]:
        return record.counts[flags.passes(record.outcomes)].sum(), record.counts.sum()

    rounds = [np.array(list(map(tally, each))) for each in by_round(flagged)]
    # A journal's later rounds may have been sized by how many shots had passed before.
    is_journal = flagged.rounds[0] is not None
    intervals = (
        acceptance(passed, shots, part_for_acceptance(delta, index if is_journal else None))
        for index, (passed, shots) in enumerate(tallies.sum(0) for tallies in rounds)
    )
    narrowest = min(intervals, key=lambda interval: interval.high - interval.low)
    return narrowest, uneven_acceptance(np.vstack(rounds).tolist())


def _in_place_of(records: ParsedRecords, found: dict[int, Record]) -> ParsedRecords:
    """The `found` records, each with the round and the place of the one at its index."""
    places = [records.places[index] for index in found] if records.places else ()
    rounds = [records.rounds[index] for index in found]
    return ParsedRecords(list(found.values()), rounds, records.bit_order, places)
