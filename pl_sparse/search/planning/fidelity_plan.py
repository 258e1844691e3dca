"""The cheapest round that should bound a fidelity to a given precision.

A plan may leave out the lightest strings, some pairs and some patterns. Each saves circuits and
widens the interval, which more shots must then make up for. The planner weighs these for a poor
state, or for the noise seen so far. If it is wrong the interval is wider, and still holds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...certificate.concentration import chance_at_least, chance_at_most
from ...certificate.delta import CALIBRATED_WITNESS, PLANNED
from ...certificate.estimators.entries import outside
from ...certificate.estimators.readout import Readout
from ...certificate.fidelity.bet import forecast_margin, planned_surprise
from ...certificate.fidelity.plan import FidelityPlan, PairGroup
from ...certificate.fidelity.planned import spectrum
from ...core.bits import distinct_rows
from ...core.states.target import Target
from .axis_signs import balanced_signs, splits
from .flip_sets import LEAST_DEPTH, Expected, FlipSet, flip_sets
from .forecast import CIRCUIT_PRICE

_MOST_AXES = 2 * 10**7  # circuits times qubits in one round: half a gigabyte of axes
_TAIL_ROOMS = (0.2, 0.4, 0.07, 0.0)  # shares of the precision that a dropped tail may take
_LAST_RESORTS = (1.0, 3.0, 10.0, np.inf)  # and what it may take when nothing else fits the limits
_GROWTH = 1.4  # in circuits, from one set of pairs that is tried to the next
_LARGE = 256  # strings; past this each try takes long, so the steps between tries are larger
_LARGE_GROWTH, _ALIKE = 3.0, 0.1
_BALANCING_STEPS = 12  # the eigenvalues are computed afterwards, so the balance may be rough
_OVERHEAD = 1.04  # for learning each mean, and for the third moment
_CORRECTIONS = 2  # of the shots by the real margin, whose overhead is larger when they are few
_LARGEST_RISK = 0.3  # of the stake, on one shot; the price of a bet grows fast beyond
_LEAST_ROOM = 1 / 3  # of the systematic width; more shots than that needs would buy little
_BASIS_SHARE = 0.02  # of the shots at least, for the diagnosis
_KEPT_SHOTS = 0.8  # of those that a limit allows; balancing the signs may cost the rest
_MOST_OFF_SUPPORT = 2000  # of those seen; each flip set looks at them all
_CALIBRATIONS = 1000 * 1.5 ** np.arange(24)  # shots tried for each of its circuits, up to 1e7


class _Noise(NamedTuple):
    """The state that a plan must serve."""

    crowding: float  # by how much a class may be likelier than expected
    leakage: float  # the weight off the support, which may alias
    infidelity: float  # inside the support; it widens the interval where pairs are left out
    tail: float  # the weight that noise may add to the strings left out
    is_blind: bool = True  # no shot of it has been seen
    bounds_leakage: bool = False  # whether the leakage too must reach the precision
    contrast: float = 0.0  # at least this share of the target's coherences is there
    doubt: float = 0.0  # by how much the leakage may be above what was seen
    familiar: float = 0.0  # the share of the leakage on strings that were seen more than once


class Observed(NamedTuple):
    """What an earlier round on the same target showed."""

    rows: np.ndarray  # its shots in the target's basis
    populations: np.ndarray  # of the target's strings, with readout errors undone
    fidelity: float  # its estimate
    variance: float  # of the part of that estimate that the coherences give, had they been zero


# Any populations and phases, and half the weight off the support. The worst case of crowding is a
# state that falls in every class, as |0...0> does for W(n). It would cost n / 2 times the shots.
_UNKNOWN = _Noise(crowding=1.35, leakage=0.5, infidelity=0.25, tail=0.03)
# The worst for the strings and pairs that a plan leaves out. It is planned for where that is cheap.
_WORST, _PRICE_OF_SAFETY = _UNKNOWN._replace(infidelity=1.0, tail=0.25), 1.6
_SEEN_CROWDING, _SEEN_TAIL = 1.1, 0.005  # for the error of the earlier shots themselves
_SHORTFALL = 0.1  # the chance that an observed leakage or contrast is worse than a plan allows for
_AVOIDED = 0.75  # of the aliasing of strings that were seen, by drawing patterns that cancel them
_ROUGH_BASIS_SHARE = 0.2  # of the shots at least, since the next plan depends on them
_ROUGH_CIRCUITS, _ROUGH_SHOTS_EACH = 18, 200  # balancing may take so many, or keep so many in each

Allows = Callable[[list[int]], bool]


def plan_fidelity(
    target: Target,
    precision: float,
    delta: float,
    readout: Readout,
    rng: np.random.Generator,
    *,
    max_circuits: int,
    allows: Allows = lambda shots: True,
    pauli: bool = False,
    seen: np.ndarray | None = None,
    infidelity: float | None = None,
    balances: bool = False,
    observed: Observed | None = None,
    is_rough: bool = False,
) -> FidelityPlan:
    """A plan whose `half_width` is `precision`, or else the least that the limits allow.

    Args:
        readout: The rates to expect. If it `is_recalibrated`, the round measures them too.
        allows: Whether a round with these shots in its circuits can be paid for.
        pauli: Measure only the X, Y and Z of the target's basis, as a Pauli basis always is.
        seen: Earlier shots in the target's basis. The plan is then for that noise and not for any,
            and bounds the leakage to `precision` too.
        infidelity: A guess at 1 - fidelity - leakage.
        balances: Balance the sign of each qubit's axis, if the limits leave circuits for that.
        observed: In place of `seen`. The plan is then for that state's own variance.
        is_rough: The round is a small one before another. It spends few circuits on balance.
    """
    expected, noise = _expectations(target, observed.rows if observed else seen, rng)
    if observed:
        expected, noise = _fitted(target, observed, expected, noise)
    if infidelity is not None:
        noise = noise._replace(infidelity=infidelity)
    planner = _Planner(target, precision, delta, readout, rng, allows, expected, noise)
    best = planner.search(max_circuits, pauli)
    k = len(target.support)
    if noise == _UNKNOWN and best and k <= _LARGE and 2 * sum(map(len, best.weights)) < k * (k - 1):
        wary = _Planner(target, precision, delta, readout, rng, allows, expected, _WORST)
        safe = wary.search(max_circuits, pauli)
        if safe and safe.half_width <= precision and safe.cost <= _PRICE_OF_SAFETY * best.cost:
            planner = wary
    return planner.finished(max_circuits if balances else 0, is_rough)


@dataclass(frozen=True)
class _Draft:
    head: int
    sets: list[FlipSet]
    weights: list[np.ndarray]
    depths: np.ndarray
    scale: float  # of the coherences, between those of the interval's two ends
    basis_deviation: float  # of one shot in the basis
    basis_reach: float  # half the range of its values
    basis_floor: float
    room: float  # the half-width left to chance
    aliasing: float  # the half-width that was set aside for that
    calibration: int
    half_width: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.half_width, self.cost


class _Planner:
    def __init__(
        self,
        target: Target,
        precision: float,
        delta: float,
        readout: Readout,
        rng: np.random.Generator,
        allows: Allows,
        expected: Expected,
        noise: _Noise,
    ) -> None:
        self.target, self.precision, self.delta, self.readout = target, precision, delta, readout
        self.rng, self.allows, self.expected, self.noise = rng, allows, expected, noise
        self.calibrates = readout.is_recalibrated
        self.best: _Draft | None = None
        tails = np.append(np.cumsum(target.populations[:0:-1])[::-1], 0)
        self.tail_widths = 2 * np.sqrt(tails * (tails + self.noise.tail))

        share = PLANNED["fidelity low"] * delta
        self.share = share * (1 - CALIBRATED_WITNESS["bias"] * (readout.shots is not None))
        self.surprise = planned_surprise(self.share)
        self.calibrations, trials = np.zeros(1), [readout]
        if self.calibrates:
            self.calibrations = _CALIBRATIONS.round()
            trials = [Readout(readout.rates, np.full(2, shots)) for shots in self.calibrations]
        drifts = [
            r.calibration_bias(PLANNED["readout rates"] * delta, CALIBRATED_WITNESS["bias"] * share)
            for r in trials
        ]
        self.drifts = np.minimum(drifts, 1e6)
        # Mitigation raises a second moment by these logarithms, on the equator and off it.
        self.on_equator = -2 * np.log1p(-readout.rates.sum(1))
        self.off_equator = self.on_equator / 4
        self.clean = max(float(np.prod(1 - readout.rates.max(1))), 1e-9)
        self.most_depth = max(int(np.ceil(-np.log2(precision * self.clean))), LEAST_DEPTH + 1)

    def search(self, max_circuits: int, pauli: bool) -> _Draft | None:
        """For each of a few heads, try more and more of the pairs among its strings."""
        target, precision, tried = self.target, self.precision, [-np.inf]
        circuits = min(max_circuits, _MOST_AXES // len(target.basis)) - 2 * self.calibrates
        for room in _TAIL_ROOMS + _LAST_RESORTS:
            if room in _LAST_RESORTS and self.best and self.best.half_width <= room * precision:
                break
            head = 1 + int(np.argmax(self.tail_widths <= room * precision))
            is_large = head > _LARGE
            if min(abs(head - other) for other in tried) > _ALIKE * head * is_large:
                tried.append(head)
                sets = flip_sets(target, head, self.expected, pauli or target.is_pauli, self.rng)
                for chosen in self._prefixes(
                    sets, circuits, _LARGE_GROWTH if is_large else _GROWTH
                ):
                    self._try_sets(head, chosen, circuits)
        return self.best

    def finished(self, circuits: int, is_rough: bool) -> FidelityPlan:
        """The best draft, with its patterns drawn and the shots of each setting.

        Its signs are balanced if that fits in so many `circuits`.
        """
        draft, target, expected = self.best, self.target, self.expected
        if draft is None:
            return FidelityPlan(target, 1, [], np.ones(1, int), np.ones(1), int(self.calibrates))
        groups, deviations, reaches, means = [], [[draft.basis_deviation]], [], [[0.0]]
        for flip_set, weights, depth in zip(draft.sets, draft.weights, draft.depths, strict=True):
            groups.append(group := flip_set.group(target, weights, depth, expected, self.rng))
            chances = np.zeros(len(group.classes[0]))
            chances[group.classes[1]] = self._chances(flip_set.chances)
            moments = group.coefficients**2 @ chances * self._stretch(group.flips)
            deviations.append(draft.scale * np.sqrt(moments))
            reaches.append(draft.scale * group.reaches)
            # Each setting has a share of its group's mean, in proportion to its second moment.
            mean = self._means(group.pairs, weights).sum()
            means.append(draft.scale * mean * moments / max(moments.sum(), 1e-300))
        spreads = _centred(np.concatenate(deviations), np.concatenate(means))
        sizes = np.concatenate([[draft.basis_reach], *reaches])
        room = self._room(draft, groups)
        wanted = self._shots(spreads, sizes[1:], draft.basis_floor, room)
        for _ in range(_CORRECTIONS):
            excess = forecast_margin(spreads**2, sizes, wanted, self.share) / room
            wanted = np.ceil(wanted * np.clip(excess**2, 1, 4))
        if is_rough:
            wanted[0] = max(wanted[0], np.ceil(_ROUGH_BASIS_SHARE * wanted.sum()))
            worth = max(_ROUGH_CIRCUITS, len(wanted) + 3, wanted.sum() // _ROUGH_SHOTS_EACH)
            circuits = min(circuits, int(worth) + 2 * self.calibrates)
        wanted = np.append(wanted, np.repeat(draft.calibration, 2 * self.calibrates))
        copies, shots = self._split(wanted, len(spreads), circuits)
        calibration = int(shots[-1]) * self.calibrates
        n = len(target.basis)
        return FidelityPlan(
            target,
            draft.head,
            groups,
            shots[: len(spreads)],
            spreads**2,
            calibration,
            draft.half_width,
            balanced_signs(groups, copies, n, self.rng) if copies[0] > 1 else None,
        )

    def _room(self, draft: _Draft, groups: list[PairGroup]) -> float:
        """The half-width left to chance, now that the patterns show which strings alias."""
        k, familiar = len(self.target.support), self.noise.familiar
        if not familiar:
            return draft.room
        strings, shares = self.expected.strings[k:].astype(np.uint8), self.expected.shares[k:]
        seen = draft.scale / self.clean * sum(group.aliased(strings) @ shares for group in groups)
        unseen = draft.aliasing * (1 - familiar) / (1 - _AVOIDED * familiar)
        return max(draft.room + draft.aliasing - seen - unseen, draft.room / 2)

    def _split(
        self, wanted: np.ndarray, settings: int, circuits: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The circuits of each setting, and the shots that can be paid for, a multiple of those."""
        unsplit = self._affordable(wanted)
        for copies in splits(settings, len(self.target.basis)):
            every = np.append(copies, np.ones(len(wanted) - settings, int))
            if every.sum() <= circuits:
                each = np.ceil(wanted / every)
                share = self._affordable(np.repeat(each, every))
                if share and share >= _KEPT_SHOTS * unsplit:
                    return copies, _scaled(each, share) * every
        return np.ones(settings, int), _scaled(wanted, unsplit)

    def _prefixes(
        self, sets: Iterator[FlipSet], circuits: int, growth: float
    ) -> Iterator[list[FlipSet]]:
        chosen: list[FlipSet] = []
        least, tried = 1, 0.0
        for flip_set in sets:
            depth = min(len(flip_set.angles) - 1, len(flip_set.separating) + LEAST_DEPTH)
            least += 2 ** (depth + flip_set.needs_both)
            if least > circuits or self._is_beaten(self.precision, least * CIRCUIT_PRICE):
                break
            if least > growth * tried and chosen:
                tried = least
                yield chosen.copy()
            chosen.append(flip_set)
        yield chosen

    def _is_beaten(self, half_width: float, cost: float) -> bool:
        return self.best is not None and self.best.rank <= (half_width, cost)

    def _try_sets(self, head: int, sets: list[FlipSet], circuits: int) -> None:
        populations, noise = self.target.populations[:head], self.noise
        pairs = np.vstack([np.zeros((0, 2), int), *(s.pairs for s in sets)])
        if len(np.unique(pairs)) < head > 1:
            return
        weights = _balanced(populations, pairs)
        diagonal, least, greatest = spectrum(populations, pairs, weights)
        if least < 1e-6 * greatest:
            return
        scale = (1 / least + 1 / greatest) / 2
        fixed = self.tail_widths[head - 1] + self.target.slack
        fixed += noise.infidelity * (greatest - least) / (2 * np.sqrt(least * greatest))
        values = 1 - scale * diagonal
        spread = max(values.max(), 0) - min(values.min(), 0)
        basis_deviation, basis_reach, basis_floor = self._basis_needs(values, spread)

        owners = np.repeat(np.arange(len(sets)), [len(s.pairs) for s in sets])
        sizes = scale * weights * np.sqrt(populations[pairs].prod(1))
        chances = self._chances(np.concatenate([[], *(s.chances for s in sets)]))
        table = [(len(s.angles) - 1, s.needs_both, len(s.separating)) for s in sets]
        gaps, both, separating = np.array(table, int).reshape(-1, 3).T
        stretches = np.array([self._stretch(s.flips) for s in sets])
        deviations = np.sqrt(np.bincount(owners, sizes**2 * chances) * (1 + both) * stretches)
        reaches = np.sqrt(np.bincount(owners, sizes**2) / np.bincount(owners) * (1 + both))
        deviations = _centred(deviations, scale * np.bincount(owners, self._means(pairs, weights)))
        exposure = np.bincount(owners, sizes * chances) * np.sqrt(1 + both) * 3 / self.clean
        exposure = np.minimum(exposure, 2 * reaches).sum()
        drifts = self.drifts @ [spread + exposure, spread / 2 + reaches.sum()]
        # To alias, a string must be two flips or more from the support, all inside the flip set.
        aliasing = max(noise.leakage, 1 - self.clean) * ((gaps + 1) / len(self.on_equator)) ** 2
        aliasing = aliasing * (1 - _AVOIDED * noise.familiar)
        risks = np.bincount(owners, sizes * populations[pairs].sum(1)) * aliasing / self.clean
        risks = np.where(separating + LEAST_DEPTH < gaps, risks, 0)

        for depth in range(LEAST_DEPTH, self.most_depth + 1 if risks.any() else LEAST_DEPTH + 1):
            lighter = np.log2(np.maximum(risks, 1e-300) / risks.max(initial=1e-300)) / 2
            depths = np.minimum(depth + lighter.round(), self.most_depth - both)
            depths = np.minimum(np.maximum(depths, separating + LEAST_DEPTH), gaps).astype(int)
            settings = 2 ** (depths + both)
            if 1 + settings.sum() > max(circuits, 1):
                break
            aliasing = float((risks * 0.5**depths)[depths < gaps].sum())
            spreads = np.append(basis_deviation, np.repeat(deviations / settings, settings))
            systematic = fixed + aliasing + drifts
            rooms = np.maximum(self.precision - systematic, _LEAST_ROOM * systematic)
            is_reached = rooms == self.precision - systematic
            widths = np.where(is_reached, self.precision, systematic + rooms)
            totals = self._total(spreads.sum(), rooms) + 2 * self.calibrations
            floors = np.repeat(reaches / settings, settings)
            for at in np.lexsort((totals, widths))[:1]:
                price = CIRCUIT_PRICE * len(spreads)
                if self._is_beaten(widths[at], totals[at] + price):
                    continue
                room = self._spared(rooms[at], aliasing, spreads.sum())
                wanted = self._shots(spreads, floors, basis_floor, room)
                wanted = np.append(wanted, np.repeat(self.calibrations[at], 2 * self.calibrates))
                share = self._affordable(wanted)
                width = widths[at] + (room + drifts[at]) * (max(share, 1e-18) ** -0.5 - 1)
                cost = max(totals[at], wanted.sum()) + price
                if share and not self._is_beaten(width, cost):
                    split = np.split(weights, np.flatnonzero(np.diff(owners)) + 1)[: len(sets)]
                    self.best = _Draft(
                        head, sets, split, depths, scale, basis_deviation, basis_reach, basis_floor,
                        room, aliasing, int(self.calibrations[at]), float(width), cost,
                    )  # fmt: skip

    def _spared(self, room: float, aliasing: float, deviation: float) -> float:
        """The worst aliasing and the worst variance seldom come together. So the reserve for
        aliasing may raise the shots to those of direct fidelity estimation, and no further."""
        if not self.noise.is_blind:
            return room
        direct = 2 * np.log(2 / self.delta) / self.precision**2 * self.readout.overhead**2
        return float(np.clip(np.sqrt(self._total(deviation, 1.0) / direct), room, room + aliasing))

    def _basis_needs(self, values: np.ndarray, spread: float) -> tuple[float, float, float]:
        """The deviation of a shot in the basis, half its range, and the fewest such shots."""
        stretch = self._stretch(np.zeros(len(self.on_equator), bool))
        reach = 2 * np.abs(values).max() * self.readout.overhead if stretch > 1 else spread
        floor = 2 * self.surprise / self.precision * reach / _LARGEST_RISK
        if self.noise.is_blind:
            return spread / 2 * stretch, reach / 2, max(floor, self.precision**-2)
        shares = self.expected.shares[: len(values)]
        variance = stretch * (shares @ values**2) - (shares @ values) ** 2 + (spread / 20) ** 2
        if not self.noise.bounds_leakage:
            if self.noise.leakage > 0.5:  # a small variance would centre the bet near the target
                return spread / 2 * stretch, reach / 2, floor
            return float(np.sqrt(variance + spread**2 * self.noise.doubt)), reach / 2, floor
        inside = np.clip(1 - self.noise.leakage, 0.05, 0.95)
        leaks = inside * (stretch - inside) * -2 * np.log(PLANNED["leakage high"] * self.delta)
        return (
            float(np.sqrt(variance * self.noise.crowding)),
            reach / 2,
            max(floor, leaks / self.precision**2),
        )

    def _means(self, pairs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What each pair's coherence adds to the fidelity, at the contrast that was observed."""
        return 2 * self.noise.contrast * weights * self.target.populations[pairs].prod(1)

    def _chances(self, chances: np.ndarray) -> np.ndarray:
        return np.minimum(self.noise.crowding * (chances + self.readout.rates.mean()), 1)

    def _stretch(self, flips: np.ndarray) -> float:
        return float(np.exp(min(np.where(flips, self.on_equator, self.off_equator).sum(), 50)))

    def _total(self, deviation: float, room: np.ndarray | float) -> np.ndarray:
        return _OVERHEAD * 2 * self.surprise * np.square(deviation / room)

    def _shots(
        self, deviations: np.ndarray, reaches: np.ndarray, basis_floor: float, room: float
    ) -> np.ndarray:
        """Each setting's shots: in proportion to its deviation, and enough for a safe bet."""
        total = self._total(deviations.sum(), room)
        floors = 2 * self.surprise / room * reaches * self.readout.overhead / _LARGEST_RISK
        floors = np.append(max(basis_floor, _BASIS_SHARE * total), floors)
        return np.ceil(np.maximum(total * deviations / deviations.sum(), floors).clip(1, 2**50))

    def _affordable(self, wanted: np.ndarray) -> float:
        """The largest share of these shots that can be paid for; 0 if one shot each is too much."""
        if self.allows(_scaled(wanted, 1).tolist()):
            return 1.0
        if not self.allows([1] * len(wanted)):
            return 0.0
        low, high = -np.log(wanted.max()), 0.0
        while high - low > 2e-3:
            middle = (low + high) / 2
            fits = self.allows(_scaled(wanted, np.exp(middle)).tolist())
            low, high = (middle, high) if fits else (low, middle)
        return float(np.exp(low))


def _centred(sizes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Standard deviations from root mean squares. No plan counts on a state without noise."""
    return np.where(means, np.sqrt(np.maximum(sizes**2 - means**2, (sizes / 10) ** 2)), sizes)


def _scaled(shots: np.ndarray, share: float) -> np.ndarray:
    return np.maximum(shots * share, 1).astype(np.int64)


def _expectations(
    target: Target, seen: np.ndarray | None, rng: np.random.Generator
) -> tuple[Expected, _Noise]:
    n = target.support.shape[1]
    marks = rng.integers(2**53 // n, size=n).astype(float)
    if seen is None or not len(seen):
        return Expected(target.support.astype(float), target.populations, marks), _UNKNOWN
    others, counts = distinct_rows(seen[outside(seen, target.support)])
    leakage = counts.sum() / len(seen)
    kept = np.lexsort((rng.random(len(counts)), -counts))[:_MOST_OFF_SUPPORT]
    shares = np.append(target.populations * (1 - leakage), counts[kept] / len(seen))
    expected = Expected(np.vstack([target.support, others[kept]]).astype(float), shares, marks)
    infidelity = leakage / 4 + _SEEN_TAIL
    noise = _Noise(_SEEN_CROWDING, leakage, infidelity, _SEEN_TAIL, False, bounds_leakage=True)
    return expected, noise


def _fitted(
    target: Target, observed: Observed, expected: Expected, noise: _Noise
) -> tuple[Expected, _Noise]:
    """The state that was observed, made worse by what chance may have hidden."""
    k, rows, wanted = len(target.support), len(observed.rows), target.populations
    inside = min(observed.populations.sum(), 1.0)
    # The target's own weights count as one more shot on each string.
    populations = (rows * observed.populations + k * inside * wanted) / (rows + k)
    leakage = float(chance_at_most(noise.leakage * rows, rows, _SHORTFALL))
    coherences, contrast = 1 - wanted @ wanted, 0.0
    if coherences > 1e-9 and observed.variance > 0:
        seen = np.clip((observed.fidelity - wanted @ observed.populations) / coherences, 0, 1)
        # The estimate is as good as so many tosses of a coin with this contrast.
        tosses = coherences**2 / observed.variance
        contrast = max(
            2 * float(chance_at_least(tosses * (1 + seen) / 2, tosses, _SHORTFALL)) - 1, 0
        )
    counts = expected.shares[k:] * rows
    lost = max(inside - observed.fidelity, 0) + 2 * np.sqrt(observed.variance)
    return replace(expected, shares=np.append(populations, expected.shares[k:])), _Noise(
        crowding=min(1.02 + k / rows, _UNKNOWN.crowding),
        leakage=leakage,
        infidelity=min(lost, 1.0),
        tail=_SEEN_TAIL + min(leakage, _UNKNOWN.tail),
        is_blind=False,
        contrast=contrast,
        doubt=(leakage - noise.leakage) * max(1 - 2 * noise.leakage, 0),
        familiar=counts[counts > 1.5].sum() / (noise.leakage * rows + 1),
    )


def _balanced(populations: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Weights that give L about the diagonal that every pair gives it, and so even eigenvalues."""
    factors, (x, y) = np.ones(len(populations)), pairs.T
    wanted = populations.sum() - populations
    for _ in range(_BALANCING_STEPS * (0 < 2 * len(pairs) < len(factors) * (len(factors) - 1))):
        reach = factors * populations
        found = factors * np.bincount(np.append(x, y), np.append(reach[y], reach[x]))
        factors *= np.sqrt(wanted / found)
    return factors[x] * factors[y]
