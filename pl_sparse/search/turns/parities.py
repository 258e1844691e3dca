"""The parities that show a target's phases, and their means when each qubit is turned.

A setting measures some qubits on the equator and the rest in the basis. It shows a pair of strings
if they differ only on the equator: the parity there, in the shots whose other bits match, has the
pair's coherence in its mean. One setting with every qubit on the equator shows all pairs at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from ...certificate.estimators.frame import Framed
from ...certificate.estimators.readout import Readout
from ...core.arrays import chunks
from ...core.bits import group_rows
from ...core.states.target import Target

_MOST_PAIRS, _MOST_FLIP_SETS = 8192, 1000  # those that say most are kept
_NOISE_CHANCE = 0.005  # noise adds about this to the chance of any class


class Parities(NamedTuple):
    """Rows for the parity of a flip set, within a class of the bits measured in the basis."""

    entries: csr_array  # (rows, pairs); a mean is the real part of this times the pairs' phases
    flip_sets: np.ndarray  # (rows,)
    weights: np.ndarray  # (rows,) one over the variance of each mean
    means: np.ndarray  # (rows,) as measured

    @classmethod
    def joined(cls, parts: Sequence["Parities"]) -> "Parities":
        entries, *rest = zip(*parts, strict=True)
        return cls(vstack(entries, format="csr"), *map(np.concatenate, rest))


class Pairs:
    """The pairs of a target's strings, and the angles that can change their phases.

    Qubits whose bits are equal, or opposite, in every string share one angle. GHZ has only one.
    """

    def __init__(self, target: Target, readout: Readout) -> None:
        self.target, support = target, target.support
        columns, self.angle_of = group_rows((support ^ support[0]).T)
        if not columns[0].any():
            columns, self.angle_of = columns[1:], self.angle_of - 1
        self.bits = columns.T.astype(float)  # (k, angles); a string's phase is these times those
        centred = self.bits - target.populations @ self.bits
        self.metric = centred.T * target.populations @ centred  # small angles a cost a' metric a
        self._marks = np.random.default_rng(0).integers(
            2**53 // support.shape[1], size=len(support.T)
        )
        self.x, self.y, self.flip_set = _heaviest_pairs(target)
        first = np.unique(self.flip_set, return_index=True)[1]
        self.flips = (support[self.x[first]] ^ support[self.y[first]]).astype(np.float32)
        self.steps = self.bits[self.x] - self.bits[self.y]  # (pairs, angles)
        self._log_contrasts = np.log1p(-readout.rates.sum(1))
        self._log_clean = np.log1p(-readout.rates.mean(1))

    def phases(self, angles: np.ndarray) -> np.ndarray:
        """(pairs,): the factor that the angles put on each coherence."""
        strings = np.exp(1j * (self.bits @ angles))
        return strings[self.x] * strings[self.y].conj()

    def infidelity(self, angles: np.ndarray) -> float:
        """Between the target, and the target turned by the angles."""
        return float(1 - abs(self.target.populations @ np.exp(1j * (self.bits @ angles))) ** 2)

    def planned(self, equator: np.ndarray, azimuths: np.ndarray) -> Parities:
        """What one shot of a setting would show."""
        return self._rows(equator, azimuths)[0]

    def measured(self, setting: Framed) -> Parities:
        rows, classes = self._rows(setting.equator, np.angle(setting.azimuths))
        if not len(classes):
            return rows
        outcomes, counts = setting.record.outcomes ^ setting.flipped, setting.record.counts
        keys, row_classes = np.unique(classes, return_inverse=True)
        flip_sets, row_sets = np.unique(rows.flip_sets, return_inverse=True)
        seen = self._classes(outcomes, setting.equator)
        places = np.searchsorted(keys, seen).clip(0, len(keys) - 1)
        inside = np.flatnonzero(keys[places] == seen)
        totals = np.zeros((len(keys), len(flip_sets)))
        for part in chunks(len(inside), max(len(flip_sets), outcomes.shape[1])):
            shots = inside[part]
            odd = (outcomes[shots] @ self.flips[flip_sets].T).astype(np.int32) & 1
            where = places[shots], np.arange(len(shots))
            totals += csr_array((counts[shots], where), (len(keys), len(shots))) @ (1 - 2 * odd)
        total = counts.sum()
        chances = np.bincount(places[inside], counts[inside], len(keys))[row_classes] / total
        weights = total / np.maximum(1 / rows.weights, chances)
        return rows._replace(weights=weights, means=totals[row_classes, row_sets] / total)

    def _rows(self, equator: np.ndarray, azimuths: np.ndarray) -> tuple[Parities, np.ndarray]:
        """A setting's parities, and the key of each one's class."""
        support, amplitudes = self.target.support, self.target.amplitudes
        shown = np.flatnonzero((self.flips @ ~equator == 0)[self.flip_set])
        x, y, flip_set = self.x[shown], self.y[shown], self.flip_set[shown]
        keys, classes = np.unique(self._classes(support, equator), return_inverse=True)
        labels, rows = np.unique(flip_set * len(keys) + classes[x], return_inverse=True)
        turned = amplitudes * np.exp(-1j * (support @ (azimuths * equator)))
        contrast = np.exp(self.flips @ self._log_contrasts + self._log_clean[~equator].sum())
        values = 2 * turned[x] * turned[y].conj() * contrast[flip_set]
        entries = csr_array((values, (rows, shown)), (len(labels), len(self.x)))
        row_sets, row_classes = np.divmod(labels, len(keys))
        chances = np.bincount(classes, self.target.populations)[row_classes] + _NOISE_CHANCE
        return Parities(entries, row_sets, 1 / chances, 0 * chances), keys[row_classes]

    def _classes(self, strings: np.ndarray, equator: np.ndarray) -> np.ndarray:
        """A key for each string's bits off the equator."""
        return strings[:, ~equator] @ self._marks[~equator].astype(float)


def _heaviest_pairs(target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All the pairs of the flip sets with most weight for their size, and each one's flip set."""
    support, populations = target.support, target.populations
    marks = np.random.default_rng(0).integers(2**63, size=support.shape[1])
    keys = np.bitwise_xor.reduce(support * marks, axis=1)
    x, y = np.triu_indices(len(support), 1)
    _, first, which, counts = np.unique(
        keys[x] ^ keys[y], return_index=True, return_inverse=True, return_counts=True
    )
    bits = support.astype(np.float32)
    sizes = (bits @ (1 - 2 * bits).T + bits.sum(1))[x[first], y[first]]
    worth = np.bincount(which, populations[x] * populations[y]) / sizes
    order = np.argsort(-worth.astype(np.float32), kind="stable")[:_MOST_FLIP_SETS]
    order = order[np.cumsum(counts[order]) <= _MOST_PAIRS]
    ranks = np.full(len(counts), -1)
    ranks[order] = np.arange(len(order))
    kept = ranks[which] >= 0
    return x[kept], y[kept], ranks[which[kept]]


def information(pairs: Pairs, parities: Parities, angles: np.ndarray) -> np.ndarray:
    """The Fisher information on the angles and, last, on the visibility, where that is 1."""
    phases = pairs.phases(angles)
    slopes = parities.entries @ (phases[:, None] * np.insert(1j * pairs.steps, len(angles), 1, 1))
    return slopes.real.T * parities.weights @ slopes.real


def expected_loss(pairs: Pairs, informations: np.ndarray) -> np.ndarray:
    """The infidelity that noise leaves in the angles. One that nothing shows is off by a radian."""
    covariances = np.linalg.inv(informations + np.eye(informations.shape[-1]))
    return (covariances[..., :-1, :-1] * pairs.metric).sum((-2, -1))
