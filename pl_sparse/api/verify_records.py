"""`verify_records`: the fidelity with a target, from data that were already taken."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..certificate.assumptions.consistency import likely_cause, lopsided_readout, why_no_bound
from ..certificate.delta import POSTSELECTED, RECORDED, RECORDED_TURN, each_of
from ..certificate.estimators.readout import Readout
from ..certificate.fidelity.assembly import Intervals
from ..certificate.fidelity.tolerances import Tolerances
from ..certificate.fidelity.witness import estimates
from ..certificate.holdout.split import by_round, merged, shots_in
from ..certificate.implied.claims import NoState
from ..certificate.postselection import Flags
from ..certificate.witnesses.choice import Round, Witnessing
from ..certificate.witnesses.intervals import basis_leakage, intervals
from ..certificate.witnesses.tolerances import doubted, recorded_threshold
from ..core.checks import open_interval
from ..core.intervals import Interval
from ..core.records import Record, Records
from ..core.states.target import Target
from ..devices.targets import read_target
from ..learners.verification.goal import checked_at_least
from ..learners.verification.turned_result import with_correction
from ..readers.calibration import GivenReadout
from ..readers.records import ParsedRecords, parse_records
from ..readers.sources import UNSTATED_ORDER
from ..results.verification import VerificationResult
from ..search.output.diagnosis import diagnose
from ..search.planning.outcome_values import Chooser
from ..search.turns.parities import Pairs
from ..search.turns.phases import fit_phases
from ..search.turns.turn import Turn, UpTo, checked_up_to
from .record_arguments import checked_qubits, cost_of
from .record_flags import Postselected
from .record_reasons import verification_reason
from .record_turns import verified_up_to


def verify_records(
    records: object,
    *,
    target: object,
    delta: float = 0.05,
    readout: GivenReadout | None = None,
    bit_order: str = UNSTATED_ORDER,
    wires: Iterable[Hashable] | None = None,
    qubits: Iterable[int] | None = None,
    readout_tolerance: float = 0.1,
    axis_error: float = 0.0,
    up_to: UpTo = None,
    postselect: Mapping[Hashable, int] | None = None,
    at_least: float | None = None,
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
            the interval does not hold. To fit phases, pass `up_to`.
        delta: The chance that either interval is wrong.
        readout: Readout errors to undo, in any form that `fit` takes.
        bit_order: "qiskit" if the last bit of each outcome is qubit 0. Neither the bases nor the
            target are reversed.
        wires: Labels for the n qubits; 0 to n - 1 by default.
        qubits: The indices, in order, of the recorded qubits to keep. The bases and `readout` cover
            the whole register; `target` and `wires` cover the qubits kept.
        readout_tolerance: The share by which each rate in `readout` may be too high. It raises
            `entanglement_threshold`, and data that such rates explain are not voided.
        axis_error: The angle, in radians, by which any measured axis may be off. It raises
            `entanglement_threshold`.
        up_to: "phases" lets the target turn about each qubit's basis axis, and "rotations" by any
            single-qubit gates. A quarter of the shots find the turn, and the rest verify it.
        postselect: The bit that each flag must read in Z, by its label in `wires`. The target
            lives on the other qubits. `wires` and `readout` cover the flags too.
        at_least: The fidelity that `passed` compares the interval with.

    >>> counts = {"ZZ": {"00": 480, "11": 490, "01": 30}, "XX": {"00": 470, "11": 480, "10": 50}}
    >>> result = verify_records(counts, target={"00": 1, "11": 1})
    >>> round(result.fidelity.low, 2), result.entangled
    (0.89, True)
    """
    delta = open_interval("delta", delta, 0, 1)
    tolerances = Tolerances.checked(readout_tolerance, axis_error)
    up_to, at_least = checked_up_to(up_to), checked_at_least(at_least)
    parsed = parse_records(records, bit_order=bit_order, qubits=qubits)
    labels, errors = checked_qubits(parsed, wires, readout)
    flags = Flags.checked(postselect, labels)
    ket = read_target(target, len(labels), None if wires is None else labels, flags=flags)
    if not flags:
        return replace(_up_to(up_to, ket, parsed, errors, tolerances, delta), _at_least=at_least)

    selected, errors = Postselected.of(parsed, flags), flags.target_readout(errors)
    if (accepted := selected.accepted()) is None:
        result = selected.unverified(ket, tolerances.stated(errors))
        result = with_correction(result, Turn.none(ket), up_to)
    else:
        result = _up_to(up_to, ket, accepted, errors, tolerances, POSTSELECTED.of(delta)["state"])
    return selected.completed(replace(result, _at_least=at_least), delta)


def _up_to(
    up_to: UpTo,
    ket: Target,
    parsed: ParsedRecords,
    errors: Readout,
    tolerances: Tolerances,
    delta: float,
) -> VerificationResult:
    """The result for the target as named, or for the best turn of it that `up_to` allows."""
    # A run draws its settings from a seed, which is no ground for a bound.
    part, may_draw = RECORDED_TURN.of(delta)["named"] if up_to else delta, parsed.rounds[0] is None
    result, is_void = _verified(ket, parsed, errors, tolerances, part, may_draw)
    phases = fit_phases(Pairs(ket, errors), merged(parsed))
    result = replace(result, phase_loss=phases.gain if phases.is_told else None)
    if up_to is None:
        return result

    def verify(target: Target, some: list[Record], level: float, draws: bool) -> VerificationResult:
        part = ParsedRecords(some, [None] * len(some), parsed.bit_order)
        return _verified(target, part, errors, tolerances, level, draws)[0]

    if is_void:
        return with_correction(replace(result, delta=delta), Turn.none(ket), up_to, result)
    return verified_up_to(up_to, result, parsed, errors, delta, verify)


def _verified(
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
            found, is_stale = _estimating(limits(doubted(rounds, faults.of_rates)), leakage), True
    if found is None:
        obstacle, found = obstacle or likely_cause(parsed, errors), _trivial(rounds)

    own = [each.diagonal for each in rounds if each.diagonal is not None]
    populations = flips = None
    if own:
        largest = own[int(shots_in(setting.record for setting in own).argmax())]
        as_read = replace(ket, support=ket.support ^ largest.flipped)
        populations, flips = diagnose(as_read, *largest.record[1:], errors)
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
        reason=ket.explained(tolerances.stale_reason if is_stale else reason),
        cost=cost_of(parsed),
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


def _estimating(found: Intervals, leakage: float | None) -> Intervals:
    """With that estimate of the leakage, as far as the limits and the fidelity leave room."""
    if leakage is None:
        return found
    low, _, high = found.leakage
    best = float(np.clip(min(leakage, 1 - found.fidelity.best), low, high))
    return found._replace(leakage=Interval(low, best, high))


def _trivial(rounds: list[Round]) -> Intervals:
    fidelity = float(np.mean(estimates([pair for each in rounds for pair in each.fidelity])))
    return Intervals(Interval(0.0, fidelity, 1.0), Interval(0.0, (1 - fidelity) / 2, 1.0))
