"""Estimates of the linear functions of a block that the error bound needs, and their limits.

Each norm equals a linear function of the true state, in a direction that is unknown but does not
depend on the data. So the norm is at most that of the estimate, plus the deviation of one scalar
mean, whatever the dimension. These are steps 2 to 5 of docs/theory/certificate.md.
"""

from collections.abc import Callable

import numpy as np

from ...core.bits import row_keys
from ...core.intervals import Interval, chance_interval
from ...core.matrices import trace_norm
from ..assumptions.positivity import impossible_fidelity, impossible_leakage, negative_weight
from ..concentration import Limit, chance_at_least, chance_at_most, deviation
from ..delta import BLOCK, CALIBRATED_LIMIT, Shares, each_of
from ..estimators.aliasing import aliasing_limit, bias_per_leak
from ..estimators.design import Group
from ..estimators.entries import BlockData, entry_variances
from ..estimators.negative_weights import cell_weights

CORNER_STRETCH = 2 / np.sqrt(3)  # zeroing a corner block grows an operator norm by at most this


class BlockLimits:
    """The limits from one data set, for the candidate `matrix`. Each spends its share of `delta`.

    `limits` keeps every limit that was computed, and `finding` any estimate that no state gives.
    """

    def __init__(
        self, matrix: np.ndarray, data: BlockData, delta: float, shares: Shares = BLOCK
    ) -> None:
        self.matrix, self.data, self.readout = matrix, data, data.readout
        self.delta = shares.of(delta)
        self.limits: dict[str, Limit] = {}
        self.clean_chance = self.readout.clean_chance(self.delta["readout rates"])
        self.block = data.estimate()
        self.variances = entry_variances(data.design, matrix.diagonal().real, data.shots)
        self.variances *= self.readout.overhead
        cells = cell_weights(data, matrix.diagonal().real)
        self.hidden, self.finding = cells.hidden, negative_weight(cells, delta)
        self.leakage = self._leakage()
        self.limits["aliasing"] = aliasing_limit(data, self.clean_chance, self.delta["aliasing"])
        self.aliasing = np.fmin(
            self.limits["aliasing"].bound, self.leakage.high * bias_per_leak(data)
        )
        self.exposure = self._exposure()

    def weight_on(
        self, vectors: np.ndarray, low: str, high: str | None = None, less: np.ndarray | None = None
    ) -> Interval:
        """Tr(C rho) for the projector C on `vectors`, with the shares of delta for its ends.

        With a vector `less` orthogonal to them, only the entries of C - less less† are read.
        """
        signs, less_weight = np.ones(vectors.shape[1]), 0.0
        if less is not None:
            vectors, signs = np.column_stack([vectors, less]), np.append(signs, -1)
            less_weight = np.vdot(less, less).real
        estimate, margin = self._estimate_weight(vectors, signs)
        below, above = margin(low), margin(high) if high else np.inf
        self._record(low, estimate, estimate - below)
        if high:
            self._record(high, estimate, estimate + above)
        most = 1 - self.leakage.low
        ends = estimate - below, estimate + above + less_weight
        self.finding = self.finding or impossible_fidelity(estimate, *ends, most)
        # What negative weight outside the support lent to the block is taken back.
        inside = 1 - self.leakage.best
        best = np.minimum(estimate - np.maximum(self.block.trace().real - inside, 0), inside)
        # <less|rho|less> is at most `less_weight` times the weight that C misses.
        top = (np.maximum(estimate, -less_weight) + above + less_weight) / (1 + less_weight)
        return chance_interval(best - below, best, np.fmin(top, most))

    def _record(self, name: str, estimate: np.ndarray | float, bound: np.ndarray | float) -> None:
        self.limits[name] = Limit(estimate, bound, self.delta[name])

    def _estimate_weight(
        self, vectors: np.ndarray, signs: np.ndarray
    ) -> tuple[float, Callable[[str], float]]:
        """The estimate of Tr(C rho) for C = vectors signs vectors†, and its one-sided margin."""
        projector = vectors * signs @ vectors.conj().T
        squares, offset = 0.0, 0.0
        for terms in self.data.terms():
            block = np.ix_(terms.group.members, terms.group.members)
            values = sum(
                sign * (terms.applied_to(vector) @ vector[terms.group.members].conj()).real
                for vector, sign in zip(vectors.T, signs, strict=True)
            )
            # Any constant may be taken off a setting's values. Its predicted mean shrinks them.
            predicted = self.matrix[block]
            if terms.group.equator.any():
                mirrored = np.outer(terms.turns, terms.turns.conj()) ** 2
                predicted = predicted + predicted.T * mirrored
            centre = np.vdot(projector[block] * terms.group.mask, predicted).real
            squares += terms.counts @ (values - centre) ** 2 * terms.scale**2
            offset = max(offset, abs(centre) * terms.scale)
        reaches = self._reaches(
            lambda g: g.by_class((np.abs(projector[np.ix_(g.members, g.members)]) * g.mask).sum(1))
        )
        expected = np.sum(np.abs(projector) ** 2 * self.variances)
        bias = self.aliasing * np.linalg.norm(projector - np.diag(projector.diagonal()))
        estimate = float(np.vdot(projector, self.block).real)
        return estimate, lambda name: bias + self._margin(name, squares, expected, reaches, offset)

    def residual(self, ket: np.ndarray, anchor: np.ndarray) -> tuple[float, float]:
        """The estimate of |(P - psi psi†) rho anchor|, and its margin."""
        if len(ket) == 1:
            return 0.0, 0.0
        estimate, moments, reaches, _ = self.residual_terms(ket, anchor)
        squares = np.maximum(np.linalg.eigvalsh(moments)[-1], 0.0)
        expected = np.max(self.variances @ np.abs(anchor) ** 2) * 0.7
        margin = self._margin("norm", squares, expected, reaches) + self.residual_bias(ket, anchor)
        misfit = float(np.linalg.norm(estimate))
        self._record("norm", misfit, misfit + margin)
        return misfit, margin

    def residual_terms(
        self, ket: np.ndarray, anchor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The estimate of that vector; the second moments of its terms, as real vectors; the
        longest that a shot's value can be in each group; and the longest that a term can be."""
        k = len(ket)
        moments = np.zeros((2 * k, 2 * k))
        for terms in self.data.terms():
            values = terms.applied_to(anchor) * (np.sqrt(terms.counts) * terms.scale)[:, None]
            parts = np.hstack([values.real, values.imag])
            places = np.concatenate([terms.group.members, terms.group.members + k])
            moments[np.ix_(places, places)] += parts.T @ parts
        away = np.eye(k) - np.outer(ket, ket.conj())
        real_away = np.block([[away.real, -away.imag], [away.imag, away.real]])
        reaches = self._reaches(lambda g: g.by_class((g.mask @ abs(anchor[g.members])) ** 2) ** 0.5)
        moments = real_away @ moments @ real_away
        return away @ self.block @ anchor, moments, reaches, self._largest_term(reaches)

    def residual_bias(self, ket: np.ndarray, anchor: np.ndarray) -> float:
        """The most by which aliasing can move the estimate of that vector."""
        return float(self.aliasing * (0.5**0.5 + np.linalg.norm(ket - anchor)))

    def block_error(self, vectors: np.ndarray, drops_corner: bool) -> tuple[float, float]:
        """The estimate of the trace norm of everything but the leak, and its margin.

        With `drops_corner`, the part orthogonal to the candidate's `vectors` counts by its trace.
        """
        k = len(vectors)
        reaches = self._reaches(
            lambda g: np.sqrt(g.by_class(np.ones(len(g.members))) * g.by_class(g.mask.sum(1)))
        )
        margin = self._margin("norm", self._block_squares(), self.variances.max(1).sum(), reaches)
        margin += self.aliasing * np.sqrt(k)
        error, beyond = self.block - self.matrix, 0.0
        if drops_corner:
            away = np.eye(k) - vectors @ vectors.conj().T
            error, margin = error - away @ self.block @ away, CORNER_STRETCH * margin
            beyond = 1 - self.weight_on(vectors, "range").low
        misfit = trace_norm(error)
        self._record("norm", misfit, misfit + margin)
        return misfit, margin + beyond

    def _block_squares(self) -> float:
        """The sum of squares of Tr(W estimate) over shots, at most, for any W of norm 1."""
        moments: dict[Group, np.ndarray] = {}
        for terms in self.data.terms(slice(1, None)):
            x, y = np.nonzero(np.triu(terms.group.mask))
            values = terms.weights[:, x] * terms.phases[:, x] * terms.phases[:, y].conj()
            values *= (np.sqrt(terms.counts) * terms.scale)[:, None]
            parts = np.hstack([values.real, values.imag])
            moments[terms.group] = moments.get(terms.group, 0) + parts.T @ parts
        # Each row of W has length at most 1, so it does worst on its noisiest entry.
        worst = np.zeros(len(self.matrix))
        for group, moment in moments.items():
            np.maximum.at(worst, group.members, 2 * np.linalg.eigvalsh(moment)[-1])
        diagonal = sum(
            terms.counts @ np.abs(terms.weights).sum(1) ** 2 * terms.scale**2
            for terms in self.data.terms(slice(1))
        )
        return float(worst.sum() + diagonal)

    def _leakage(self) -> Interval:
        estimate, low, high = self._leakage_limits()
        self._record("leakage low", estimate, low)
        self._record("leakage high", estimate, high)
        self.finding = self.finding or impossible_leakage(estimate, low, high)
        # An estimate past a limit earns no more than one at the limit would.
        best = np.maximum(estimate + self.hidden, 0)
        return chance_interval(low - np.maximum(estimate - 1, 0), best, high + (best - estimate))

    def _leakage_limits(self) -> tuple[float, float, float]:
        shots, leaks = self.data.shots[0], self.data.off_support()[1].sum()
        if self.readout.is_perfect:
            low = chance_at_least(leaks, shots, self.delta["leakage low"])
            high = chance_at_most(leaks, shots, self.delta["leakage high"])
            return leaks / shots, float(low), float(high)
        squares = sum(
            terms.counts @ (1 - terms.weights.sum(1)) ** 2 * terms.scale**2
            for terms in self.data.terms(slice(1))
        )
        best, overhead = 1 - self.block.trace().real, self.readout.overhead

        def margin(name: str) -> float:
            delta, bias = self._after_calibration(name, 1.0, 0.5)
            return bias + deviation(squares, overhead / shots, delta, (overhead - 1) / 2 / shots)

        return best, best - margin("leakage low"), best + margin("leakage high")

    def _exposure(self) -> np.ndarray:
        """For each group, the mean change of a shot's value when one true bit flips, per reach."""
        if self.readout.shots is None:
            return np.zeros(len(self.data.design))
        support, (outcomes, counts) = self.data.support, self.data.tallies[0][0]
        seen = (row_keys(support)[:, None] == row_keys(outcomes)) @ counts
        limits = chance_at_most(
            seen, counts.sum(), each_of(len(support), self.delta["populations"])
        )
        self._record("populations", seen / counts.sum(), limits)
        rates = np.array(self.readout.rate_limits(self.delta["readout rates"]))
        self._record("readout rates", self.readout.rates, rates)
        populations = limits / max(self.clean_chance, 1e-300)
        exposures = []
        for group in self.data.design:
            active = np.isin(group.classes, group.classes[group.members])
            differences = (support[~active, None] ^ support[group.members]) & ~group.equator
            one_flip_away = (differences * (differences.sum(2, keepdims=True) == 1)).any(1)
            entering = (populations[~active] @ one_flip_away).max()
            exposures.append(2 * (populations[active].sum() + self.leakage.high) + entering)
        return np.minimum(exposures, 2.0)

    def _reaches(self, by_class: Callable[[Group], np.ndarray]) -> np.ndarray:
        """The largest size of a shot's value in each group, with perfect readout."""
        return np.array([by_class(group).max() for group in self.data.design])

    def _margin(
        self, name: str, squares: float, expected: float, reaches: np.ndarray, offset: float = 0.0
    ) -> float:
        """Of the limit `name`: the calibration's bias, plus the shot noise by `deviation`."""
        delta, bias = self._after_calibration(name, reaches @ self.exposure, reaches.sum())
        return bias + deviation(squares, self._largest_term(reaches) + offset, delta, expected)

    def _largest_term(self, reaches: np.ndarray) -> float:
        """The most that one shot can add to an estimate."""
        scales = np.array([1 / (len(rows) * rows.min()) for rows in self.data.rows])
        return float(np.max(reaches * scales) * self.readout.overhead)

    def _after_calibration(self, name: str, change: float, size: float) -> tuple[float, float]:
        """What is left of a share of delta once calibration has had its part, and that bias."""
        if self.readout.shots is None:
            return self.delta[name], 0.0
        parts = CALIBRATED_LIMIT.of(self.delta[name])
        linear, beyond = self.readout.calibration_bias(self.delta["readout rates"], parts["bias"])
        return parts["shot noise"], linear * change + beyond * size
