"""Intervals on the fidelity with a target and on the leakage, from the replies to a plan.

Let P project on the target's strings, and let L sum w |e><e| over the measured pairs, where
e = conj(a_y) x - conj(a_x) y is orthogonal to the target. If L's other eigenvalues lie in [l, h],

    P - L / l  <=  psi psi†  <=  P - L / h.

With every pair measured at weight 1, l = h = 1. Each side is a sum of populations and of measured
coherences. What the patterns leave aliased is at most a sum of populations too, so each end of the
interval is one limit on one sum of means. docs/verification.md has the derivation.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.arrays import chunks
from ...core.bits import distinct_rows
from ...core.intervals import Interval
from ...core.states.target import Target
from ..assumptions.positivity import negative_weight
from ..concentration import chance_at_least, chance_at_most
from ..estimators.design import diagonal_group
from ..estimators.entries import BlockData, outside
from ..estimators.negative_weights import CellWeights, cell_weights
from ..estimators.readout import Readout
from ..target_rounding import widened
from .biseparable import entanglement_threshold
from .plan import FidelityPlan, PairGroup, weighted_matches
from .stratified_bernstein import SumOfMeans
from .tolerances import Gain, MeasurementErrors, Tolerances, witness_gain

# How delta is divided. The first two are each spent twice, once on each end.
SHARES = {"fidelity": 0.47, "leakage": 0.02, "tail": 0.01, "rates": 0.005, "exposure": 0.005}
CALIBRATION_SHARE = 0.3  # of a limit's share, when the rates were measured
_FALSE_ALARM = 1e-3  # limits that cross at this share of delta are a contradiction
_ROUNDING = 1e-9  # added to each margin, for floating point and for settings left out as zero

_Tally = tuple[np.ndarray, np.ndarray]
_Margin = Callable[[float], tuple[float, float]]  # at a level: from chance, and from calibration


class _Circuit(NamedTuple):
    """A circuit's distinct outcomes along the setting's own axes, and the errors in those."""

    outcomes: np.ndarray
    counts: np.ndarray
    readout: Readout


class FidelityBounds(NamedTuple):
    fidelity: Interval
    leakage: Interval
    contradiction: str  # if no state fits the data, a clause with the likely cause
    systematic: dict[str, float]  # what widens each side of `fidelity` besides chance, by cause


def fidelity_bounds(
    plan: FidelityPlan, replies: Sequence[np.ndarray], readout: Readout, delta: float
) -> FidelityBounds:
    """Both intervals hold but for chance `delta`, whatever the state. Any reply may be empty."""
    return counted_bounds(plan, [distinct_rows(reply) for reply in replies], readout, delta)


def counted_bounds(
    plan: FidelityPlan,
    tallies: list[_Tally],
    readout: Readout,
    delta: float,
    readout_tolerance: float = 0.0,
) -> FidelityBounds:
    """The same from each circuit's distinct outcomes and their counts.

    If the data contradict the rates, but not rates that are lower by `readout_tolerance`, the
    intervals hold for all the rates in between, and `systematic` has the key "stale".
    """
    drift = readout.calibration_bias(SHARES["rates"] * delta, delta)
    has_basis = all(counts.sum() for _, counts in tallies[: plan.copies[0]])
    if not (has_basis and np.isfinite(drift).all() and np.isfinite(readout.inverse).all()):
        unknown, bias = Interval(0.0, 0.5, 1.0), float(not np.isfinite(drift).all())
        return FidelityBounds(unknown, unknown, "", {"calibration": bias})
    evidence = _Evidence(plan, tallies, readout, delta)
    bounds = evidence.bounds()
    if bounds.contradiction and readout_tolerance and readout.rates.any():
        evidence.doubt_rates(Tolerances(readout_tolerance))
        lenient = evidence.bounds()
        return bounds if lenient.contradiction else lenient
    return bounds


def apparent_threshold(
    plan: FidelityPlan, rows: Sequence[int], readout: Readout, tolerances: Tolerances, delta: float
) -> float:
    """The highest lower limit that a biseparable state can earn, from circuits with these `rows`.

    It holds whenever the limit itself does, and so spends no part of `delta`.
    """
    target, exact = plan.target, entanglement_threshold(plan.target)
    errors = tolerances.errors(readout, SHARES["rates"] * delta)
    if errors.are_none or exact == 1:
        return exact
    pairs, weight, of_head = _MeasuredPairs(plan, rows), 1.0, exact
    if plan.head < len(target.support):
        weight = float(target.populations[: plan.head].sum())
        strings, ket = target.support[: plan.head], target.amplitudes[: plan.head] / weight**0.5
        of_head = entanglement_threshold(Target(target.basis, strings, ket, target.wires))
    return float(np.clip(weight * pairs.gain(errors, -1).raised(of_head), exact, 1))


def spectrum(
    populations: np.ndarray, pairs: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """The diagonal of L, and its least and greatest eigenvalue apart from the target's zero."""
    k, (x, y) = len(populations), pairs.T
    diagonal = np.bincount(pairs.T.ravel(), np.tile(weights, 2) * populations[np.append(y, x)], k)
    if k == 1:
        return diagonal, 1.0, 1.0
    half = np.zeros((k, k))  # the target's phases are a change of basis, and drop out
    np.add.at(half, (x, y), weights * np.sqrt(populations[x] * populations[y]))
    values = np.linalg.eigvalsh(np.diag(diagonal) - half - half.T)
    rounding = 1e-12 * values[-1]
    return diagonal, max(float(values[1] - rounding), 0.0), float(values[-1] + rounding)


def by_setting(plan: FidelityPlan, tallies: list[_Tally], readout: Readout) -> list[list[_Circuit]]:
    """Each setting's circuits, with the bits that were measured against their axis negated."""
    circuits = (
        _Circuit(outcomes ^ signs, counts, readout.negated(signs))
        for (outcomes, counts), signs in zip(tallies, np.vstack(plan.negated), strict=True)
    )
    return [list(islice(circuits, copies)) for copies in plan.copies]


def _clipped(low: float, best: float, high: float) -> Interval:
    low, high = float(np.clip(low, 0, 1)), float(np.clip(high, 0, 1))
    return Interval(low, float(np.clip(best, low, high)), high)


class _MeasuredPairs:
    """The operator L of the groups that came back whole, and the two witnesses that it gives."""

    def __init__(self, plan: FidelityPlan, returned: Sequence[float]) -> None:
        # A group with an empty circuit would be biased, so its pairs count as not measured.
        by_circuit = np.split(np.array(returned), np.cumsum(plan.copies)[:-1])
        self.rows = np.array([rows.sum() * rows.all() for rows in by_circuit])
        self.whole = [(group, part) for group, part in plan.by_group() if self.rows[part].all()]
        self.groups = groups = [group for group, _ in self.whole]
        self.strings = plan.target.support[: plan.head]
        pairs = np.vstack([np.zeros((0, 2), int), *(group.pairs for group in groups)])
        weights = np.concatenate([[], *(group.weights for group in groups)])
        missed = np.concatenate([[], *(group.misalignment for group in groups)])
        self.missed = np.bincount(pairs.ravel(), np.repeat(missed, 2), plan.head)
        populations = plan.target.populations[: plan.head]
        self.diagonal, least, greatest = spectrum(populations, pairs, weights)
        # By side: -1 for the lower end, and 1 for the upper. 0 if the pairs give no such witness.
        self.scales = {-1: 1 / least if least else 0.0, 1: 1 / greatest if greatest else 0.0}

    def populations(self, side: int) -> np.ndarray:
        """The weight of each string's population in the witness of one end."""
        return 1 - self.scales[side] * (self.diagonal - side * self.missed)

    def gain(self, errors: MeasurementErrors, side: int) -> Gain:
        """How far the errors can move that end inward."""
        weights = -side * self.populations(side)
        return witness_gain(errors, self.strings, weights, self.groups, self.scales[side])


class _Evidence:
    """The sums of means that one data set gives, and their limits at any level."""

    def __init__(
        self, plan: FidelityPlan, tallies: list[_Tally], readout: Readout, delta: float
    ) -> None:
        self.plan, self.readout, self.delta = plan, readout, delta
        self.target = target = plan.target
        settings = by_setting(plan, tallies, readout)
        self.basis = settings[0]
        self.outcomes = np.vstack([circuit.outcomes for circuit in self.basis])
        self.counts = np.concatenate([circuit.counts for circuit in self.basis])
        self.clean = max(readout.clean_chance(SHARES["rates"] * delta), 1e-300)
        self.cells = self._cells(Tolerances())
        # What stale rates may add to a weight, and to each end. Nothing, until they are doubted.
        self.slip = 0.0
        self.gains: dict[int, Gain] = {}

        self.pairs = _MeasuredPairs(plan, [counts.sum() for _, counts in tallies])
        rows, self.groups = self.pairs.rows, self.pairs.groups
        self.coherences = [
            (
                np.concatenate([group.values(setting, c.outcomes, c.readout) for c in circuits]),
                np.concatenate([circuit.counts for circuit in circuits]),
                group.reaches[setting] * readout.overhead,
            )
            for group, part in self.pairs.whole
            for setting, circuits in enumerate(settings[part])
        ]
        self.variance = float(np.sum(plan.variances / np.where(rows, rows, np.inf)))
        self.aliased = sum((g.aliased(self.outcomes) for g in self.groups), 0.0 * self.counts)
        self.most_aliased = sum(group.most_aliased for group in self.groups)
        self.exposure = self._exposure()

        self.inside = self._weight_on(slice(None), "leakage")
        self.tail = self._weight_on(slice(plan.head, None), "tail")
        self.high = self._end(1)
        self.low = self._end(-1) if self.pairs.scales[-1] else (0.0, 0.0, lambda level: (0.0, 0.0))
        self.best = (self.low[0] + self.high[0]) / 2
        self.tail_weight = float(target.populations[plan.head :].sum())
        self.systematic = {
            "calibration": self.high[2](delta)[1],
            "pairs": (self.high[0] - self.low[0]) / 2,
            "aliasing": (self.high[1] + self.low[1]) / 2,
            "tail": 2 * float(np.sqrt(self.tail_weight * max(self.tail(delta)[2], 0))),
        }

    def bounds(self) -> FidelityBounds:
        finding, systematic = negative_weight(self.cells, self.delta), dict(self.systematic)
        # Limits cross by chance now and then. Wider ones hold too, and cross only for a reason.
        for level in (self.delta, self.delta * _FALSE_ALARM):
            fidelity, leakage = self.limits(level)
            crossed = [
                f"a {name} of {best:.3g}"
                for name, (low, best, high) in (("leakage", leakage), ("fidelity", fidelity))
                if not max(low, 0) <= min(high, 1)
            ]
            if not (crossed or finding):
                return FidelityBounds(_clipped(*fidelity), _clipped(*leakage), "", systematic)
        trivial = (_clipped(0, best, 1) for _, best, _ in (fidelity, leakage))
        cause = self.readout.blame(finding or crossed[0])
        return FidelityBounds(next(trivial), next(trivial), cause, systematic)

    def doubt_rates(self, tolerances: Tolerances) -> None:
        """From here on, limits hold for all the rates that the tolerance allows."""
        errors = tolerances.errors(self.readout, SHARES["rates"] * self.delta).of_rates
        # Mitigation at the lowest rates leaves true noise, and so no negative weight.
        self.cells = self._cells(tolerances)._replace(hidden=0.0)
        self.slip = errors.per_span
        self.gains = {side: self.pairs.gain(errors, side) for side in (-1, 1)}
        self.systematic["stale"] = self.gains[-1].at_most(0)

    def limits(self, level: float) -> tuple[Interval, Interval]:
        """The fidelity and the leakage, before physics clips them."""
        inside, on_tail = self.inside(level), self.tail(level).high + self.slip
        inside = Interval(inside.low - self.slip, inside.best, inside.high + self.slip)
        stale = {side: gain.at_most(1 - inside.low + on_tail) for side, gain in self.gains.items()}
        low, high = (
            estimate + side * (aliasing + sum(margin(level)) + stale.get(side, 0) + _ROUNDING)
            for side, (estimate, aliasing, margin) in ((-1, self.low), (1, self.high))
        )
        if self.tail_weight and high >= 0:
            # The target is its head plus its tail, and the root of an overlap is a seminorm.
            tail = np.sqrt(self.tail_weight * np.clip(on_tail, 0, 1))
            low, high = np.sqrt((1 - self.tail_weight) * np.maximum([low, high], 0)) + [-tail, tail]
            low, high = max(low, 0) ** 2, high**2
        high = min(high, inside.high + _ROUNDING)
        least, most = 1 - inside.high, 1 - inside.low + self.cells.hidden
        if max(low, 0) <= min(high, 1) and max(least, 0) <= min(most, 1):
            if not (self.readout.is_perfect or self.slip):
                # An estimate past a physical limit earns no more than one at the limit would.
                lent = max(self.cells.hidden, inside.best - 1)
                low -= max(lent * self.low[0], self.low[0] - 1, 0)
                high -= min(self.high[0], inside.best, 0)
                least, most = least + min(inside.best, 0), 1 - inside.low + lent
            low, high = widened(self.target, low, high)
        return Interval(low, self.best, high), Interval(least, 1 - inside.best, most)

    def _cells(self, tolerances: Tolerances) -> CellWeights:
        support = self.target.support
        block, *others = (
            BlockData.counted(support, [diagonal_group(support)], [c[:2]], tolerances.lowest(c[2]))
            for c in self.basis
        )
        return cell_weights(block, self.target.populations, others)

    def _end(self, side: int) -> tuple[float, float, _Margin]:
        """For P - scale L on the head: its estimate, the limit on aliasing, and their margin."""
        scale, weights = self.pairs.scales[side], self.pairs.populations(side)
        values, low, high = self._populations(slice(self.plan.head), weights)
        # A string is read as itself with chance at least `clean`, so as read it needs no inverse.
        stretch = side * scale / self.clean
        aliasing = scale / self.clean * float(self.counts @ self.aliased / self.counts.sum())
        most = stretch * self.most_aliased
        total = SumOfMeans()
        values = values + stretch * self.aliased
        total.add(values, self.counts, low + min(most, 0), high + max(most, 0))
        for values, counts, reach in self.coherences:
            total.add(scale * values, counts, -scale * reach, scale * reach)
        spread = max(weights.max(), 0) - min(weights.min(), 0)
        size = spread / 2 + scale * sum(group.reaches.sum() for group in self.groups)
        margin = self._margin(
            total, "fidelity", self.variance, spread + scale * self.exposure, size
        )
        return total.estimate - side * aliasing, aliasing, margin

    def _weight_on(self, strings: slice, name: str) -> Callable[[float], Interval]:
        support, shots = self.target.support[strings], self.counts.sum()
        if not len(support):
            return lambda level: Interval(0.0, 0.0, 0.0)
        if self.readout.is_perfect:
            hits = self.counts[~outside(self.outcomes, support)].sum()
            return lambda level: Interval(
                float(chance_at_least(hits, shots, SHARES[name] * level)),
                hits / shots,
                float(chance_at_most(hits, shots, SHARES[name] * level)),
            )
        total = SumOfMeans()
        values, low, high = self._populations(strings, np.ones(len(support)))
        total.add(values, self.counts, low, high)
        guess = (self.readout.overhead**0.5 - 0.9) * self.target.populations[strings].sum() ** 0.5
        margin = self._margin(total, name, guess / shots, 1.0, 0.5)
        best = total.estimate
        return lambda level: Interval(*(best + side * sum(margin(level)) for side in (-1, 0, 1)))

    def _populations(self, strings: slice, weights: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Each basis outcome's value for a weighted sum of populations, and the range of those."""
        support = self.target.support[strings]
        nothing = np.zeros(support.shape[1], bool)
        values = np.concatenate(
            [weighted_matches(c.outcomes, support, nothing, c.readout, weights) for c in self.basis]
        )
        if self.readout.is_perfect:
            return values, min(weights.min(), 0), max(weights.max(), 0)
        reach = float(np.abs(weights).max() * self.readout.overhead)
        return values, -reach, reach

    def _margin(
        self, total: SumOfMeans, name: str, variance: float, change: float, size: float
    ) -> _Margin:
        """Chance, and the bias of a calibration; `Readout.drift` describes `change` and `size`."""

        def margin(level: float) -> tuple[float, float]:
            share = SHARES[name] * level
            if self.readout.shots is None:
                return total.margin(share, variance), 0.0
            linear, beyond = self.readout.calibration_bias(
                SHARES["rates"] * level, CALIBRATION_SHARE * share
            )
            chance = total.margin((1 - CALIBRATION_SHARE) * share, variance)
            return chance, linear * change + beyond * size

        return margin

    def _exposure(self) -> float:
        """At least the mean change in the coherences' values when any one true bit flips."""
        if self.readout.shots is None or not self.groups:
            return 0.0
        most = 2 * sum(group.reaches.sum() for group in self.groups)
        shots, n = self.counts.sum(), self.outcomes.shape[1]
        seen = sum(exposure(group, self.outcomes, self.counts / shots) for group in self.groups)
        # Terms in [0, most] seldom fall far short of their mean m: their mean square is <= most m.
        room = most * np.log(n / (SHARES["exposure"] * self.delta)) / (2 * shots)
        return float(min((np.sqrt(np.max(seen) + room) + np.sqrt(room)) ** 2 / self.clean, most))


def exposure(group: PairGroup, strings: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(n,): the mean size of a group's value on `strings`, plus that with each bit flipped."""
    sizes, off = np.abs(group.coefficients).sum(0), ~group.flips
    fixed, total = group.classes[0][:, off].astype(np.float32), np.zeros(len(off))
    for part in chunks(len(shares), max(len(sizes), len(off))):
        bits = strings[part][:, off].astype(np.float32)
        mismatches = bits @ (1 - 2 * fixed).T + fixed.sum(1)
        total += (1 + group.flips) * (shares[part] @ (mismatches == 0) @ sizes)
        near = (mismatches == 1) * np.outer(shares[part], sizes)
        total[off] += near.sum(1) @ bits + near.sum(0) @ fixed - 2 * (bits * (near @ fixed)).sum(0)
    return total
