"""Which strings, pairs and patterns a plan should measure.

A plan may leave out the lightest strings, some pairs and some patterns. Each saves circuits and
widens the interval, which more shots must then make up for. The search here weighs these.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....certificate.fidelity.planned import spectrum
from ..forecast import CIRCUIT_PRICE
from .flip_sets import LEAST_DEPTH, FlipSet, flip_sets
from .shots import AVOIDED, ShotModel, centred

_MOST_AXES = 2 * 10**7  # circuits times qubits in one round: half a gigabyte of axes
_TAIL_ROOMS = (0.2, 0.4, 0.07, 0.0)  # shares of the precision that a dropped tail may take
_LAST_RESORTS = (1.0, 3.0, 10.0, np.inf)  # and what it may take when nothing else fits the limits
_GROWTH = 1.4  # in circuits, from one set of pairs that is tried to the next
LARGE = 256  # strings; past this each try takes long, so the steps between tries are larger
_LARGE_GROWTH, _ALIKE = 3.0, 0.1
_BALANCING_STEPS = 12  # the eigenvalues are computed afterwards, so the balance may be rough
_LEAST_ROOM = 1 / 3  # of the systematic width; more shots than that needs would buy little


@dataclass(frozen=True)
class Draft:
    """A plan whose patterns are yet to be drawn."""

    head: int  # how many of the heaviest strings are kept
    sets: list[FlipSet]
    weights: list[np.ndarray]
    depths: np.ndarray  # a flip set has 2 ** depth patterns
    scale: float  # of the coherences, between those of the interval's two ends
    basis_deviation: float  # of one shot in the basis
    basis_reach: float  # half the range of its values
    basis_floor: float
    room: float  # the half-width left to chance
    aliasing: float  # the half-width set aside for strings that alias
    calibration: int
    half_width: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.half_width, self.cost


class DraftSearch:
    def __init__(self, model: ShotModel, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.best: Draft | None = None
        tails = np.append(np.cumsum(model.target.populations[:0:-1])[::-1], 0)
        self.tail_widths = 2 * np.sqrt(tails * (tails + model.noise.tail))
        self.most_depth = max(
            int(np.ceil(-np.log2(model.precision * model.clean))), LEAST_DEPTH + 1
        )

    def cheapest(self, max_circuits: int, pauli: bool) -> Draft | None:
        """For each of a few heads, try more and more of the pairs among its strings."""
        model = self.model
        target, precision, tried = model.target, model.precision, [-np.inf]
        circuits = min(max_circuits, _MOST_AXES // len(target.basis)) - 2 * model.calibrates
        for room in _TAIL_ROOMS + _LAST_RESORTS:
            if room in _LAST_RESORTS and self.best and self.best.half_width <= room * precision:
                break
            head = 1 + int(np.argmax(self.tail_widths <= room * precision))
            is_large = head > LARGE
            if min(abs(head - other) for other in tried) > _ALIKE * head * is_large:
                tried.append(head)
                sets = flip_sets(target, head, model.expected, pauli or target.is_pauli, self.rng)
                for chosen in self._prefixes(
                    sets, circuits, _LARGE_GROWTH if is_large else _GROWTH
                ):
                    self._try_sets(head, chosen, circuits)
        return self.best

    def _prefixes(
        self, sets: Iterator[FlipSet], circuits: int, growth: float
    ) -> Iterator[list[FlipSet]]:
        chosen: list[FlipSet] = []
        least, tried = 1, 0.0
        for flip_set in sets:
            depth = min(len(flip_set.angles) - 1, len(flip_set.separating) + LEAST_DEPTH)
            least += 2 ** (depth + flip_set.needs_both)
            if least > circuits or self._is_beaten(self.model.precision, least * CIRCUIT_PRICE):
                break
            if least > growth * tried and chosen:
                tried = least
                yield chosen.copy()
            chosen.append(flip_set)
        yield chosen

    def _is_beaten(self, half_width: float, cost: float) -> bool:
        return self.best is not None and self.best.rank <= (half_width, cost)

    def _try_sets(self, head: int, sets: list[FlipSet], circuits: int) -> None:
        """Keep the draft with these flip sets, at each depth, if it is the best so far."""
        model = self.model
        populations, noise = model.target.populations[:head], model.noise
        pairs = np.vstack([np.zeros((0, 2), int), *(s.pairs for s in sets)])
        if len(np.unique(pairs)) < head > 1:
            return
        weights = _balanced(populations, pairs)
        diagonal, least, greatest = spectrum(populations, pairs, weights)
        if least < 1e-6 * greatest:
            return
        scale = (1 / least + 1 / greatest) / 2
        fixed = self.tail_widths[head - 1] + model.target.slack
        fixed += noise.infidelity * (greatest - least) / (2 * np.sqrt(least * greatest))
        values = 1 - scale * diagonal
        spread = max(values.max(), 0) - min(values.min(), 0)
        basis_deviation, basis_reach, basis_floor = model.basis_needs(values, spread)

        owners = np.repeat(np.arange(len(sets)), [len(s.pairs) for s in sets])
        sizes = scale * weights * np.sqrt(populations[pairs].prod(1))
        chances = model.chances(np.concatenate([[], *(s.chances for s in sets)]))
        table = [(len(s.angles) - 1, s.needs_both, len(s.separating)) for s in sets]
        gaps, both, separating = np.array(table, int).reshape(-1, 3).T
        stretches = np.array([model.stretch(s.flips) for s in sets])
        deviations = np.sqrt(np.bincount(owners, sizes**2 * chances) * (1 + both) * stretches)
        reaches = np.sqrt(np.bincount(owners, sizes**2) / np.bincount(owners) * (1 + both))
        deviations = centred(deviations, scale * np.bincount(owners, model.means(pairs, weights)))
        exposure = np.bincount(owners, sizes * chances) * np.sqrt(1 + both) * 3 / model.clean
        exposure = np.minimum(exposure, 2 * reaches).sum()
        drifts = model.drifts @ [spread + exposure, spread / 2 + reaches.sum()]
        # To alias, a string must be two flips or more from the support, all inside the flip set.
        aliasing = max(noise.leakage, 1 - model.clean) * ((gaps + 1) / len(model.on_equator)) ** 2
        aliasing = aliasing * (1 - AVOIDED * noise.familiar)
        risks = np.bincount(owners, sizes * populations[pairs].sum(1)) * aliasing / model.clean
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
            rooms = np.maximum(model.precision - systematic, _LEAST_ROOM * systematic)
            is_reached = rooms == model.precision - systematic
            widths = np.where(is_reached, model.precision, systematic + rooms)
            totals = model.total(spreads.sum(), rooms) + 2 * model.calibrations
            floors = np.repeat(reaches / settings, settings)
            for at in np.lexsort((totals, widths))[:1]:
                price = CIRCUIT_PRICE * len(spreads)
                if self._is_beaten(widths[at], totals[at] + price):
                    continue
                room = model.spared(rooms[at], aliasing, spreads.sum())
                wanted = model.shots(spreads, floors, basis_floor, room)
                wanted = np.append(wanted, np.repeat(model.calibrations[at], 2 * model.calibrates))
                share = model.affordable(wanted)
                width = widths[at] + (room + drifts[at]) * (max(share, 1e-18) ** -0.5 - 1)
                cost = max(totals[at], wanted.sum()) + price
                if share and not self._is_beaten(width, cost):
                    split = np.split(weights, np.flatnonzero(np.diff(owners)) + 1)[: len(sets)]
                    self.best = Draft(
                        head, sets, split, depths, scale, basis_deviation, basis_reach, basis_floor,
                        room, aliasing, int(model.calibrations[at]), float(width), cost,
                    )  # fmt: skip


def _balanced(populations: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Weights that give L about the diagonal that every pair gives it, and so even eigenvalues."""
    factors, (x, y) = np.ones(len(populations)), pairs.T
    wanted = populations.sum() - populations
    for _ in range(_BALANCING_STEPS * (0 < 2 * len(pairs) < len(factors) * (len(factors) - 1))):
        reach = factors * populations
        found = factors * np.bincount(np.append(x, y), np.append(reach[y], reach[x]))
        factors *= np.sqrt(wanted / found)
    return factors[x] * factors[y]
