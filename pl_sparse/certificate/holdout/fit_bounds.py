"""Every bound for a fitted state, with delta shared among them before any is computed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core.records import shots_in
from ...core.states.state import SparseState
from ...core.states.target import Target
from ..delta import fit_parts, held_out_parts
from ..estimators import linear_inversion
from ..estimators.design import MAX_BLOCK_STRINGS
from ..estimators.frame import framed
from ..estimators.linear_inversion import Inversion
from ..estimators.measured_design import MeasuredDesign, measured_design
from ..implied.claims import Claim, leading_vector, strongest
from ..state.attempt import with_x_axes
from ..state.block import certificate, range_of
from ..voiding import NoState
from ..witnesses.choice import Witnessing
from ..witnesses.intervals import intervals
from ..witnesses.populations import chosen_claim
from .frobenius_ball import ball_claim
from .split import Split
from .two_strings import pair_claim

_MOST_MIXED_IN_WIDE_GROUP = 32  # strings
_LEAST_CORE = 0.9  # a design for less of the weight than this would bound nothing
_FAINT_SHOTS = 20  # an amplitude worth fewer training shots than this is noise, and dear to test


class References(NamedTuple):
    """Fits to the training part, which have seen the held-out settings but not their outcomes."""

    tested: SparseState | None = None  # its leading vector is verified
    in_held_basis: SparseState | None = None


def bounds(
    state: SparseState, references: References, data: Split, how: Witnessing
) -> tuple[Claim, bool]:
    """Bounds for `state`, which may have been fitted to all the data. Raises `NoState`.

    Also returns whether they assume that the bases were drawn at random.
    """
    readout, claims, assumes_draws = how.readout, [], False
    is_small = len(state.wires) <= linear_inversion.MAX_QUBITS
    whole = Inversion(data.planned, readout) if is_small else None
    has_ball = whole is not None and whole.is_complete
    parts = fit_parts(how.delta, data.delta_share, data.held_share, data.whole_share, has_ball)
    if parts["all supports"] and readout.is_perfect:
        claims.append(chosen_claim(state, data.planned, parts["all supports"]))
    if (tested := references.tested) is not None:
        how = how._replace(delta=parts["held out"], may_draw=data.has_whole_draws)
        held_out, assumes_draws = _held_out_claims(tested, references.in_held_basis, data, how)
        claims += held_out
    if whole and parts["ball"]:
        claims.append(ball_claim(state, claims, whole, parts["ball"]))
    return strongest(state, claims), assumes_draws


def leading_target(state: SparseState, faint: float = 0.0) -> Target:
    """The leading vector on all the state's strings, with zeros for weights below `faint`."""
    ket = leading_vector(state)
    order = np.argsort(-np.abs(ket), kind="stable")
    ket = np.where(np.abs(ket) ** 2 < min(faint, np.abs(ket).max() ** 2 / 20), 0, ket)[order]
    return Target(state.basis, state.support[order], ket / np.linalg.norm(ket), state.wires)


def _held_out_claims(
    tested: SparseState, in_held_basis: SparseState | None, data: Split, how: Witnessing
) -> tuple[list[Claim], bool]:
    """The claims about the references, and whether they assume that the bases were drawn."""
    target = leading_target(tested, _FAINT_SHOTS / max(shots_in(data.training).sum(), 1))
    parts = held_out_parts(how.delta, how.share_for_draws(target, data.held))
    block = in_held_basis and _block_claim(in_held_basis, data, how._replace(delta=parts["block"]))
    delta = parts["intervals"] if block else how.delta
    held = how._replace(delta=delta).round(target, data.held)
    found = intervals(target, [held], how.readout, how.delta if held.assumes_draws else delta)
    claim = Claim(target.as_state(), leakage=found.leakage[::2], fidelity=found.fidelity[::2])
    return [block, claim] if block else [claim], held.assumes_draws


def _block_claim(reference: SparseState, data: Split, how: Witnessing) -> Claim | None:
    """A bound on the error that is of first order. The settings and the reference decide which."""
    settings = framed(data.held, reference.basis.unitaries)
    diagonals = [setting for setting in settings if not setting.equator.any()]
    if not diagonals:
        return None
    diagonal = max(diagonals, key=lambda setting: setting.record.counts.sum())
    if not diagonal.flipped.any():
        design = measured_design(diagonal.record, settings, how.readout)
        design.groups.sort(key=lambda group: group.equator.sum())  # narrow groups are less noisy
        for core in _cores(reference):
            if claim := design_claim(core, design, how.delta):
                return claim
    if len(reference.support) == 2 == range_of(reference.matrix).shape[1]:
        return pair_claim(reference, data.held, how)
    return None


def design_claim(reference: SparseState, design: MeasuredDesign, delta: float) -> Claim | None:
    """The learners' certificate, or None if the settings do not measure the whole block.

    A journal's last round may do so, and so does a complete Pauli set in a Pauli basis.
    """
    state, k = with_x_axes(reference, design.x_axes), len(reference.support)
    is_small = k <= _MOST_MIXED_IN_WIDE_GROUP or range_of(state.matrix).shape[1] == 1
    wide = len(design.groups) if design.readout.is_perfect and is_small else 0
    data = design.block(state.support, np.transpose(np.triu_indices(k, 1)), wide)
    if data is None:
        return None
    found = certificate(state.matrix, data, delta)
    if found.contradiction:
        raise NoState
    return Claim(state, found.error_bound, found.leakage[::2], found.fidelity[::2])


def _cores(state: SparseState) -> Iterator[SparseState]:
    """The state, and then without its lightest strings, for which a design may have no settings."""
    populations = state.matrix.diagonal().real
    order = np.argsort(-populations, kind="stable")
    for count in range(min(len(order), MAX_BLOCK_STRINGS), 1, -1):
        core = order[:count]
        if populations[core].sum() < _LEAST_CORE:
            return
        core = np.sort(core)
        block = state.matrix[np.ix_(core, core)]
        yield SparseState(state.basis, state.support[core], block / block.trace().real)
