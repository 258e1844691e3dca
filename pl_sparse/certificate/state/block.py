"""The error bound, from copies that the candidate state has not seen.

The candidate and the design are fixed before the data. Each norm that the bound needs equals a
linear function of the true state, in a direction that is unknown but does not depend on the data.
So the norm is at most that of the estimate, plus the deviation of one scalar mean, whatever the
dimension. Nothing is assumed of the state. docs/theory/certificate.md has the derivation.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.bits import row_keys
from ...core.intervals import Interval
from ...core.matrices import trace_norm
from ..assumptions.positivity import impossible_fidelity, impossible_leakage, negative_weight
from ..concentration import Limit, chance_at_least, chance_at_most, deviation
from ..delta import BLOCK, CALIBRATED_LIMIT, Shares, each_of
from ..estimators.aliasing import aliasing_limit, bias_per_leak
from ..estimators.design import Group
from ..estimators.entries import BlockData, entry_variances
from ..estimators.negative_weights import cell_weights
from ..voiding import TRIVIAL_BOUND, voided

CORNER_STRETCH = 2 / np.sqrt(3)  # zeroing a corner block grows an operator norm by at most this
ROUNDING = 1e-9


@dataclass(frozen=True)
class Certificate:
    error_bound: float
    leakage: Interval
    fidelity: Interval
    misfit: float = 0.0  # the estimated error inside the support, noise included; not a bound
    contradiction: str = ""  # if no state fits the data, a clause with the likely cause
    limits: Mapping[str, Limit] = field(default_factory=dict, compare=False)  # by share


def no_certificate(leakage: float, fidelity: float) -> Certificate:
    """What holds with no fresh data, around the given best guesses."""
    return Certificate(TRIVIAL_BOUND, interval(0, leakage, 1), interval(0, fidelity, 1))


def from_fidelity(fidelity: Interval, leakage: Interval, to_leading: float) -> Certificate:
    """Fuchs and van de Graaf's bound, for a state this far from its leading eigenvector."""
    bound = 2 * np.sqrt(1 - fidelity.low) + to_leading + ROUNDING
    return Certificate(float(np.fmin(bound, 2.0)), leakage, fidelity)


def range_of(matrix: np.ndarray) -> np.ndarray:
    """The eigenvectors that carry weight, as columns, the leading one last."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > 1e-10]


def drops_corner(k: int, rank: int) -> bool:
    """Whether a mixed candidate's rank is low enough to bound the rest by its trace alone."""
    return k >= 3 * rank + 2


def pure_bound(infidelity: np.ndarray | float, residual_squared: np.ndarray | float) -> np.ndarray:
    """The trace norm to a pure state, from f and |(1 - psi psi†) rho psi|^2."""
    quadrature = infidelity + np.sqrt(infidelity**2 + 4 * residual_squared)
    return np.minimum(quadrature, 2 * np.sqrt(infidelity))


def certificate(matrix: np.ndarray, data: BlockData, delta: float) -> Certificate:
    """Bounds for the candidate `matrix` on `data.support`. All hold but for chance `delta`."""
    bias = data.readout.calibration_bias(BLOCK.of(delta)["readout rates"], delta)
    is_finite = all(np.isfinite(part).all() for part in (bias, matrix, data.readout.inverse))
    if not (data.shots[0] and is_finite):
        return no_certificate(0.5, 0.5)
    evidence = Evidence(matrix, data, delta)
    found = replace(_bounds(matrix, data, evidence), limits=evidence.limits)
    return voided(found, data.readout.blame(evidence.finding))


def anchor_of(ket: np.ndarray, design: list[Group]) -> np.ndarray | None:
    """The part of `ket` on the strings whose whole column the design measures, scaled to have
    overlap 1 with `ket`. That is `ket` itself for a whole block, and None if there is no part."""
    measured = np.zeros(len(ket), int)
    for group in design:
        measured[group.members] += group.mask.sum(1)
    part = ket * (measured == len(ket))
    weight = np.vdot(part, part).real
    return part / weight if weight > ROUNDING else None


def is_unbiased(data: BlockData) -> bool:
    """Whether only aliasing biases the entries. Mitigation needs one flip set in each group."""
    is_narrow = all(group.has_one_flip_set for group in data.design)
    return data.is_complete and (is_narrow or data.readout.is_perfect)


def _bounds(matrix: np.ndarray, data: BlockData, evidence: "Evidence") -> Certificate:
    leakage = evidence.leakage
    vectors = range_of(matrix)
    leading = vectors[:, -1:]
    anchor = anchor_of(leading[:, 0], data.design) if is_unbiased(data) else None
    is_whole = sum(group.mask.sum() for group in data.design) == matrix.size
    if anchor is None or not (is_whole or vectors.shape[1] == 1):
        guess = (1 - leakage.best) * np.linalg.eigvalsh(matrix)[-1]
        return Certificate(TRIVIAL_BOUND, leakage, interval(0, guess, 1 - leakage.low))

    rest = leading[:, 0] - anchor  # orthogonal to the candidate
    fidelity = Interval(1 - leakage.high, 1 - leakage.best, 1 - leakage.low)
    if len(matrix) > 1:
        less = None if is_whole else rest
        fidelity = evidence.weight_on(leading, "fidelity low", "fidelity high", less)
    infidelity = 1 - fidelity.low
    to_leading = trace_norm(matrix - leading @ leading.conj().T)

    if vectors.shape[1] == 1:
        misfit, slack = evidence.residual(leading[:, 0], anchor)
        slack += infidelity * float(np.linalg.norm(rest))
        residual = np.fmin(misfit + slack, 1.0) ** 2 + leakage.high * fidelity.high
        bound = float(pure_bound(infidelity, residual)) + to_leading
    else:
        misfit, slack = evidence.block_error(vectors)
        bound = np.fmin(misfit + slack + 2 * leakage.high**0.5, 2 * infidelity**0.5 + to_leading)
    return Certificate(float(np.fmin(bound + ROUNDING, 2.0)), leakage, fidelity, misfit)


def interval(low: float, best: float, high: float) -> Interval:
    """Within [0, 1]. An end that is not a number says nothing."""
    low, high = sorted([min(float(np.fmax(low, 0)), 1.0), max(float(np.fmin(high, 1)), 0.0)])
    return Interval(low, float(np.fmin(np.fmax(best, low), high)), high)


class Evidence:
    """The linear statistics of one data set, and their margins."""

    def __init__(
        self,
        matrix: np.ndarray,
        data: BlockData,
        delta: float,
        shares: Shares = BLOCK,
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
        signs, spill = np.ones(vectors.shape[1]), 0.0
        if less is not None:
            vectors, signs = np.column_stack([vectors, less]), np.append(signs, -1)
            spill = np.vdot(less, less).real
        estimate, margin = self._weight_on(vectors, signs)
        below, above = margin(low), margin(high) if high else np.inf
        self._claim(low, estimate, estimate - below)
        if high:
            self._claim(high, estimate, estimate + above)
        most = 1 - self.leakage.low
        ends = estimate - below, estimate + above + spill
        self.finding = self.finding or impossible_fidelity(estimate, *ends, most)
        # What negative weight outside the support lent to the block is taken back.
        inside = 1 - self.leakage.best
        best = np.minimum(estimate - np.maximum(self.block.trace().real - inside, 0), inside)
        # <less|rho|less> is at most `spill` times the weight that C misses.
        top = (np.maximum(estimate, -spill) + above + spill) / (1 + spill)
        return interval(best - below, best, np.fmin(top, most))

    def _claim(self, name: str, estimate: np.ndarray | float, bound: np.ndarray | float) -> None:
        self.limits[name] = Limit(estimate, bound, self.delta[name])

    def _weight_on(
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
        reaches = self._each_group(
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
        self._claim("norm", misfit, misfit + margin)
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
        reaches = self._each_group(
            lambda g: g.by_class((g.mask @ abs(anchor[g.members])) ** 2) ** 0.5
        )
        moments = real_away @ moments @ real_away
        return away @ self.block @ anchor, moments, reaches, self._reach(reaches)

    def residual_bias(self, ket: np.ndarray, anchor: np.ndarray) -> float:
        return float(self.aliasing * (0.5**0.5 + np.linalg.norm(ket - anchor)))

    def block_error(self, vectors: np.ndarray) -> tuple[float, float]:
        """The estimate of the trace norm of everything but the leak, and its margin."""
        k, rank = vectors.shape
        reaches = self._each_group(
            lambda g: np.sqrt(g.by_class(np.ones(len(g.members))) * g.by_class(g.mask.sum(1)))
        )
        margin = self._margin("norm", self._block_squares(), self.variances.max(1).sum(), reaches)
        margin += self.aliasing * np.sqrt(k)
        error, beyond = self.block - self.matrix, 0.0
        if drops_corner(k, rank):
            away = np.eye(k) - vectors @ vectors.conj().T
            error, margin = error - away @ self.block @ away, CORNER_STRETCH * margin
            beyond = 1 - self.weight_on(vectors, "range").low
        misfit = trace_norm(error)
        self._claim("norm", misfit, misfit + margin)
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
        self._claim("leakage low", estimate, low)
        self._claim("leakage high", estimate, high)
        self.finding = self.finding or impossible_leakage(estimate, low, high)
        # An estimate past a limit earns no more than one at the limit would.
        best = np.maximum(estimate + self.hidden, 0)
        return interval(low - np.maximum(estimate - 1, 0), best, high + (best - estimate))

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
        self._claim("populations", seen / counts.sum(), limits)
        rates = np.array(self.readout.rate_limits(self.delta["readout rates"]))
        self._claim("readout rates", self.readout.rates, rates)
        populations = limits / max(self.clean_chance, 1e-300)
        exposures = []
        for group in self.data.design:
            active = np.isin(group.classes, group.classes[group.members])
            differences = (support[~active, None] ^ support[group.members]) & ~group.equator
            one_flip_away = (differences * (differences.sum(2, keepdims=True) == 1)).any(1)
            entering = (populations[~active] @ one_flip_away).max()
            exposures.append(2 * (populations[active].sum() + self.leakage.high) + entering)
        return np.minimum(exposures, 2.0)

    def _each_group(self, by_class: Callable[[Group], np.ndarray]) -> np.ndarray:
        """The largest size of a shot's value in each group, with perfect readout."""
        return np.array([by_class(group).max() for group in self.data.design])

    def _margin(
        self, name: str, squares: float, expected: float, reaches: np.ndarray, offset: float = 0.0
    ) -> float:
        delta, bias = self._after_calibration(name, reaches @ self.exposure, reaches.sum())
        return bias + deviation(squares, self._reach(reaches) + offset, delta, expected)

    def _reach(self, reaches: np.ndarray) -> float:
        scales = np.array([1 / (len(rows) * rows.min()) for rows in self.data.rows])
        return float(np.max(reaches * scales) * self.readout.overhead)

    def _after_calibration(self, name: str, change: float, size: float) -> tuple[float, float]:
        """What is left of a share of delta once calibration has had its part, and that bias."""
        if self.readout.shots is None:
            return self.delta[name], 0.0
        parts = CALIBRATED_LIMIT.of(self.delta[name])
        linear, beyond = self.readout.calibration_bias(self.delta["readout rates"], parts["bias"])
        return parts["shot noise"], linear * change + beyond * size
