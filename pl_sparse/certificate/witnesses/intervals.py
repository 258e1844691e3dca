"""The evidence in recorded rounds, and its shares of delta."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.states.target import Target
from ..assumptions.positivity import negative_weight
from ..delta import RECORDED, RECORDED_ONE_STRING, recorded_parts, share_of_basis_round
from ..estimators.readout import Readout
from ..fidelity.assembly import Evidence, Intervals, assembled
from ..fidelity.basis_shots import cells_of, circuits_of, weight_witnesses
from ..fidelity.witness import estimates
from ..voiding import NoState
from .choice import Round
from .populations import most_fidelity


def intervals(
    target: Target,
    rounds: Sequence[Round],
    readout: Readout,
    delta: float,
    is_journal: bool = False,
) -> Intervals:
    """Both hold but for chance `delta`. Raises `NoState` if no state fits the data."""
    # The rates helped to choose the values, so their bias is bounded for all values at once.
    readout = replace(readout, is_given=True)
    fidelity, inside = [each.fidelity for each in rounds], [each.inside for each in rounds]
    with_basis = [each for each in rounds if each.basis]
    shots = [each.basis[0].counts.sum() for each in rounds if each.basis]
    index = int(np.argmax(shots or [0]))

    table = RECORDED
    is_basis_alone = all([lower.counts.sum()] == shots for lower, _ in fidelity[0])
    if len(target.support) == 1 and shots and is_basis_alone and not is_journal:
        table = RECORDED_ONE_STRING
    deltas = recorded_parts(
        table,
        delta,
        min(each.share for each in rounds),
        has_both=is_journal or bool(shots and any(inside)),
        place=share_of_basis_round(index) if is_journal else 1.0,
    )

    ends = estimates([pair for pairs in fidelity for pair in pairs])
    basis = with_basis[index].basis if shots else None
    evidence = Evidence(target.support, fidelity, ends, basis, inside, is_journal=is_journal)
    if shots and (diagonal := (largest := with_basis[index]).diagonal):
        clean = readout.clean_chance(deltas["readout rates"])
        evidence = evidence._replace(
            cells=cells_of(circuits_of(largest.diagonals, readout), target),
            most_fidelity=most_fidelity(target, diagonal, clean, deltas["populations"]),
        )
    return assembled(evidence, readout, deltas).widened(target)


def basis_leakage(target: Target, round_: Round, readout: Readout, delta: float) -> float:
    """An estimate at other rates than the round's own. Raises `NoState` if they are too high."""
    circuits = circuits_of(round_.diagonals, readout)
    if negative_weight(cells_of(circuits, target), delta):
        raise NoState
    return 1 - weight_witnesses(circuits, target.support, target.populations)[0].estimate
