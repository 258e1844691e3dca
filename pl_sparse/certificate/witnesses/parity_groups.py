"""A weighted sum of parities from settings with one equator: its values, and its operator.

A parity on the qubits d estimates an operator that takes each string u to u ^ d. A *class* is the
set of strings with given bits off the equator. A *term* is the parity on one flip set d, counted
only in the shots of one class. Each term has a weight in each setting.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...core.arrays import chunks
from ...core.bits import places_in
from ...core.states.target import Target
from ..estimators.entries import class_weights
from ..estimators.frame import Framed
from ..estimators.readout import Readout
from ..fidelity.witness import GUESSED_NOISE, Term


class ParityGroup(NamedTuple):
    settings: list[Framed]
    equator: np.ndarray  # (n,) bool
    classes: np.ndarray  # (c, n) a string of each
    term_classes: np.ndarray  # (terms,)
    flips: np.ndarray  # (terms, n) bool
    weights: np.ndarray  # (terms, settings) on the mean of each term's parity
    pairs: np.ndarray  # (m, 2) the pairs of the target's strings that the weights aim at

    def entries(self, strings: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The operator's non-zero entries in the columns of `strings`.

        Returns the index of each entry's column, the string of its row, and its value.
        """
        classes = self.class_of(strings)
        inside = np.flatnonzero(classes >= 0)
        at, terms = np.nonzero(classes[inside, None] == self.term_classes)
        at, entries = inside[at], np.zeros(len(at), complex)
        for part in chunks(len(at), max(len(self.settings), len(self.equator))):
            phases = parity_phases(self.settings, strings[at[part]], self.flips[terms[part]])
            entries[part] = np.vecdot(self.weights[terms[part]], phases)
        is_nonzero = np.abs(entries) > 1e-13 * np.abs(self.weights).sum(1)[terms]
        at, terms = at[is_nonzero], terms[is_nonzero]
        return at, strings[at] ^ self.flips[terms], entries[is_nonzero]

    def class_of(self, strings: np.ndarray) -> np.ndarray:
        """Each string's place in `classes`, or -1."""
        return places_in(strings & ~self.equator, self.classes & ~self.equator)

    def by_class(self, sizes: np.ndarray) -> np.ndarray:
        """(c, ...) sums of (terms, ...)."""
        terms = np.arange(len(self.flips))
        if len(self.classes) == 1:
            return sizes.sum(0, keepdims=True)
        return csr_array((np.ones(len(terms)), (self.term_classes, terms))) @ sizes

    def matches(self, outcomes: np.ndarray, flipped: np.ndarray, readout: Readout) -> np.ndarray:
        """(outcomes, c): whether each outcome is in each class, with readout errors undone."""
        off_equator = Readout(readout.rates * ~self.equator[:, None])
        return class_weights(outcomes, self.classes ^ flipped, self.equator, off_equator)

    @property
    def best_values(self) -> np.ndarray:
        """(c, settings): the most that an outcome in each class is worth, with perfect readout."""
        return self.by_class(np.abs(self.weights))

    def setting_means(self, target: Target, readout: Readout) -> Iterator[tuple[Term, Term]]:
        """For each setting, the mean of its values and that of the best value in each class."""
        support, amplitudes = target.support, target.amplitudes
        x, y = support[self.pairs.T]
        terms = np.hstack([self.classes[self.term_classes], self.flips])
        weights = self.weights[places_in(np.hstack([x & ~self.equator, x ^ y]), terms)]
        entries = amplitudes[self.pairs[:, 0]] * amplitudes[self.pairs[:, 1]].conj()
        parities = (2 * entries[:, None] * parity_phases(self.settings, x, x != y)).real
        means, classes = (weights * parities).sum(0), self.class_of(support)
        chances = np.bincount(classes + 1, target.populations, len(self.classes) + 1)[1:]
        squares = np.maximum(chances @ self.by_class(self.weights**2), means**2)
        variances = squares * readout.overhead - (1 - GUESSED_NOISE) ** 2 * means**2
        reaches = self.best_values
        on_target, on_noise = chances @ reaches, reaches.sum(0) * 0.5 ** (~self.equator).sum()
        for index, reach in enumerate(reaches.max(0)):
            values, best = self._values(index, reaches[:, index], readout)
            most = reach * readout.overhead
            ranges = [self.settings[index].record.counts], -most, most, 2 * reach
            yield (
                Term(values, *ranges, means[index], 0.0, variances[index]),
                Term(best, *ranges, on_target[index], on_noise[index]),
            )

    def _values(self, index: int, best: np.ndarray, readout: Readout) -> np.ndarray:
        """(2, outcomes): each outcome's value in one setting, and the `best` of its class."""
        setting, flips = self.settings[index], self.flips[:, self.equator].T.astype(float)
        logs, values = np.log(np.abs(readout.signs[self.equator])), []
        steps, base = np.diff(logs).T, logs[:, 0] @ flips
        for part in chunks(len(setting.record.counts), max(self.flips.shape)):
            outcomes = setting.record.outcomes[part]
            bits = outcomes[:, self.equator].astype(float)
            terms = (1 - 2 * ((bits @ flips).astype(int) & 1)) * self.weights[:, index]
            if not readout.is_perfect:
                terms *= np.exp(np.minimum(base + (bits * steps) @ flips, 100))
            matches = self.matches(outcomes, setting.flipped, readout)
            values.append([np.vecdot(matches, self.by_class(terms.T).T), matches @ best])
        return np.hstack(values)


def parity_phases(settings: list[Framed], strings: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """(strings, settings): the entry of each parity from a string to that string, flipped."""
    equator = settings[0].equator
    angles = np.angle([setting.azimuths[equator] for setting in settings])
    return np.exp(1j * (((1.0 - 2 * strings[:, equator]) * flips[:, equator]) @ angles.T))
