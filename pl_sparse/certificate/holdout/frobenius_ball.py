"""Bounds from a ball around the linear estimate, on a few qubits. They hold for all states."""

import numpy as np

from ...core.matrices import distance_to_leading, nearest_state, trace_norm
from ...core.states.state import SparseState
from ..estimators.linear_inversion import Inversion
from ..implied.claims import Claim, Limits, common, leading_vector, strongest
from ..state.block import pure_bound, range_of
from ..voiding import NoState


def ball_claim(state: SparseState, claims: list[Claim], whole: Inversion, delta: float) -> Claim:
    """`state` may have seen all the data. The ball also carries the other `claims` over to it."""
    # This ball holds the true state or not, whatever was fitted, so it serves for any operator.
    linear, radius = whole.estimate(), whole.radius(delta)
    physical = nearest_state(linear)  # a projection on a convex set: no further from the truth
    if np.linalg.norm(linear - physical) > radius:
        raise NoState

    def in_ball(operator: np.ndarray, offset: Limits = (0.0, 0.0)) -> Limits:
        traceless = operator - np.eye(len(operator)) * operator.trace() / len(operator)
        means = np.array([np.vdot(operator, centre).real for centre in (linear, physical)])
        means = means.clip(*np.linalg.eigvalsh(operator)[[0, -1]])
        margin = radius * np.linalg.norm(traceless)
        return float(offset[0] + means.max() - margin), float(offset[1] + means.min() + margin)

    known = [(_projectors(claim.state), (claim.leakage, claim.fidelity)) for claim in claims]
    limits = [
        common([in_ball(operator), *(in_ball(operator - old[i], ends[i]) for old, ends in known)])
        for i, operator in enumerate(_projectors(state))
    ]
    dense = state.to_dense()
    error = min(
        trace_norm(physical - dense) + _stretch(physical) * radius,
        _stretch(dense) * (np.linalg.norm(physical - dense) + radius),
    )
    leading = _projectors(state)[1]
    infidelity = 1 - strongest(state, [*claims, Claim(state, 2.0, *limits)]).fidelity[0]
    # The part of rho psi that points away from psi stands twice in a Hermitian matrix.
    residual = np.linalg.norm((physical - leading @ physical) @ leading) + radius / np.sqrt(2)
    error = min(error, pure_bound(infidelity, residual**2) + distance_to_leading(state.matrix))
    return Claim(state, float(error), *limits)


def _stretch(state: np.ndarray) -> float:
    """The largest ratio of trace norm to Frobenius norm, for this state minus any other.

    The difference has trace zero, and no more positive eigenvalues than this state has.
    """
    size = len(state)
    rank = min(range_of(state).shape[1], size // 2)
    return float(2 * np.sqrt(rank * (size - rank) / size))


def _projectors(state: SparseState) -> tuple[np.ndarray, np.ndarray]:
    """The operators whose means are the leakage and the fidelity."""
    k, ket = len(state.support), leading_vector(state)
    inside, leading = (
        SparseState(state.basis, state.support, matrix).to_dense()
        for matrix in (np.eye(k) / k, np.outer(ket, ket.conj()))
    )
    return np.eye(len(inside)) - k * inside, leading
