"""`postselect` on records: the shots that pass the flags, and the chance that they do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..certificate.delta import part_for_acceptance
from ..certificate.fidelity.biseparable import entanglement_threshold
from ..certificate.holdout.split import by_round
from ..certificate.postselection import Flags, acceptance, uneven_acceptance
from ..certificate.voiding import voided
from ..core.checks import quote
from ..core.errors import InvalidValue
from ..core.intervals import Assumptions, Interval
from ..core.records import Record
from ..core.states.basis import TOLERANCE
from ..core.states.target import Target
from ..learners.verification.reasons import never_passed
from ..readers.records import ParsedRecords
from ..results.verification import VerificationResult
from .record_arguments import cost_of


class Postselected(NamedTuple):
    flags: Flags
    every: ParsedRecords  # as they were given
    flagged: ParsedRecords  # those that read all the flags in Z, with each flag's bit along +Z

    @classmethod
    def of(cls, records: ParsedRecords, flags: Flags) -> "Postselected":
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
        return cls(flags, records, _in_place_of(records, found))

    def accepted(self) -> ParsedRecords | None:
        """The shots that pass, on the target's qubits. None if there are none."""
        found, flags = {}, self.flags
        for index, (axes, outcomes, counts) in enumerate(self.flagged):
            if (passes := flags.passes(outcomes)).any():
                found[index] = Record(axes[flags.others], flags.accepted(outcomes), counts[passes])
        return _in_place_of(self.flagged, found) if found else None

    def unverified(self, target: Target, assumed: Assumptions) -> VerificationResult:
        """The result when no shot passes. `completed` gives it its delta."""
        unknown = Interval(0.0, 0.5, 1.0)
        return VerificationResult(
            ket=target,
            fidelity=unknown,
            leakage=unknown,
            entanglement_threshold=entanglement_threshold(target),
            delta=1.0,
            reason=never_passed(sum(record.counts.sum() for record in self.flagged)),
            cost=cost_of(self.every),
            _assumed=assumed,
        )

    def completed(self, result: VerificationResult, delta: float) -> VerificationResult:
        """With the acceptance and the cost of all the shots. Uneven acceptance voids it."""
        rounds = [np.array([self._tally(r) for r in each]) for each in by_round(self.flagged)]
        # A journal's later rounds may have been sized by how many shots had passed before.
        is_journal = self.flagged.rounds[0] is not None
        intervals = (
            acceptance(passed, shots, part_for_acceptance(delta, index if is_journal else None))
            for index, (passed, shots) in enumerate(tallies.sum(0) for tallies in rounds)
        )
        reason = result.reason
        if unused := len(self.every) - len(self.flagged):
            reason += f" Left out, since they measure a flag off Z: {unused:,} of the records."
        narrowest = min(intervals, key=lambda interval: interval.high - interval.low)
        cost, clause = cost_of(self.every), uneven_acceptance(np.vstack(rounds).tolist())
        result = replace(result, acceptance=narrowest, delta=delta, cost=cost, reason=reason)
        return voided(result, clause and f"No bound holds, because {clause}.")

    def _tally(self, record: Record) -> tuple[float, float]:
        return record.counts[self.flags.passes(record.outcomes)].sum(), record.counts.sum()


def _in_place_of(records: ParsedRecords, found: dict[int, Record]) -> ParsedRecords:
    """The `found` records, each with the round and the place of the one at its index."""
    places = [records.places[index] for index in found] if records.places else ()
    rounds = [records.rounds[index] for index in found]
    return ParsedRecords(list(found.values()), rounds, records.bit_order, places)
