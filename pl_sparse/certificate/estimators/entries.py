"""The paper's selected-entry estimator (Theorem 4.1), for all the entries of a design at once.

One shot estimates the entry (x, y) by weight_x * phase_x * conj(phase_y). The weight says whether
the Z outcomes match x, and undoes readout errors. The phase comes from the X and Y outcomes.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import chunks
from ...core.bits import distinct_rows, row_keys
from .design import Group
from .pattern_subspaces import parities
from .readout import Readout

_POWERS_OF_I = np.array([1, 1j, -1, -1j])
_CHUNK = 1 << 20  # elements; below the default, since a term holds several such arrays
TINY_FACTOR = 1e-30  # stands for the weight of a flip whose rate is 0, so that it has a logarithm


@dataclass(frozen=True)
class Terms:
    """Distinct outcomes of one setting, as they enter the estimate."""

    group: Group
    turns: np.ndarray  # (members,) the part of each phase that the setting fixes
    outcomes: np.ndarray  # (outcomes, n)
    weights: np.ndarray  # (outcomes, members)
    phases: np.ndarray  # (outcomes, members)
    counts: np.ndarray  # (outcomes,)
    scale: float  # what one shot counts for

    def applied_to(self, vector: np.ndarray) -> np.ndarray:
        """(outcomes, members): each outcome's estimate of the matrix, times a vector."""
        own = vector[self.group.members]
        return self.weights * self.phases * ((self.phases.conj() * own) @ self.group.mask)


class BlockData:
    """The replies to a design, in its order, ready to estimate the block on the support."""

    def __init__(
        self,
        support: np.ndarray,
        design: list[Group],
        replies: Sequence[np.ndarray],
        readout: Readout,
    ) -> None:
        self._hold(support, design, map(distinct_rows, replies), readout)

    @classmethod
    def counted(
        cls,
        support: np.ndarray,
        design: list[Group],
        tallies: Iterable[tuple[np.ndarray, np.ndarray]],
        readout: Readout,
    ) -> "BlockData":
        """From each setting's distinct outcomes and counts, however many shots they stand for."""
        data = cls.__new__(cls)
        data._hold(support, design, iter(tallies), readout)
        return data

    def _hold(
        self,
        support: np.ndarray,
        design: list[Group],
        tallies: Iterator[tuple[np.ndarray, np.ndarray]],
        readout: Readout,
    ) -> None:
        self.support, self.design, self.readout = support, design, readout
        self.tallies = [[next(tallies) for _ in range(group.size)] for group in design]
        self.rows = [np.array([counts.sum() for _, counts in group]) for group in self.tallies]

    @property
    def is_complete(self) -> bool:
        """Whether every setting has a shot. Otherwise the estimate is biased."""
        return all(rows.min() > 0 for rows in self.rows)

    @property
    def shots(self) -> np.ndarray:
        """The shots in each group."""
        return np.array([rows.sum() for rows in self.rows])

    @property
    def diagonal_rows(self) -> np.ndarray:
        """The shots of the diagonal group."""
        return np.repeat(*self.tallies[0][0], axis=0)

    def terms(self, groups: slice = slice(None)) -> Iterator[Terms]:
        for group, tallies in zip(self.design[groups], self.tallies[groups], strict=True):
            strings = self.support[group.members]
            on_equator = strings & group.equator
            for pattern, (outcomes, counts) in zip(group.patterns, tallies, strict=True):
                turns = _POWERS_OF_I[(strings & pattern).sum(1) % 4]
                for rows in chunks(len(counts), max(strings.shape), _CHUNK):
                    chunk = outcomes[rows]
                    yield Terms(
                        group,
                        turns,
                        chunk,
                        class_weights(chunk, strings, group.equator, self.readout),
                        np.where(parities(chunk, on_equator), -turns, turns),
                        counts[rows],
                        1 / (group.size * counts.sum()),
                    )

    def estimate(self) -> np.ndarray:
        """The (k, k) Hermitian estimate. It need not be positive."""
        block = np.zeros((len(self.support),) * 2, complex)
        for terms in self.terms():
            left = terms.weights * terms.phases * (terms.counts * terms.scale)[:, None]
            members = terms.group.members
            block[np.ix_(members, members)] += terms.group.mask * (left.T @ terms.phases.conj())
        return block

    def off_support(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct outcomes of the diagonal group outside the support, and their counts."""
        outcomes, counts = self.tallies[0][0]
        is_outside = outside(outcomes, self.support)
        return outcomes[is_outside], counts[is_outside]


def outside(rows: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Which rows are not in the support."""
    # In NumPy 2.0 the default method, a table, overflows on keys of 2**63 and more.
    return ~np.isin(row_keys(rows), row_keys(support), kind="sort")


def class_weights(
    outcomes: np.ndarray, strings: np.ndarray, equator: np.ndarray, readout: Readout
) -> np.ndarray:
    """(outcomes, strings): 1 where they agree off the equator and else 0, with readout undone."""
    if readout.is_perfect:
        fixed = strings[:, ~equator].astype(np.float32)
        mismatches = outcomes[:, ~equator].astype(np.float32) @ (1 - 2 * fixed).T + fixed.sum(1)
        return (mismatches == 0).astype(float)
    inverse = readout.inverse
    factors = np.take_along_axis(inverse, strings.T[:, None, :].astype(int), axis=2)
    factors[equator] = np.abs(inverse[equator, :, :1] - inverse[equator, :, 1:])

    def total(table: np.ndarray) -> np.ndarray:
        return outcomes @ (table[:, 1] - table[:, 0]) + table[:, 0].sum(0)

    sizes = np.exp(np.minimum(total(np.log(np.maximum(np.abs(factors), TINY_FACTOR))), 100))
    return np.where(total((factors < 0).astype(float)) % 2, -sizes, sizes)


def entry_variances(design: list[Group], populations: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """(k, k): the mean square error to expect of each entry, given the shots in each group."""
    variances = np.zeros((len(populations),) * 2)
    for group, count in zip(design, shots, strict=True):
        in_class = np.bincount(group.classes, populations)[group.classes[group.members]]
        # In a wide group the likely outcomes are those on which many pairs err together.
        crowding = 1 + (group.mask.sum(1).min() - 1) / len(group.members)
        block = group.mask * in_class[:, None] * crowding / max(count, 1e-9)
        variances[np.ix_(group.members, group.members)] += block
    return variances
