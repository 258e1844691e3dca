"""From the replies of one round to a candidate's bounds, in a live run or from a journal."""

from collections.abc import Sequence

import numpy as np

from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState, overlaps
from ..estimators.design import MAX_BLOCK_STRINGS, circuits_in, diagonal_group
from ..estimators.entries import BlockData
from ..estimators.frame import is_same_setting
from ..estimators.measured_design import stored_design
from ..estimators.readout import Readout
from ..fidelity.plan import FidelityPlan
from ..fidelity.planned import fidelity_bounds
from ..voiding import voided
from .block import ROUNDING, Certificate, certificate, from_fidelity, range_of
from .measured_checks import measured_checks
from .one_step import corrected
from .pass_fail import pass_fail_certificate

Certified = tuple[SparseState, Certificate]


def with_x_axes(state: SparseState, x_axes: np.ndarray) -> SparseState:
    """The same state, in a basis with other phases: each qubit's X lies at the given azimuth."""
    phases = _phases(state, x_axes)
    unitaries = state.basis.unitaries * np.column_stack([np.ones(len(x_axes)), x_axes])[:, None]
    matrix = state.matrix * np.outer(phases.conj(), phases)
    return SparseState(ProductBasis(unitaries), state.support, matrix)


def by_block(
    state: SparseState, x_axes: np.ndarray, data: BlockData, delta: float, may_move: bool
) -> Certified:
    """From a design that was measured in the basis of `with_x_axes`.

    With `may_move`, the same shots may also replace a pure candidate by a better one.
    """
    phases = _phases(state, x_axes)
    matrix = state.matrix * np.outer(phases.conj(), phases)
    if not may_move or (kets := range_of(matrix)).shape[1] > 1:
        return state, certificate(matrix, data, delta)
    ket, found = corrected(kets[:, 0], data, delta)
    ket = ket * phases
    return SparseState(state.basis, state.support, np.outer(ket, ket.conj())), found


def by_fidelity(
    state: SparseState,
    plan: FidelityPlan,
    replies: Sequence[np.ndarray],
    readout: Readout,
    delta: float,
) -> Certified:
    """From a verification whose target is the candidate's leading eigenvector."""
    fidelity, leakage, cause, _ = fidelity_bounds(plan, replies, readout, delta)
    return state, voided(from_fidelity(fidelity, leakage, state.matrix), cause)


def by_stored_round(
    candidates: Sequence[SparseState],
    axes: np.ndarray,
    replies: Sequence[np.ndarray],
    readout: Readout,
    delta: float,
    may_move: bool,
    plan: FidelityPlan | None = None,
) -> Certified:
    """From a round in a journal, for the first candidate that its axes can test.

    The journal holds no design, except for the `plan` of a verification, which may be the round's.
    Every candidate was fixed before the round, and has the basis of its first setting. The choice
    among them reads no outcome. If the axes test none, the first gets limits on its leakage.
    """
    if plan is not None and _is_verification(plan, candidates[0], axes):
        return by_fidelity(candidates[0], plan, replies, readout, delta)
    if readout.is_perfect and len(axes) == 1 == len(candidates[0].support):
        state = candidates[0]  # a single string needs no check but its own basis
        return state, pass_fail_certificate(state.support, state.matrix, [], replies, delta)
    for state in candidates:
        if found := _stored_block(state, axes, replies, readout):
            return by_block(state, *found, delta, may_move)
    state, shots = candidates[0], [len(rows) for rows in replies]
    if readout.is_perfect and (read := measured_checks(state, axes, shots)):
        checks, rows = read[0], [replies[index] for index in read[1]]
        if checks:
            return state, pass_fail_certificate(state.support, state.matrix, checks, rows, delta)
    data = BlockData(state.support, [diagonal_group(state.support)], replies[:1], readout)
    return state, certificate(state.matrix, data, delta)


def _is_verification(plan: FidelityPlan, state: SparseState, axes: np.ndarray) -> bool:
    """Whether `axes` are those of `plan`, and its target is the state's leading eigenvector."""
    target, planned = plan.target, plan.axes
    if planned.shape != axes.shape or not is_same_setting(planned, axes):
        return False
    cross = overlaps(target.basis.unitaries, target.support, state.basis.unitaries, state.support)
    ket = cross @ range_of(state.matrix)[:, -1]
    away = ket - target.amplitudes * np.vdot(target.amplitudes, ket)
    is_whole = len(ket) == len(state.support) and abs(np.linalg.norm(ket) - 1) < ROUNDING
    return bool(is_whole and np.linalg.norm(away) < ROUNDING)


def _stored_block(
    state: SparseState, axes: np.ndarray, replies: Sequence[np.ndarray], readout: Readout
) -> tuple[np.ndarray, BlockData] | None:
    """The X axes and the data, if the round measured the whole block or its heaviest column."""
    support = state.support
    if len(support) > MAX_BLOCK_STRINGS:
        return None
    design = stored_design(state.basis.unitaries, axes, replies, readout)
    if design is None or not design.is_in_frame:
        return None
    pairs = np.transpose(np.triu_indices(len(support), 1))
    column = pairs[(pairs == state.matrix.diagonal().real.argmax()).any(1)]
    # A learner plans a narrow design, a wide one, or one column. The right one uses every setting.
    best, most = None, 0
    for wanted, wide in [(pairs, 0), (pairs, 1), (column, len(design.groups))]:
        data = design.block(support, wanted, wide) if most < len(axes) else None
        if data is not None and circuits_in(data.design) > most:
            best, most = (design.x_axes, data), circuits_in(data.design)
    return best


def _phases(state: SparseState, x_axes: np.ndarray) -> np.ndarray:
    return np.where(state.support, x_axes, 1).prod(1)
