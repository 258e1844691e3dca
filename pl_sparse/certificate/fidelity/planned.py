"""The witnesses of a verification, from the replies to its plan.

Let P project on the target's strings, and let L sum w |e><e| over the measured pairs, where
e = conj(a_y) x - conj(a_x) y is orthogonal to the target. If L's other eigenvalues lie in [l, h],

    P - L / l  <=  psi psi†  <=  P - L / h.

With every pair measured at weight 1, l = h = 1. Each side is a sum of populations and of measured
coherences. What the patterns leave aliased is at most a sum of populations too, so each side is
one witness. If the plan leaves out the lightest strings, a limit on their weight enters the lines.
docs/theory/verification.md has the derivation.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.arrays import chunks
from ...core.bits import distinct_rows
from ...core.intervals import Interval
from ...core.states.target import Target
from ..concentration import total_at_most
from ..delta import CALIBRATED_WITNESS, PLANNED, each_of
from ..estimators.readout import Readout
from ..voiding import NoState
from .assembly import Evidence, assembled, mitigated_limit
from .basis_shots import Circuit, cells_of, population_term, weight_witnesses
from .bet import calibration_bias
from .biseparable import entanglement_threshold
from .plan import FidelityPlan, PairGroup
from .tolerances import Gain, MeasurementErrors, Tolerances, witness_gain
from .witness import NO_LINES, Lines, Term, Witness

_ROUNDING = 1e-9  # of a total, for floating point and for settings left out as zero
_TRADES = np.geomspace(1e-9, 1e9, 1000)  # the t in |a + b|² <= (1 + t) |a|² + (1 + 1 / t) |b|²

_Tally = tuple[np.ndarray, np.ndarray]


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
    deltas = PLANNED.of(delta)
    share = CALIBRATED_WITNESS.of(deltas["fidelity low"])["bias"]
    calibration = readout.calibration_bias(deltas["readout rates"], share)
    has_basis = all(counts.sum() for _, counts in tallies[: plan.copies[0]])
    if not (has_basis and np.isfinite(calibration).all() and np.isfinite(readout.inverse).all()):
        unknown, bias = Interval(0.0, 0.5, 1.0), float(not np.isfinite(calibration).all())
        return FidelityBounds(unknown, unknown, "", {"calibration": bias})
    witnesses = _PlannedWitnesses(plan, tallies, readout, delta)
    systematic = {"calibration": calibration_bias(witnesses.ends[1], calibration)}
    systematic |= witnesses.systematic
    cause = ""
    for tolerance in dict.fromkeys([0.0, readout_tolerance * readout.rates.any()]):
        evidence = witnesses.evidence(tolerance)
        try:
            found = assembled(evidence, readout, deltas).widened(plan.target)
        except NoState as finding:
            cause = cause or readout.blame(str(finding))
            continue
        stale = {"stale": evidence.fidelity[0][0][0].bias} if tolerance else {}
        return FidelityBounds(found.fidelity, found.leakage, "", systematic | stale)
    fidelity, leakage = np.clip([witnesses.best, 1 - witnesses.weight[0].total], 0, 1).tolist()
    return FidelityBounds(
        Interval(0.0, fidelity, 1.0), Interval(0.0, leakage, 1.0), cause, systematic
    )


def apparent_threshold(
    plan: FidelityPlan, rows: Sequence[int], readout: Readout, tolerances: Tolerances, delta: float
) -> float:
    """The highest lower limit that a biseparable state can earn, from circuits with these `rows`.

    It holds whenever the limit itself does, and so spends no part of `delta`.
    """
    target, exact = plan.target, entanglement_threshold(plan.target)
    errors = tolerances.errors(readout, PLANNED.of(delta)["readout rates"])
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


def by_setting(plan: FidelityPlan, tallies: list[_Tally], readout: Readout) -> list[list[Circuit]]:
    """Each setting's circuits, with the bits that were measured against their axis negated."""
    circuits = (
        Circuit.as_read(outcomes, counts, readout, signs)
        for (outcomes, counts), signs in zip(tallies, np.vstack(plan.negated), strict=True)
    )
    return [list(islice(circuits, copies)) for copies in plan.copies]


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


class _PlannedWitnesses:
    """The values of the shots that came back, and the inequalities that they obey."""

    def __init__(
        self, plan: FidelityPlan, tallies: list[_Tally], readout: Readout, delta: float
    ) -> None:
        self.plan, self.readout, self.deltas = plan, readout, PLANNED.of(delta)
        self.clean = max(readout.clean_chance(self.deltas["readout rates"]), 1e-300)
        self.pairs = pairs = _MeasuredPairs(plan, [counts.sum() for _, counts in tallies])
        self.basis, *_ = settings = by_setting(plan, tallies, readout)
        self.outcomes = np.vstack([circuit.outcomes for circuit in self.basis])
        self.counts = np.concatenate([circuit.counts for circuit in self.basis])
        self.weight = weight_witnesses(self.basis, plan.target.support, plan.target.populations)
        # A string is read as itself with chance at least `clean`, so as read it needs no inverse.
        aliased = sum((g.aliased(self.outcomes) for g in pairs.groups), 0.0 * self.counts)
        self.aliased, self.exposure = aliased / self.clean, self._exposure()
        coherences = [
            term
            for group, part in pairs.whole
            for term in _coherence_terms(group, settings[part], plan.variances[part])
        ]
        self.ends = [self._witness(side, coherences) for side in (-1, 1)]

        aliasing = np.array([*pairs.scales.values()]) * (self.counts @ self.aliased)
        aliasing /= self.counts.sum()
        low = self.ends[0].total + aliasing[0] if pairs.scales[-1] else 0.0
        high = -self.ends[1].total - aliasing[1]
        self.best, self.tail = (low + high) / 2, float(plan.target.populations[plan.head :].sum())
        self.on_tail = self._most_on_tail()
        self.systematic = {
            "pairs": (high - low) / 2,
            "aliasing": float(aliasing.mean()),
            "tail": 2 * float(np.sqrt(self.tail * self.on_tail)),
        }

    def evidence(self, tolerance: float) -> Evidence:
        """For true rates that may be lower than those undone, by this share."""
        target, tolerances, ends = self.plan.target, Tolerances(tolerance), []
        errors = tolerances.errors(self.readout, self.deltas["readout rates"])
        for side, witness in zip((-1, 1), self.ends, strict=True):
            inside, outside = self.pairs.gain(errors, side).on_and_off if tolerance else (0, 0)
            lines = self._lines(side, self.on_tail + errors.per_span, outside - inside)
            ends.append(witness._replace(lines=lines, bias=witness.bias + inside))
        lower, upper = (witness._replace(bias=errors.per_span) for witness in self.weight)
        cells = cells_of(
            [c._replace(readout=tolerances.lowest(c.readout)) for c in self.basis], target
        )
        if tolerance:  # mitigation at the lowest rates leaves true noise, and no negative weight
            cells = cells._replace(hidden=0.0)
        pairs, best = [[(ends[0], ends[1])]], (self.best, self.best)
        return Evidence(target.support, pairs, best, (lower, upper), cells=cells)

    def _witness(self, side: int, coherences: list[Term]) -> Witness:
        """The values for P - scale L on the head, negated for the upper end, less the aliasing."""
        plan, pairs, scale = self.plan, self.pairs, self.pairs.scales[side]
        weights, populations = -side * pairs.populations(side), plan.target.populations[: plan.head]
        basis = population_term(self.basis, pairs.strings, weights, populations)
        # This only steers the bets: a mean nearer to the middle of the range allows more variance.
        middle = (basis.low + basis.high) / 2
        nearness = max(1 - 4 * plan.variances[0] / max(basis.span**2, 1e-300), 0) ** 0.5
        basis = basis._replace(
            values=basis.values - scale * self.aliased,
            low=basis.low - scale * sum(g.most_aliased for g in pairs.groups) / self.clean,
            on_noise=middle + nearness * (basis.on_target - middle),
        )
        terms = [basis, *(term.times(-side * scale) for term in coherences)]
        return Witness.summing(terms, NO_LINES)._replace(
            variance=float(np.sum(plan.variances / np.where(pairs.rows, pairs.rows, np.inf))),
            bias=_ROUNDING,
            exposure=basis.span + scale * self.exposure,
            is_planned=True,
        )

    def _lines(self, side: int, on_tail: float, per_leak: float) -> Lines:
        """For an end whose mean may gain `per_leak` for each unit of weight off the head.

        Let H be the fidelity with the head, normalised. The weight off the head is at most 1 - H.
        The target is its head plus its tail, and the root of an overlap is a seminorm.
        """
        if side < 0 and not self.pairs.scales[side]:
            return NO_LINES
        trades = _TRADES if self.tail else np.zeros(1)
        lost = self.tail * min(on_tail, 1) * (1 + 1 / _TRADES[: len(trades)])
        if side < 0:  # H <= offset + slope F
            offsets, slopes = lost / (1 - self.tail), (1 + trades) / (1 - self.tail)
            share = max(1 - per_leak, 0)
            return Lines(np.append(offsets, 1) * share + per_leak, np.append(slopes, 0) * share)
        slopes = 1 / ((1 + trades) * (1 - self.tail))  # -H <= offset + slope (1 - F)
        offsets, share = (lost - 1) * slopes, 1 + per_leak
        return Lines(np.append(offsets, 0) * share + per_leak, np.append(slopes, 0) * share)

    def _most_on_tail(self) -> float:
        """An upper limit on the weight of the strings that the plan left out."""
        target, tail = self.plan.target, slice(self.plan.head, None)
        if not self.tail:
            return 0.0
        _, upper = weight_witnesses(self.basis, target.support[tail], target.populations[tail])
        deltas = self.deltas["tail"], self.deltas["readout rates"]
        try:
            return 1 - mitigated_limit([[upper]], self.readout, *deltas)
        except NoState:  # a weight below 0 is left to the check for negative weights
            return 1.0

    def _exposure(self) -> float:
        """At least the mean change in the coherences' values when any one true bit flips."""
        groups, (shots, n) = self.pairs.groups, (self.counts.sum(), self.outcomes.shape[1])
        if self.readout.shots is None or not groups:
            return 0.0
        most = 2 * sum(group.reaches.sum() for group in groups)
        seen = sum(exposure(group, self.outcomes, self.counts / shots) for group in groups)
        limit = total_at_most(np.max(seen), most / shots, each_of(n, self.deltas["exposure"]))
        return float(min(limit / self.clean, most))


def _coherence_terms(
    group: PairGroup, settings: list[list[Circuit]], variances: np.ndarray
) -> Iterator[Term]:
    """The mean of each of a group's settings."""
    # The plan expects a setting's mean to explain what its variance lacks of the mean square.
    sizes = np.sqrt((group.squares - variances).clip(0))
    means = np.clip(group.means, -sizes, sizes)
    for index, (circuits, reach) in enumerate(zip(settings, group.reaches, strict=True)):
        values = np.concatenate([group.values(index, c.outcomes, c.readout) for c in circuits])
        counts, most = [c.counts for c in circuits], reach * circuits[0].readout.overhead
        yield Term(values, counts, -most, most, 2 * reach, group.means[index], means[index])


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
