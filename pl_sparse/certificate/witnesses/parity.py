"""Witnesses on any number of qubits, from settings in the target's basis and on its equator.

A parity on the qubits d where two strings differ estimates an operator that takes each string u to
u ^ d. On the target's strings its matrix is computed exactly. Every other entry is bounded by
populations, since 2 |rho_uv| <= t rho_uu + rho_vv / t, and the setting in the basis measures those.
If no entry leads from the target's strings to others, a shot can instead score only its shortfall
from the best outcome, as in a pass/fail test. Other strings then add nothing, and need no charge.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ...core.arrays import chunks
from ...core.bits import from_indices, group_rows, row_keys
from ...core.records import LeftOut, Unused
from ...core.states.target import Target
from ..estimators.entries import class_weights
from ..estimators.frame import Framed, axis_labels, up_to_signs
from ..estimators.readout import Readout
from ..fidelity.basis_shots import Circuit, population_term
from ..fidelity.witness import GUESSED_NOISE, Pair, Term, Witness, fidelity_lines

_SKEW = 0.3  # the t above, between a string of the target and another, which is lighter
_MOST_LISTED = 6  # on so few equator qubits, every string that a group can touch is checked
_MOST_WORK = 3e8  # a group serves only as many pairs as take about so many operations
_MOST_SQUARED = 3e7  # outcomes times pairs of settings, for a charge that undoes the readout
_ONE_QUADRATURE = 0.95  # phases so lopsided measure only one part of a coherence


class _Group(NamedTuple):
    """Settings with one equator. A term is a flip set, and a class of bits off the equator."""

    settings: list[Framed]
    equator: np.ndarray  # (n,) bool
    classes: np.ndarray  # (c, n) a string of each
    term_classes: np.ndarray  # (terms,)
    flips: np.ndarray  # (terms, n) bool
    weights: np.ndarray  # (terms, settings) on the mean of each term's parity
    pairs: np.ndarray  # (m, 2) those that the weights aim at

    def entries(self, strings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The operator's columns at `strings`: which of them, the row's string, and the entry."""
        in_basis = ~self.equator
        classes = places_in(strings & in_basis, self.classes & in_basis)
        inside = np.flatnonzero(classes >= 0)
        at, terms = np.nonzero(classes[inside, None] == self.term_classes)
        at, entries = inside[at], np.zeros(len(at), complex)
        for part in chunks(len(at), max(len(self.settings), len(in_basis))):
            phases = _phases(self.settings, strings[at[part]], self.flips[terms[part]])
            entries[part] = np.vecdot(self.weights[terms[part]], phases)
        is_nonzero = np.abs(entries) > 1e-13 * np.abs(self.weights).sum(1)[terms]
        at, terms = at[is_nonzero], terms[is_nonzero]
        return at, strings[at] ^ self.flips[terms], entries[is_nonzero]

    def by_class(self, sizes: np.ndarray) -> np.ndarray:
        """(c, ...) sums of (terms, ...)."""
        terms = np.arange(len(self.flips))
        if len(self.classes) == 1:
            return sizes.sum(0, keepdims=True)
        return csr_array((np.ones(len(terms)), (self.term_classes, terms))) @ sizes

    def values(self, index: int, readout: Readout) -> np.ndarray:
        """(2, outcomes): what each outcome of one setting is worth, and the most that any outcome
        of its class could be, with readout undone."""
        setting, flips = self.settings[index], self.flips[:, self.equator].T.astype(float)
        signs = (readout.inverse @ [1.0, -1.0])[self.equator]
        steps, base = np.diff(np.log(np.abs(signs))).T, np.log(np.abs(signs[:, 0])) @ flips
        free, values = Readout(readout.rates * ~self.equator[:, None]), []
        reaches = self.by_class(np.abs(self.weights[:, index]))
        for part in chunks(len(setting.record.counts), max(self.flips.shape)):
            outcomes = setting.record.outcomes[part]
            bits = outcomes[:, self.equator].astype(float)
            terms = (1 - 2 * ((bits @ flips).astype(int) & 1)) * self.weights[:, index]
            if not readout.is_perfect:
                terms *= np.exp(np.minimum(base + (bits * steps) @ flips, 100))
            matches = class_weights(outcomes, self.classes ^ setting.flipped, self.equator, free)
            values.append([np.vecdot(matches, self.by_class(terms.T).T), matches @ reaches])
        return np.hstack(values)

    @property
    def scales(self) -> np.ndarray:
        """(terms,) the size of an entry off the support, if the settings' signs fall at random."""
        return np.sqrt((self.weights**2).sum(1)) + 1e-300

    @property
    def most_squared(self) -> float:
        """A limit on `squared`, with perfect readout."""
        sizes = np.abs(self.weights).sum(1)
        return float(self.by_class(self.scales + sizes**2 / self.scales).max() / 2)

    def squared(self, outcomes: np.ndarray, flipped: np.ndarray, readout: Readout) -> np.ndarray:
        """For outcomes in the basis, the sum over terms of (scale + |entry|² / scale) / 2.

        For each two settings, |entry|² has a part that is a product over the flipped qubits.
        """
        s, r = np.triu_indices(len(self.settings), 1)
        angles = np.angle([setting.azimuths for setting in self.settings])
        gaps, values = (angles[s] - angles[r]).T, np.tile(self.scales, (len(outcomes), 1))
        signs = readout.inverse @ [1.0, -1.0] * (1 - 2 * flipped[:, None])
        logs = np.log(np.cos(gaps)[:, None] + 1j * signs[..., None] * np.sin(gaps)[:, None])
        for term, flips in enumerate(self.flips):
            zeros, ones = logs[flips, 0], logs[flips, 1]
            products = self.weights[term, s] * self.weights[term, r] / self.scales[term]
            for part in chunks(len(outcomes), max(gaps.shape)):
                exponents = outcomes[part][:, flips] @ (ones - zeros) + zeros.sum(0)
                values[part, term] += np.exp(exponents).real @ products
        free = Readout(readout.rates * ~self.equator[:, None])
        matches = class_weights(outcomes, self.classes ^ flipped, self.equator, free)
        return np.vecdot(matches, self.by_class(values.T).T)


def parity_witnesses(
    target: Target, settings: Sequence[Framed], readout: Readout, clean_chance: float
) -> tuple[list[Pair], LeftOut]:
    """Pairs of witnesses, for the fidelity and for one minus it, and the settings that none uses.

    Args:
        clean_chance: A lower limit on the chance that a shot is read with no error.
    """
    by_equator = defaultdict(list)
    for setting in settings:
        by_equator[setting.equator.tobytes()].append(setting)
    diagonals = by_equator.pop(bytes(len(target.wires)), [])
    if not diagonals:
        return [], {setting.record.key: Unused.NO_BASIS for setting in settings}
    served, left_out = _served(target, [*by_equator.values()])
    # Equal weights cancel a design's other entries. Weights by shots have less variance.
    even = [_even_shares(alike) for alike, _ in served]
    by_shots = [_shots(alike) / _shots(alike).sum() for alike, _ in served]
    is_uneven = any(e @ (e / s) > 1.2 for e, s in zip(even, by_shots, strict=True))
    # The more pairs share a string, the more of their noise averages out.
    degree = max(sum(len(own) for _, own in served) / len(target.support), 1)
    pairs, used = [], set()
    for shares in (even, by_shots)[: 1 + is_uneven]:
        groups = [
            _group(target, *each, part, degree) for each, part in zip(served, shares, strict=True)
        ]
        used |= {setting.record.key for g in groups if len(g.pairs) for setting in g.settings}
        estimator = _Estimator(target, diagonals, groups, readout)
        pairs += [estimator.witnesses(charge) for charge in estimator.charges(clean_chance)]
    keys = (setting.record.key for alike, _ in served for setting in alike)
    return pairs, left_out | {key: Unused.TOO_FAINT for key in keys if key not in used}


def circuits_of(diagonals: Sequence[Framed], readout: Readout) -> list[Circuit]:
    """Records in the target's basis, with the bits that were measured against it negated."""
    return [Circuit.as_read(*s.record[1:], readout, s.flipped) for s in diagonals]


def _served(
    target: Target, by_equator: list[list[Framed]]
) -> tuple[list[tuple[list[Framed], np.ndarray]], LeftOut]:
    """Each pair of strings goes to one group: that with most shots for it, if not much too wide."""
    support, k = target.support, len(target.support)
    causes: list[Unused | None] = []
    scores, owners = np.zeros((k, k)), np.full((k, k), -1)
    for index, settings in enumerate(by_equator):
        equator = settings[0].equator
        classes = group_rows(support & ~equator)[1]
        members = np.flatnonzero((np.bincount(classes)[classes] > 1) & (target.amplitudes != 0))
        x, y = members[np.array(np.nonzero(np.triu(classes[members, None] == classes[members], 1)))]
        causes.append(Unused.OUTDONE if len(x) else Unused.NO_PAIR)
        rows = np.minimum(_shots(settings), 4 * k * 2.0 ** min(equator.sum(), 60)).sum()
        room = int(_MOST_WORK / (rows + len(members) * len(settings)))
        if min(len(x), 2 ** int(equator.sum())) > room:
            causes[-1], chosen = Unused.TOO_LARGE, _most_telling(target, x, y)[:room]
            x, y = x[chosen], y[chosen]
        idle = equator.sum() - (support[x] ^ support[y]).sum(1, dtype=int)
        score = _shots(settings).sum() / (1 + 10 * idle)
        wins = score > scores[x, y]
        scores[x[wins], y[wins]], owners[x[wins], y[wins]] = score[wins], index
    pairs, owner = np.argwhere(owners >= 0), owners[owners >= 0]
    for g in np.unique(owner):
        causes[g] = Unused.SOME_PAIRS if causes[g] is Unused.TOO_LARGE else None
    left_out = {
        setting.record.key: cause
        for cause, settings in zip(causes, by_equator, strict=True)
        for setting in settings
        if cause
    }
    return [(by_equator[g], pairs[owner == g]) for g in np.unique(owner)], left_out


def _most_telling(target: Target, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The pairs in order: heavy ones first, and equals in matchings, for an even degree."""
    worth = (target.populations[x] + target.populations[y]).astype(np.float32)
    return np.lexsort((((x + y) % len(target.support) * 0.5 * (5**0.5 - 1)) ** 2 % 1, -worth))


def _even_shares(settings: list[Framed]) -> np.ndarray:
    """Equal for each setting. Records that differ only in their axes' signs divide theirs."""
    which = up_to_signs(axis_labels(np.array([setting.record.axes for setting in settings])))
    totals = np.bincount(which, _shots(settings))
    return _shots(settings) / totals[which] / len(totals)


def _group(
    target: Target, settings: list[Framed], pairs: np.ndarray, shares: np.ndarray, degree: float
) -> _Group:
    """Least squares for each pair, scaled so that each term is right for the target."""
    (x, y), equator, n = target.support[pairs.T], settings[0].equator, len(target.wires)
    entries = target.amplitudes[pairs[:, 0]] * target.amplitudes[pairs[:, 1]].conj()
    phases = _phases(settings, x, (x ^ y).astype(bool))
    aims = least_squares_aims(entries, phases, shares)

    terms, places = group_rows(np.hstack([x & ~equator, x ^ y]))
    summed = csr_array((np.ones(len(x)), (places, np.arange(len(x)))))
    means, weights = (summed @ (2 * part[:, None] * phases).real for part in (entries, aims))
    wanted, reached = summed @ (2 * np.abs(entries) ** 2), (weights * means) @ shares
    variances = weights**2 @ (shares**2 / _shots(settings))
    # A term that one standard error would swamp counts as not measured.
    is_measured = reached > 2 * np.sqrt(variances * wanted / degree) + 1e-6 * wanted
    weights *= shares * (is_measured * wanted / np.where(is_measured, reached, 1))[:, None]
    classes, term_classes = group_rows(terms[:, :n])
    flips = terms[:, n:].astype(bool)
    return _Group(
        settings, equator, classes, term_classes, flips, weights, pairs[is_measured[places]]
    )


def least_squares_aims(entries: np.ndarray, phases: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The a for which weights 2 Re(a phase) share, on the settings' parities, give each entry."""
    lopsided = phases**2 @ shares
    lopsided = lopsided * (np.abs(lopsided) < _ONE_QUADRATURE)
    return (entries - (entries * lopsided).conj()) / (1 - np.abs(lopsided) ** 2)


class _Charge(NamedTuple):
    """What the shots in the basis pay for the entries off the target's block.

    A string of the target pays `own` and the mean of `values`, and any other string that mean.
    """

    own: np.ndarray  # (k,)
    values: np.ndarray | float = 0.0  # for each recorded outcome in the basis
    flat: float = 0.0  # a constant in `values`
    as_read: float = 0.0  # the most of the part that is a function of the bits as read
    undone: float = 0.0  # the most of the part in which readout is undone, with perfect readout
    on_target: float = 0.0  # the mean of that part for the target; it steers bets
    variance: float = 0.0  # a guess at that of one shot's `values`, likewise
    scores_shortfalls: bool = False  # the groups' shots pay, and `own` refunds the target's strings


class _Estimator:
    """The groups' coherences, to which populations are then added."""

    def __init__(
        self, target: Target, diagonals: list[Framed], groups: list[_Group], readout: Readout
    ) -> None:
        self.target, self.diagonals, self.groups, self.readout = target, diagonals, groups, readout
        support, (k, n) = target.support, target.support.shape
        seen = np.vstack([setting.record.outcomes ^ setting.flipped for setting in diagonals])
        near = support[0] ^ np.eye(n, dtype=np.uint8)[:: 1 + n // 16]
        others, places = group_rows(np.vstack([near, seen]))
        self.block, self.spill = np.zeros((k, k), complex), np.zeros(k)
        penalties, self.most = np.zeros(len(others)), 1e-12 * k
        for group in groups:
            at, rows, entries = group.entries(support)
            ends = places_in(rows, support)
            self.block[ends[ends >= 0], at[ends >= 0]] += entries[ends >= 0]
            self.spill += _SKEW * np.bincount(at, np.abs(entries) * (ends < 0), k)
            penalties += self._penalties(group, others)
            if group.equator.sum() <= _MOST_LISTED:
                self.most += self._penalties(group, _strings_of(group)).max()
            else:
                self.most += group.by_class(np.abs(group.weights).sum(1)).max()
                spills = np.abs(entries[ends < 0]) * (1 / _SKEW - 1)
                self.most += np.bincount(group_rows(rows[ends < 0])[1], spills, 1).max()
        # What all other strings pay needs only the leakage, which readout errors do not inflate.
        is_outside = places_in(near, support) < 0
        self.flat = min(penalties[places[: len(near)]][is_outside], default=0.0)
        self.typical = penalties[places[: len(near)]][is_outside]
        self.penalties = np.maximum(penalties - self.flat, 0)[places[len(near) :]]
        self.refunds = np.zeros(k)
        self.coherences = [terms for group in groups for terms in self._coherence_terms(group)]
        tilts = [setting.tilt for group in groups for setting in group.settings]
        self.tilted = float(np.dot(tilts, [plain.span for plain, _ in self.coherences]))

    def charges(self, clean_chance: float) -> list[_Charge]:
        """One on the strings as read, and two others where they may be much less."""
        # A string is read as itself with at least `clean_chance`, so as read it needs no inverse.
        values, most = self.penalties / clean_chance, max(self.most - self.flat, 0) / clean_chance
        found = [_Charge(self.spill - self.flat, self.flat + values, self.flat, most)]
        rows = sum(len(setting.record.counts) for setting in self.diagonals)
        work = rows * sum(len(g.flips) * len(g.settings) ** 2 for g in self.groups)
        misread = (self.typical - self.flat).sum() * (1 / clean_chance - 1)
        if work <= _MOST_SQUARED and misread > GUESSED_NOISE * self.typical.sum() / 4 + 1e-9:
            found.append(self._squared_charge())
        if self.groups and not self.spill.any():
            found.append(_Charge(-self.refunds, scores_shortfalls=True))
        return found

    def _squared_charge(self) -> _Charge:
        """An entry's size is at most (t + size² / t) / 2, and readout can be undone in a square."""
        support, perfect = self.target.support, Readout.perfect(len(self.target.wires))
        values = [
            sum(g.squared(s.record.outcomes, s.flipped, self.readout) for g in self.groups)
            for s in self.diagonals
        ]
        own = sum(
            (g.squared(support, np.zeros_like(g.equator), perfect) for g in self.groups),
            np.zeros(len(support)),
        )
        most = sum(g.most_squared for g in self.groups)
        size = sum(g.by_class(g.scales).max() for g in self.groups)
        return _Charge(
            self.spill / _SKEW - own,
            np.concatenate(values),
            undone=most,
            on_target=self.target.populations @ own,
            variance=size**2 * self.readout.overhead / 2,
        )

    def witnesses(self, charge: _Charge) -> Pair:
        """The support's projector, less a term orthogonal to the target for each measured pair."""
        k, weights = len(self.block), self.target.populations
        edges = np.zeros((k, k), bool)
        for group in self.groups:
            edges[tuple(group.pairs.T)] = edges[tuple(group.pairs.T[::-1])] = True
        diagonal = 1 - edges @ weights
        labels = connected_components(edges)[1]
        core = labels == np.bincount(labels, weights).argmax()
        # Shifted, so that other strings count as the target's nearest rival or as its opposite.
        own = np.linalg.eigvalsh((self.block + np.diag(diagonal))[np.ix_(core, core)])
        rival, opposite = (own[-2], own[0]) if len(own) > 1 else (0.0, 0.0)
        return (
            self._witness((diagonal - rival) * core, 1, charge),
            self._witness((diagonal - opposite) * (weights > 0), -1, charge),
        )

    def _witness(self, diagonal: np.ndarray, side: int, charge: _Charge) -> Witness:
        """Of an operator that is below (`side` 1) or above (-1) the block with this diagonal."""
        target = self.target
        spectrum, vectors = np.linalg.eigh(self.block + np.diag(diagonal))
        overlaps = np.abs(target.amplitudes.conj() @ vectors) ** 2
        lines = fidelity_lines(np.append(spectrum, 0), np.append(overlaps, 0))[side < 0]

        basis, rounding = circuits_of(self.diagonals, self.readout), 1e-12 * len(diagonal)
        gains, overhead = side * diagonal - charge.own, self.readout.overhead
        own = population_term(basis, target.support, gains, target.populations)
        beyond = charge.undone * (overhead - 1) / 2
        terms = [
            Term(
                own.values - charge.values - rounding,
                own.counts,
                own.low - charge.undone - beyond - charge.as_read - charge.flat - 2 * rounding,
                own.high + beyond - charge.flat,
                own.span + charge.undone,
                own.on_target - charge.on_target - charge.flat,
                -charge.flat,
                own.variance + charge.variance,
            )
        ]
        bias = max(s.tilt for s in self.diagonals) * (terms[0].span + charge.as_read) + self.tilted
        terms += [
            _shortfall(plain.times(side), best) if charge.scores_shortfalls else plain.times(side)
            for plain, best in self.coherences
        ]
        return Witness.summing(terms, lines._replace(slack=target.slack))._replace(bias=bias)

    def _coherence_terms(self, group: _Group) -> Iterator[tuple[Term, Term]]:
        """Each setting's values, and those of the best outcome in each class."""
        support, amplitudes, in_basis = self.target.support, self.target.amplitudes, ~group.equator
        x, y = support[group.pairs.T]
        terms = np.hstack([group.classes[group.term_classes], group.flips])
        weights = group.weights[places_in(np.hstack([x & in_basis, x ^ y]), terms)]
        entries = amplitudes[group.pairs[:, 0]] * amplitudes[group.pairs[:, 1]].conj()
        means = (weights * (2 * entries[:, None] * _phases(group.settings, x, x != y)).real).sum(0)
        classes = places_in(support & in_basis, group.classes)
        chances = np.bincount(classes + 1, self.target.populations, len(group.classes) + 1)[1:]
        squares = np.maximum(chances @ group.by_class(group.weights**2), means**2)
        variances = squares * self.readout.overhead - (1 - GUESSED_NOISE) ** 2 * means**2
        reaches = group.by_class(np.abs(group.weights))
        self.refunds += np.append(reaches.sum(1), 0)[classes]
        on_target, on_noise = chances @ reaches, reaches.sum(0) * 0.5 ** in_basis.sum()
        for index, reach in enumerate(reaches.max(0)):
            (values, best), most = group.values(index, self.readout), reach * self.readout.overhead
            ranges = [group.settings[index].record.counts], -most, most, 2 * reach
            yield (
                Term(values, *ranges, means[index], 0.0, variances[index]),
                Term(best, *ranges, on_target[index], on_noise[index]),
            )

    def _penalties(self, group: _Group, strings: np.ndarray) -> np.ndarray:
        """The most that a unit of weight on each string can add, through entries off the block."""
        support, penalties = self.target.support, np.zeros(len(strings))
        others = np.flatnonzero(places_in(strings, support) < 0)
        most_terms = np.bincount(group.term_classes).max()
        for part in chunks(len(others), most_terms * max(strings.shape[1] // 8, 1)):
            at, rows, entries = group.entries(strings[others[part]])
            sizes = np.abs(entries) / np.where(places_in(rows, support) < 0, 1, _SKEW)
            np.add.at(penalties, others[part][at], sizes)
        return penalties


def _shortfall(term: Term, best: Term) -> Term:
    """The values less the best of their class. With perfect readout, none is above 0."""
    reach, mean = term.span / 2, (1 - GUESSED_NOISE) * term.on_target
    variance = term.variance + (reach - best.on_target) * (best.on_target - 2 * mean)
    guesses = term.on_target - best.on_target, -best.on_noise, max(variance, 0)
    low, high = term.low - reach, term.high - reach
    return Term(term.values - best.values, term.counts, low, high, term.span, *guesses)


def places_in(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Where each row is in `table`, or -1."""
    keys, asked = row_keys(table), row_keys(rows)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, asked, sorter=order).clip(0, len(keys) - 1)]
    return np.where(keys[found] == asked, found, -1)


def _phases(settings: list[Framed], strings: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """(strings, settings): the entry of each parity from a string to that string, flipped."""
    equator = settings[0].equator
    angles = np.angle([setting.azimuths[equator] for setting in settings])
    return np.exp(1j * (((1.0 - 2 * strings[:, equator]) * flips[:, equator]) @ angles.T))


def _strings_of(group: _Group) -> np.ndarray:
    width = int(group.equator.sum())
    strings = np.repeat(group.classes[:, None], 2**width, axis=1)
    strings[:, :, group.equator] = from_indices(np.arange(2**width), width)
    return strings.reshape(-1, strings.shape[2])


def _shots(settings: list[Framed]) -> np.ndarray:
    return np.array([setting.record.counts.sum() for setting in settings])
