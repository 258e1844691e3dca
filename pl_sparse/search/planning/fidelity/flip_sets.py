"""Which pairs of a target's strings to measure first, and with which angles and patterns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ....certificate.estimators.pattern_subspaces import separating_generators
from ....certificate.fidelity.plan import PairGroup
from ....core.bits import distinct_rows
from ....core.states.target import Target

LEAST_DEPTH = 2  # the fewest generators that cancel every single flip and every run to one end
_MISALIGNMENT = 1e-4  # a second quadrature this small, relatively, is bounded and not measured
_LIGHT = 1e-4  # a string this much lighter than a pair may alias with it; the bound pays for that
_MOST_OFFSETS = 20_000  # past this, separating the strings takes about every pattern anyway
_DRAWS = 8  # of patterns, of which the one that cancels most of the leakage seen is kept


@dataclass(frozen=True)
class Expected:
    """The outcomes expected in the target's basis. The target's own strings come first."""

    strings: np.ndarray
    shares: np.ndarray
    marks: np.ndarray  # (n,) random whole numbers, whose sums hash rows of bits exactly in floats

    def class_keys(self, flips: np.ndarray) -> np.ndarray:
        return self.strings @ (self.marks * ~flips)


@dataclass(frozen=True)
class FlipSet:
    """What a `PairGroup` will be, whatever its weights and its depth.

    Patterns of even weight measure one quadrature. They are written on the d - 1 gaps between
    neighbours in the flip set, where any vector stands for an even one.
    """

    pairs: np.ndarray
    flips: np.ndarray
    angles: np.ndarray
    needs_both: bool  # quadratures
    separating: np.ndarray  # (t, d - 1): generators that tell the target's own strings apart
    chances: np.ndarray  # (m,) that a shot falls in each pair's class

    def group(
        self,
        target: Target,
        weights: np.ndarray,
        depth: int,
        expected: Expected,
        rng: np.random.Generator,
    ) -> PairGroup:
        """With `depth` generators of even weight; d - 1 of them cancel everything."""
        gaps = self.separating.shape[1]

        def drawn() -> PairGroup:
            chosen = np.eye(gaps, dtype=bool)
            if depth < gaps:
                extra = _against_runs(gaps, depth - len(self.separating), rng)
                chosen = np.vstack([self.separating, extra])
            generators = np.diff(np.pad(chosen, ((0, 0), (1, 1))), axis=1)
            if self.needs_both:
                generators = np.vstack([generators, np.arange(gaps + 1) == 0])
            return PairGroup.spanned(target, self.pairs, weights, self.angles, generators)

        if depth >= gaps or len(expected.shares) == len(target.support):
            return drawn()
        keys = expected.class_keys(self.flips)
        near = np.isin(keys, keys[self.pairs[:, 0]], kind="sort")  # a table may overflow
        strings = expected.strings[near].astype(np.uint8)
        groups = [drawn() for _ in range(_DRAWS)]
        return min(groups, key=lambda group: group.aliased(strings) @ expected.shares[near])


def flip_sets(
    target: Target, head: int, expected: Expected, pauli: bool, rng: np.random.Generator
) -> Iterator[FlipSet]:
    """All among the `head` heaviest strings, those that say most for their circuits first."""
    support, populations = target.support[:head], target.populations
    x, y = np.triu_indices(head, 1)
    keys = np.bitwise_xor.reduce(support * rng.integers(2**63, size=support.shape[1]), axis=1)
    _, first, which, counts = np.unique(
        keys[x] ^ keys[y], return_index=True, return_inverse=True, return_counts=True
    )
    bits = support.astype(np.float32)
    distances = (bits @ (1 - 2 * bits).T + bits.sum(1))[x[first], y[first]]
    circuits = np.minimum(2.0 ** np.minimum(distances - 1, 30), 8 * counts)
    # p_x + p_y is a pair's leverage among all pairs. Equals come in matchings, for an even degree.
    worth = (np.bincount(which, populations[x] + populations[y]) / circuits).astype(np.float32)
    matchings = rng.permutation(head)[(x[first] + y[first]) % head]
    members, ends = np.argsort(which, kind="stable"), np.cumsum(counts)
    for index in np.lexsort((matchings, -worth)):
        chosen = members[ends[index] - counts[index] : ends[index]]
        yield _flip_set(target, np.stack([x[chosen], y[chosen]], axis=1), expected, pauli, rng)


def _flip_set(
    target: Target, pairs: np.ndarray, expected: Expected, pauli: bool, rng: np.random.Generator
) -> FlipSet:
    support, populations = target.support, target.populations
    flips = (support[pairs[0, 0]] ^ support[pairs[0, 1]]).astype(bool)
    classes = np.unique(expected.class_keys(flips), return_inverse=True)[1]
    own, gaps = classes[pairs[:, 0]], int(flips.sum()) - 1
    separating = np.zeros((0, gaps), bool)
    if gaps > LEAST_DEPTH and np.bincount(classes[: len(support)])[own].max() > 2:
        is_heavy = populations > _LIGHT * populations[pairs].sum(1, keepdims=True)
        pair, other = np.nonzero((own[:, None] == classes[: len(support)]) & is_heavy)
        pair, other = pair[:_MOST_OFFSETS], other[:_MOST_OFFSETS]
        offsets = (support[pairs[pair, 0]] ^ support[other])[:, flips].astype(bool)
        required = distinct_rows(np.diff(offsets, axis=1))[0]
        separating = separating_generators(required, required[:0], np.zeros(0), 0, rng)
    chances = np.bincount(classes, expected.shares)[own]
    return FlipSet(pairs, flips, *_angles(target, pairs, flips, pauli), separating, chances)


def _angles(
    target: Target, pairs: np.ndarray, flips: np.ndarray, pauli: bool
) -> tuple[np.ndarray, bool]:
    """Angles at which one quadrature serves every pair; or else zeros, and True for both."""
    x, y = target.amplitudes[pairs.T]
    wanted, signs = x.conj() * y, 1.0 - 2 * target.support[pairs[:, 0]][:, flips]
    tried = np.zeros((2, signs.shape[1]))
    tried[1, 0] = np.pi / 2
    if not pauli:
        tried[1, 0] = np.angle(wanted[0]) * signs[0, 0]
    if not pauli and len(pairs) > 1:
        _, triangle, order = qr((signs * np.abs(wanted[:, None])).T, mode="economic", pivoting=True)
        free = order[: np.sum(np.abs(triangle.diagonal()) > 1e-9 * abs(triangle[0, 0]))]
        tried = np.vstack([tried, np.linalg.lstsq(signs[free], np.angle(wanted[free]))[0]])
    for angles in tried:
        missed = np.abs((wanted * np.exp(-1j * (signs @ angles))).imag).sum()
        if missed <= _MISALIGNMENT * np.abs(wanted).sum():
            return angles, False
    return tried[0 if pauli else 1], True


def _against_runs(gaps: int, depth: int, rng: np.random.Generator) -> np.ndarray:
    """(depth, gaps): generators that cancel the errors that devices make most.

    Each gap has a syndrome that is not zero, and differs from those of the gaps near it. So no run
    of flips to either end aliases, nor any shorter than 2^depth - 1, a single flip included.
    """
    units = 1 << np.arange(depth)
    others = rng.permutation(np.setdiff1d(np.arange(1, 2**depth), units))
    cycle = rng.permutation(np.append(units, others)[:gaps])
    return (np.resize(cycle, gaps) & units[:, None]) > 0
