"""Bounds about one state, and what they imply about another.

Nothing here is statistical. If the claims about a state hold, so do those derived from them, even
for a state that was fitted to the very data behind the claims.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.matrices import distance_to_leading, eigenpairs, eigenvalues
from ...core.states.state import SparseState, overlaps
from ..voiding import NoState

Limits = tuple[float, float]
_ROUNDING = 2e-6  # covers that of `SparseState.distance`
_CROSSING = 1e-5  # limits that cross by less than this may do so through rounding


@dataclass(frozen=True)
class Claim:
    """The three bounds of a certificate, for `state`. The defaults always hold."""

    state: SparseState
    error_bound: float = 2.0
    leakage: Limits = (0.0, 1.0)
    fidelity: Limits = (0.0, 1.0)

    @property
    def is_number(self) -> bool:
        return not np.isnan([self.error_bound, *self.leakage, *self.fidelity]).any()

    def about(self, state: SparseState) -> "Claim":
        """By the triangle inequalities of the trace norm and of the Bures angle."""
        old = self.state
        cross = overlaps(state.basis.unitaries, state.support, old.basis.unitaries, old.support)
        turn = _angle(abs(leading_vector(state).conj() @ cross @ leading_vector(old)) ** 2)
        tilt = _angle(np.linalg.svd(cross, compute_uv=False)[-1] ** 2)
        # A smaller support cannot hold all of a larger one, however well they line up.
        losing = tilt if len(state.support) >= len(old.support) else np.pi / 2
        gaining = tilt if len(state.support) <= len(old.support) else np.pi / 2
        return Claim(
            state,
            self.error_bound + state.distance(old),
            (_after_turn(self.leakage[0], gaining), _after_turn(self.leakage[1], -losing)),
            (_after_turn(self.fidelity[0], turn), _after_turn(self.fidelity[1], -turn)),
        )


def strongest(state: SparseState, claims: Iterable[Claim]) -> Claim:
    """All that the claims, taken together, say about `state`. Raises `NoState` if they clash."""
    carried = [c if c.state is state else c.about(state) for c in claims if c.is_number]
    known = [Claim(state), *(claim for claim in carried if claim.is_number)]
    error = min(claim.error_bound for claim in known)
    least_leak, most_leak = common(claim.leakage for claim in known)
    low, high = common(claim.fidelity for claim in known)

    top = eigenvalues(state.matrix)[-1]
    low, high = max(low, top - error / 2), min(high, top + error / 2, 1 - least_leak)
    most_leak = min(most_leak, 1 - low, error / 2)
    error = min(error, 2 * np.sqrt(max(1 - low, 0)) + distance_to_leading(state.matrix))
    return Claim(
        state,
        float(min(error + _ROUNDING, 2.0)),
        _with_rounding(least_leak, most_leak),
        _with_rounding(low, high),
    )


def common(limits: Iterable[Limits]) -> Limits:
    lows, highs = zip(*limits, strict=True)
    return max(lows), min(highs)


def leading_vector(state: SparseState) -> np.ndarray:
    return eigenpairs(state.matrix)[1][:, -1]


def _angle(chance: float) -> float:
    return float(np.arccos(np.sqrt(np.clip(chance, 0, 1))))


def _after_turn(chance: float, angle: float) -> float:
    return float(np.cos(np.clip(_angle(chance) + angle, 0, np.pi / 2)) ** 2)


def _with_rounding(low: float, high: float) -> Limits:
    if low > high + _CROSSING:
        raise NoState
    low, high = sorted((low, high))
    return float(np.clip(low - _ROUNDING, 0, 1)), float(np.clip(high + _ROUNDING, 0, 1))
