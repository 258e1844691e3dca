"""`verify_records`: the fidelity with a target, from data that were already taken."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..certificate.biseparable import entanglement_threshold
from ..certificate.recorded.claims import NoState
from ..certificate.recorded.consistency import likely_cause, lopsided_readout, why_no_bound
from ..certificate.recorded.holdout import by_round, shots_in
from ..certificate.recorded.intervals import Intervals, estimates, intervals
from ..certificate.recorded.rounds import Round, Witnessing
from ..checks import open_interval
from ..reading.calibration import GivenReadout
from ..reading.sources import UNSTATED_ORDER
from ..results.kinds import Interval
from ..results.verification import VerificationResult
from ..search.diagnosis import diagnose
from ..search.outcome_values import Chooser
from ..search.targets import checked_target
from .arguments import checked_qubits, cost_of
from .reasons import verification_reason
from .records import parse_records


def verify_records(
    records: object,
    *,
    target: object,
    delta: float = 0.05,
    readout: GivenReadout | None = None,
    bit_order: str = UNSTATED_ORDER,
    wires: Iterable[Hashable] | None = None,
) -> VerificationResult:
    """Bound the fidelity with a pure target, from recorded measurements in any product bases.

    Each outcome starts with qubit 0. Qiskit writes it last, so plain dicts of its counts need
    `bit_order="qiskit"`.

    The intervals hold for any state and draw no random numbers. They assume independent shots, and
    settings that were chosen without looking at the outcomes, unless the records come straight from
    `read_journal`. What the settings do not measure widens the interval, and `reason` says so.

    Args:
        records: Whatever `fit` takes.
        target: A pure `SparseState`, a ket, a dict from bitstrings to amplitudes, or a circuit. Fix
            it before you look at the data: for a state or phase that was fitted to these records
            the interval does not hold, and `fit(records).fidelity_with(target)` does.
        delta: The chance that either interval is wrong.
        readout: Readout errors to undo, in any form that `fit` takes.
        bit_order: "qiskit" if the last bit of each outcome is qubit 0. Neither the bases nor the
            target are reversed.
        wires: Labels for the n qubits; 0 to n - 1 by default.

    >>> counts = {"ZZ": {"00": 480, "11": 490, "01": 30}, "XX": {"00": 470, "11": 480, "10": 50}}
    >>> result = verify_records(counts, target={"00": 1, "11": 1})
    >>> round(result.fidelity.low, 2), result.entangled
    (0.89, True)
    """
    delta = open_interval("delta", delta, 0, 1)
    parsed = parse_records(records, bit_order=bit_order)
    labels, errors = checked_qubits(parsed, wires, readout)
    ket = checked_target(target, len(labels), None if wires is None else labels)
    # A run draws its settings from a seed, which is no ground for a bound.
    how = Witnessing(errors, delta, Chooser, may_draw=parsed.rounds[0] is None)
    rounds = [how.round(ket, together) for together in by_round(parsed)]
    obstacle, found = why_no_bound(parsed, errors), None
    if not obstacle:
        with suppress(NoState):
            found = intervals(ket, rounds, errors, delta, is_journal=not how.may_draw)
    if found is None:
        obstacle, found = obstacle or likely_cause(parsed, errors), _trivial(rounds)

    own = [each.diagonal for each in rounds if each.diagonal is not None]
    populations = flips = None
    if own:
        largest = own[int(shots_in(setting.record for setting in own).argmax())]
        as_read = replace(ket, support=ket.support ^ largest.flipped)
        populations, flips = diagnose(as_read, *largest.record[1:], errors)
    return VerificationResult(
        ket=ket,
        fidelity=found.fidelity,
        leakage=found.leakage,
        entanglement_threshold=entanglement_threshold(ket),
        delta=delta,
        reason=ket.explained(
            verification_reason(found, rounds, parsed, obstacle, lopsided_readout(parsed, errors))
        ),
        cost=cost_of(parsed),
        populations=populations,
        flips=flips,
    )


def _trivial(rounds: list[Round]) -> Intervals:
    fidelity = float(np.mean(estimates([pair for each in rounds for pair in each.fidelity])))
    return Intervals(Interval(0.0, fidelity, 1.0), Interval(0.0, (1 - fidelity) / 2, 1.0))
