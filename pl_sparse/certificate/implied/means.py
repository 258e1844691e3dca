"""What a finished result's three bounds imply for any other mean.

Nothing here is statistical. The bounds confine the true state to a convex set, and each interval is
the range of a mean over that set, so all of them hold whenever the bounds do. A large problem is
first mapped to a few dimensions, by a channel that keeps every bound. docs/theory/certificate.md
has the derivation.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, orth

from ...core.intervals import Interval
from ...core.states.state import SparseState, square_root_factor
from ...core.states.target import Target
from ..target_rounding import widened
from .semidefinite import best_multipliers

_ROUNDING = 1e-9  # of a stored limit, and of a mean relative to the spectrum's width
_PRODUCT_ROUNDING = 1e-14  # of an observable's entry, relative to its largest eigenvalue
_MOST_BLUR = 1e-2  # a variance with more rounding than this says no more than the spectrum does
_LEAST_GAP = 1e-6  # under this, rounding may decide which eigenvector is the leading one
_MOST_VECTORS = 6  # of the support, followed exactly; the work grows as their sixth power
_KRYLOV_VECTORS = 4  # the same for a larger support, where each brings two more dimensions
_LIFT = 1e-7  # keeps an operator that touches the end of its spectrum invertible


class Compression(NamedTuple):
    """What is known of an observable O, with P the projector on the support."""

    block: np.ndarray  # (k, k): P O P
    squares: np.ndarray | None  # P O² P, unless that is too dear
    spectrum: tuple[float, float]  # true limits on its eigenvalues
    average: float  # of its eigenvalues


class Confined:
    """The states that a result's estimate and three bounds allow."""

    def __init__(
        self, state: SparseState, error_bound: float, fidelity: Interval, leakage: Interval
    ) -> None:
        self.matrix, self.radius = state.matrix, error_bound + _ROUNDING
        self.weights, self.vectors = np.linalg.eigh(self.matrix)
        self.ket, (self.k, n) = self.vectors[:, -1], state.support.shape
        self.share = self.k / 2**n  # of all dimensions
        self.best = fidelity.best, leakage.best * (self.share < 1)
        margins = np.array([-_ROUNDING, _ROUNDING])
        self.fidelity = margins + [fidelity.low, fidelity.high]
        if self.k > 1 and self.weights[-1] - self.weights[-2] < _LEAST_GAP:
            self.fidelity = margins + [0, 1]
        inside = [1 - leakage.high, 1 - leakage.low] if self.share < 1 else [1, 1]
        self.inside = margins + inside

    @classmethod
    def around(cls, target: Target, fidelity: Interval, leakage: Interval) -> "Confined":
        """The states that a verification allows.

        Its `leakage` refers to `target`, but its `fidelity` to the ket that was rounded to that.
        """
        low, high = widened(target, fidelity.low, fidelity.high)
        distance = 2 * max(1 - low, 0) ** 0.5  # by the inequality of Fuchs and van de Graaf
        return cls(target.as_state(), distance, Interval(low, fidelity.best, high), leakage)

    def overlap(self, components: np.ndarray) -> Interval:
        """The fidelity with a ket of norm 1 that has these components on the support."""
        beyond = max(1 - np.vdot(components, components).real, 0.0)
        moved = self.matrix @ components
        frame = _span(components, moved, self.matrix @ moved, *self._heaviest(_MOST_VECTORS))
        ket = np.append(frame.conj().T @ components, beyond**0.5)
        projector = np.outer(ket, ket.conj())
        low, high = self._least_on_frame(projector, frame), -self._least_on_frame(-projector, frame)
        best = self._estimate(np.outer(components, components.conj()), self.share / self.k)
        return _interval(low, best, high, (0.0, 1.0))

    def mean(self, found: Compression) -> Interval:
        """The mean of an observable, which is first scaled to lie between 0 and 1."""
        (least, most), identity = found.spectrum, np.eye(self.k)
        if not (width := most - least) > 0:
            return Interval(least, least, least)
        size = max(-least, most)
        blur = _PRODUCT_ROUNDING * self.k * size
        least, width = least - blur, width + 2 * blur
        block = (found.block - least * identity) / width  # of an operator from 0 to 1
        leaving = block - block @ block
        # On a spectrum far from zero, the variance is a small difference of large numbers.
        if found.squares is not None and blur * size < _MOST_BLUR * width**2:
            leaving = (
                found.squares - found.block @ found.block + blur * size * identity
            ) / width**2
        low, high = (
            self._least_mean(block, leaving),
            1 - self._least_mean(identity - block, leaving),
        )
        best = self._estimate(found.block, found.average)
        return _interval(least + width * low, best, least + width * high, found.spectrum)

    def _least_mean(self, block: np.ndarray, leaving: np.ndarray) -> float:
        """The least mean of G, if 0 ⪯ G ⪯ 1, `block` is P G P, and `leaving` ⪰ P G (1 - P) G P."""
        identity = np.eye(self.k)
        block, leaving = block + _LIFT * identity, leaving + _LIFT * _ROUNDING**0.5 * identity
        values, vectors = np.linalg.eigh(block)
        by_distance = np.vdot(self.matrix, block).real - self.radius / 2
        roots = vectors / np.sqrt(values)
        pull = np.linalg.eigvalsh(roots.conj().T @ leaving @ roots)[-1]
        inside = np.clip(self.inside[0], 0, 1)
        by_leakage = max(np.sqrt(values[0] * inside) - np.sqrt(abs(pull) * (1 - inside)), 0) ** 2

        chosen = identity
        if self.k > _MOST_VECTORS:
            moved = block @ self.ket
            wanted = [*self._heaviest(_KRYLOV_VECTORS - 1), moved, vectors[:, 0], block @ moved]
            chosen = _span(*wanted[:_KRYLOV_VECTORS])
        # G ⪰ X X† for X = G V (V† G V)^(-1/2), whatever G does elsewhere.
        values, vectors = np.linalg.eigh(chosen.conj().T @ block @ chosen)
        roots = chosen @ vectors / np.sqrt(values)
        frame = _span(self.ket, *(block @ roots).T)
        outside = square_root_factor(roots.conj().T @ leaving @ roots, 0).conj().T
        factor = np.vstack([frame.conj().T @ block @ roots, outside])
        return (
            max(by_distance, by_leakage, self._least_on_frame(factor @ factor.conj().T, frame))
            - _LIFT
        )

    def _least_on_frame(self, operator: np.ndarray, frame: np.ndarray) -> float:
        """The least mean of an operator on the columns of `frame`, and on some outside kets.

        It is zero elsewhere. So one more dimension, placed first, stands for the rest of the
        support, and one placed last for the rest of the space.
        """
        has_rest, own = int(frame.shape[1] < self.k), frame.conj().T @ self.matrix @ frame
        operator = block_diag(np.zeros((has_rest, has_rest)), operator, 0)
        after = np.zeros((len(operator) - has_rest - len(own),) * 2)
        state = block_diag(np.eye(has_rest) * (self.matrix.trace() - own.trace()), own, after)
        support = block_diag(np.eye(has_rest + len(own)), after)
        ket = np.pad(frame.conj().T @ self.ket, (has_rest, len(after)))
        limits = [(np.outer(ket, ket.conj()), self.fidelity), (support, self.inside)]

        # Any weights and any Hermitian `test` give a true limit, however they were found.
        weights, test = best_multipliers(operator, state, self.radius, limits)
        limit = np.vdot(test, state).real - self.radius / 2 * np.ptp(np.linalg.eigvalsh(test))
        left = operator - test
        for weight, (projector, ends) in zip(weights, limits, strict=True):
            limit, left = limit + min(weight * ends), left - weight * projector
        return float(max(limit + np.linalg.eigvalsh(left)[0], np.linalg.eigvalsh(operator)[0]))

    def _heaviest(self, most: int) -> np.ndarray:
        return self.vectors[:, self.weights > _LEAST_GAP].T[::-1][:most]

    def _estimate(self, block: np.ndarray, average: float) -> float:
        """The mean in a state with the best fidelity and leakage. What the estimate does not
        place is spread evenly, inside the support and outside it."""
        fidelity, leakage = self.best
        leading, total = np.vdot(self.ket, block @ self.ket).real, block.trace().real
        rest = max(1 - leakage - fidelity, 0) * (self.k > 1)
        scale = min(fidelity / self.weights[-1], rest / max(1 - self.weights[-1], _LEAST_GAP))
        tail = np.vdot(self.matrix, block).real - self.weights[-1] * leading
        even = (rest - scale * (1 - self.weights[-1])) * (total - leading) / max(self.k - 1, 1)
        outside = (average - total * self.share / self.k) / (1 - self.share or 1)
        return float((1 - leakage - rest) * leading + scale * tail + even + leakage * outside)


def _span(*vectors: np.ndarray) -> np.ndarray:
    columns = np.column_stack(vectors)
    return orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-100), 1e-12)


def _interval(low: float, best: float, high: float, ends: tuple[float, float]) -> Interval:
    """Within `ends`, which are all that is left if no state meets the stored bounds."""
    margin = _ROUNDING * (ends[1] - ends[0])
    low, high = max(low - margin, ends[0]), min(high + margin, ends[1])
    low, high = (low, high) if low <= high else ends
    return Interval(float(low), float(np.clip(best, low, high)), float(high))
