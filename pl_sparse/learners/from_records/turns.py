"""A verification of records up to single-qubit gates.

A quarter of the shots suggest a turn, and the rest verify the turned target. All of them bound the
fidelity with the target as named. The two share delta, so either may be reported.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...certificate.delta import RECORDED_TURN, fit_parts
from ...certificate.estimators.frame import framed
from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.tolerances import Tolerances
from ...certificate.holdout.split import split
from ...core.records import Record, merged
from ...core.states.target import Target
from ...readers.records import ParsedRecords
from ...results.verification import VerificationResult
from ...search.mle.dataset import Dataset
from ...search.records.subsampling import thinned
from ...search.turns.parities import Pairs
from ...search.turns.phases import OFF_AXIS, PhaseFit, fit_phases
from ...search.turns.tilts import nearest_unitaries
from ...search.turns.turn import Turn, UpTo
from ..verification.turned_result import with_correction
from .fixed_target import verified

_MOST_ROWS = 20_000  # that a likelihood is fitted to
_NO_PHASES = (
    "These settings cannot tell every wrong phase from dephasing: add some on the equator, a "
    "quarter turn from those that were measured."
)
_NO_TILTS = (
    "No tilt was verified. A tilted target needs settings along its own axes, or else three axes "
    "on each qubit in many combinations: ps.verify chooses them."
)
_NO_GAIN = "No turn that the held-out shots could verify does better, so the target is as named."
_HELD_OUT = "The turn was fitted to other shots than those that bound the fidelity."


def verified_up_to(
    up_to: UpTo,
    ket: Target,
    records: ParsedRecords,
    readout: Readout,
    tolerances: Tolerances,
    delta: float,
) -> VerificationResult:
    """The result for the target as named, or for the best turn of it that `up_to` allows."""
    part = RECORDED_TURN.of(delta)["named"] if up_to else delta
    # A run draws its settings from a seed, which is no ground for a bound.
    may_draw = records.rounds[0] is None
    named, is_void = verified(ket, records, readout, tolerances, part, may_draw)
    phases = fit_phases(Pairs(ket, readout), merged(records))
    named = replace(named, phase_loss=phases.gain if phases.is_identifiable else None)
    if up_to is None:
        return named
    if is_void:
        return with_correction(replace(named, delta=delta), Turn.none(ket), up_to, named)
    return _best_turn(up_to, named, records, readout, tolerances, delta)


def _best_turn(
    up_to: UpTo,
    named: VerificationResult,
    records: ParsedRecords,
    readout: Readout,
    tolerances: Tolerances,
    delta: float,
) -> VerificationResult:
    """`named` is the result for the target as named, from all the records, at its share."""
    left = RECORDED_TURN.of(delta)["turned"]
    data, turn, result = split(records, left), Turn.none(named.ket), named

    def verify(offer: Turn, some: list[Record], level: float) -> VerificationResult:
        part = ParsedRecords(some, [None] * len(some), records.bit_order)
        return verified(offer.turned, part, readout, tolerances, level, data.has_whole_draws)[0]

    fit = fit_phases(Pairs(named.ket, readout), data.training)
    offers = [
        each
        for each in _candidate_turns(up_to, turn, fit, data.training, readout)
        if not each.is_none
    ]
    if len(offers) > 1:
        tried = [verify(offer, data.training, delta) for offer in offers]
        offers = [offers[np.argmax([each.fidelity.low + each.fidelity.best for each in tried])]]
    if offers and data.held:
        share = fit_parts(left, data.delta_share, data.held_share, 0.0, has_ball=False)["held out"]
        held = verify(offers[0], data.held, share)
        if held.fidelity.low > named.fidelity.low:
            turn, result = offers[0], held
    is_tilted = turn.turned.basis != named.ket.basis
    notes = [result.reason, _NO_GAIN if turn.is_none else _HELD_OUT]
    notes += [_NO_PHASES] * (named.phase_loss is None)
    notes += [_NO_TILTS] * (up_to == "rotations" and not is_tilted)
    result = replace(result, delta=delta, cost=named.cost, reason=" ".join(notes))
    return with_correction(result, turn, up_to, named)


def _candidate_turns(
    up_to: UpTo, unturned: Turn, fit: PhaseFit, training: list[Record], readout: Readout
) -> Iterator[Turn]:
    target, rng = unturned.named, np.random.default_rng(0)
    yield unturned.then_phases(fit.phases, keeps_basis=True)
    is_off_frame = len(framed(training, target.basis.unitaries, OFF_AXIS)) < len(training)
    # Axes between the basis and its equator show phases too, but only to the likelihood.
    fits_phases = is_off_frame and not fit.is_identifiable
    if not (fits_phases or up_to == "rotations"):
        return
    rows = Dataset.empty(len(target.basis)).with_counts(thinned(training, _MOST_ROWS, rng))
    frame = target.basis.unitaries.conj().mT
    if fits_phases:
        local = frame @ nearest_unitaries(target, rows, readout, rng, move_basis=False)
        yield unturned.then_phases(np.angle(local[:, 1, 1] / local[:, 0, 0]), keeps_basis=True)
    if up_to == "rotations":
        yield unturned.then(frame @ nearest_unitaries(target, rows, readout, rng))
