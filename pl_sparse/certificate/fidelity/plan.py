"""The settings of a verification, and what one shot in each is worth.

This is the estimator of the paper's Theorem 4.1, summed over the pairs of strings that share a flip
set, and averaged over a fixed subspace of X/Y patterns in place of all of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.arrays import chunks
from ...core.bits import distinct_rows, group_rows, places_in
from ...core.states.basis import ProductBasis
from ...core.states.target import Target
from ..estimators.design import device_axes
from ..estimators.entries import class_weights
from ..estimators.pattern_subspaces import parities, span
from ..estimators.readout import Readout

_NEGLIGIBLE = 1e-15  # a setting whose values are this small a part of its group's is left out
_AXIS_ROUNDING = 1e-14  # axes this near to Pauli ones are made exact


@dataclass(frozen=True, eq=False)
class PairGroup:
    """Pairs (x, y) of a target's strings that differ on the same d qubits, the flip set.

    Setting z measures those qubits on the equator at `angles` + z π/2, and the rest in the basis.
    Over all its settings it estimates the sum of `weights` 2 Re(conj(a_x) rho_xy a_y).
    """

    target: Target
    pairs: np.ndarray  # (m, 2) places in the target's support
    weights: np.ndarray  # (m,) positive
    angles: np.ndarray  # (d,)
    generators: np.ndarray  # (t, d) bool; they span the patterns z
    used: np.ndarray  # (settings,) the places in that span of the patterns that are measured

    @classmethod
    def spanned(
        cls,
        target: Target,
        pairs: np.ndarray,
        weights: np.ndarray,
        angles: np.ndarray,
        generators: np.ndarray,
    ) -> "PairGroup":
        """With every pattern in which a shot can be worth anything."""
        whole = cls(target, pairs, weights, angles, generators, np.arange(2 ** len(generators)))
        return replace(whole, used=np.flatnonzero(whole.reaches > _NEGLIGIBLE * whole.sizes.sum()))

    @property
    def size(self) -> int:
        return len(self.used)

    @cached_property
    def flips(self) -> np.ndarray:
        (flips,) = distinct_rows(np.bitwise_xor(*self.target.support[self.pairs.T]))[0]
        return flips.astype(bool)

    @cached_property
    def patterns(self) -> np.ndarray:
        return span(self.generators)[self.used]

    @cached_property
    def has_both_quadratures(self) -> bool:
        """Whether the patterns tell the entry (x, y) from (y, x)."""
        return bool((self.generators.sum(1) % 2).any())

    @cached_property
    def is_exact(self) -> bool:
        """Whether the patterns cancel every other entry."""
        needed = 2 ** (len(self.angles) - 1 + self.has_both_quadratures)
        return len(distinct_rows(span(self.generators))[0]) == needed

    @cached_property
    def sizes(self) -> np.ndarray:
        """(m,) the modulus of each pair's coefficient."""
        return np.abs(self._pair_coefficients)

    @cached_property
    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs' distinct bits off the flip set, (c, n), and which of these each pair has."""
        return group_rows(self.strings & ~self.flips)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(settings, c): what a shot of even parity in each class is worth."""
        factor = (1 + self.has_both_quadratures) / 2 ** len(self.generators)
        return self._by_class(self._pair_coefficients) * factor

    @cached_property
    def means(self) -> np.ndarray:
        """(settings,) the mean value of a shot of the target."""
        return 2 * np.vecdot(
            self.coefficients, self._by_class(self._pair_coefficients / self.weights)
        )

    @cached_property
    def squares(self) -> np.ndarray:
        """(settings,) its mean square, with perfect readout."""
        target = self.target
        chances = _matching_weights(
            self.classes[0], target.support & ~self.flips, target.populations
        )
        return self.coefficients**2 @ chances

    @cached_property
    def reaches(self) -> np.ndarray:
        """(settings,) the largest size of a shot's value, with perfect readout."""
        return np.abs(self.coefficients).max(1)

    @cached_property
    def misalignment(self) -> np.ndarray:
        """(m,) the part of each coefficient that a lone quadrature misses. Plans leave none."""
        return np.abs(self._pair_coefficients.imag) * (not self.has_both_quadratures)

    @property
    def strings(self) -> np.ndarray:
        """(m, n) the x of each pair."""
        return self.target.support[self.pairs[:, 0]]

    def local_axes(self) -> np.ndarray:
        """(settings, n, 3) in the frame of the target's basis."""
        axes = np.tile([0.0, 0.0, 1.0], (self.size, len(self.flips), 1))
        directions = np.exp(1j * (self.angles + self.patterns * np.pi / 2))
        axes[:, self.flips] = np.stack([directions.real, directions.imag, 0 * self.patterns], -1)
        return axes

    def values(self, setting: int, outcomes: np.ndarray, readout: Readout) -> np.ndarray:
        """What each outcome of a setting is worth."""
        signs = 1.0 - 2 * (outcomes[:, self.flips].sum(1, dtype=int) % 2)
        return signs * weighted_matches(
            outcomes, self.classes[0], self.flips, readout, self.coefficients[setting]
        )

    def aliased(self, outcomes: np.ndarray) -> np.ndarray:
        """For each string, the most that a unit of its weight can bias this group's estimate."""
        if self.is_exact:
            return np.zeros(len(outcomes))
        ends = self.target.support[self.pairs.T.ravel()]
        sizes = np.tile(self.sizes, 2)
        # With one quadrature x and y look alike, and a string that passes for both counts once.
        told = len(ends) if self.has_both_quadratures else len(self.pairs)
        alike = _matching_weights(
            self._signatures(outcomes), self._signatures(ends[:told]), sizes[:told]
        )
        return (alike - _matching_weights(outcomes, ends, sizes)).clip(0)

    @property
    def most_aliased(self) -> float:
        """A limit on `aliased` for any string."""
        return 0.0 if self.is_exact else float(np.bincount(self.classes[1], self.sizes).max())

    @cached_property
    def _pair_coefficients(self) -> np.ndarray:
        """Each pair's coefficient, with the phase that pattern 0 gives its entry taken out."""
        x, y = self.target.amplitudes[self.pairs.T]
        phases = (1.0 - 2 * self.strings[:, self.flips]) @ self.angles
        return self.weights * x.conj() * y * np.exp(-1j * phases)

    def _by_class(self, entries: np.ndarray) -> np.ndarray:
        """(settings, c): the sum of the part of each pair's entry that the setting measures."""
        turns = np.array([1, -1j, -1, 1j])[self.patterns.sum(1) % 4, None]
        turns = np.where(parities(self.patterns, self.strings[:, self.flips]), -turns, turns)
        totals = np.zeros((len(self.classes[0]), len(self.patterns)))
        np.add.at(totals, self.classes[1], (entries * turns).real.T)
        return totals.T

    def _signatures(self, strings: np.ndarray) -> np.ndarray:
        """All that these settings can tell of each string: its class and its syndrome."""
        return np.hstack(
            [strings[:, ~self.flips], parities(strings[:, self.flips], self.generators)]
        )


@dataclass(frozen=True, eq=False)
class FidelityPlan:
    """The settings of one round: the target's basis, and then those of each group.

    A plan with `signs` shares each setting's shots evenly among one or more circuits, and each
    circuit measures some qubits against their axis. Without, a setting is one circuit.
    """

    target: Target
    head: int  # the groups serve the heaviest so many strings; the rest are the tail
    groups: list[PairGroup]
    shots: np.ndarray  # (settings,)
    variances: np.ndarray  # (settings,) what one shot is expected to have; it steers the bets
    calibration: int = 0  # the shots for each of the two calibration circuits
    half_width: float = np.inf  # of the interval that is expected
    signs: list[np.ndarray] | None = None  # by setting: (circuits, n) bool, True against the axis

    @cached_property
    def negated(self) -> list[np.ndarray]:
        """`signs`, for any plan."""
        return self.signs or [np.zeros((1, len(self.target.basis)), bool)] * len(self.shots)

    @cached_property
    def copies(self) -> np.ndarray:
        """(settings,) the circuits of each."""
        return np.array([len(signs) for signs in self.negated])

    @property
    def is_balanced(self) -> bool:
        return bool(self.copies[0] > 1)

    @property
    def axes(self) -> np.ndarray:
        """(circuits, n, 3), as the device must measure them."""
        basis = self.target.basis
        diagonal = np.tile([0.0, 0.0, 1.0], (1, len(basis), 1))
        local = np.concatenate([diagonal, *(group.local_axes() for group in self.groups)])
        axes = np.repeat(device_axes(basis.unitaries, local), self.copies, axis=0)
        axes[np.vstack(self.negated)] *= -1
        return np.where(np.abs(axes - axes.round()) < _AXIS_ROUNDING, axes.round() + 0.0, axes)

    @property
    def setting_shots(self) -> np.ndarray:
        """The shots of each circuit, and then those of the calibration if there is one."""
        each = np.repeat(self.shots // self.copies, self.copies)
        return np.append(each, np.repeat(self.calibration, 2 * bool(self.calibration)))

    def as_arrays(self) -> tuple[np.ndarray, ...]:
        """What a journal keeps. They may only grow: see docs/reference/file-formats.md."""
        target, groups = self.target, self.groups
        sizes = [(len(g.pairs), *g.generators.shape, g.size) for g in groups]
        return (
            target.basis.unitaries,
            target.support,
            target.amplitudes,
            np.array([target.slack, self.head, self.calibration, min(self.half_width, 1)]),
            self.shots,
            self.variances,
            np.array(sizes, np.int64).reshape(-1, 4),
            np.vstack([np.zeros((0, 2), np.int64), *(g.pairs for g in groups)]),
            np.concatenate([[], *(g.weights for g in groups)]),
            np.concatenate([[], *(g.angles for g in groups)]),
            np.concatenate([np.zeros(0, bool), *(g.generators.ravel() for g in groups)]),
            np.concatenate([np.zeros(0, np.int64), *(g.used for g in groups)]),
            *((self.copies, np.packbits(np.vstack(self.signs), axis=1)) if self.signs else ()),
        )

    @classmethod
    def from_arrays(cls, *arrays: np.ndarray) -> "FidelityPlan":
        unitaries, support, amplitudes, numbers, shots, variances, sizes = arrays[:7]
        parts, signs = arrays[7:12], None
        if len(arrays) > 12:
            copies, packed = arrays[12:]
            bits = np.unpackbits(packed, axis=1, count=support.shape[1]).astype(bool)
            signs = np.split(bits, np.cumsum(copies)[:-1])
        slack, head, calibration, half_width = map(float, numbers)
        wires = tuple(range(support.shape[1]))
        target = Target(ProductBasis(unitaries), support, amplitudes, wires, slack)
        pairs, depths, widths, settings = sizes.T
        lengths = pairs, pairs, widths, depths * widths, settings
        pieces = (np.split(part, np.cumsum(n))[:-1] for part, n in zip(parts, lengths, strict=True))
        groups = [
            PairGroup(target, pairs, weights, angles, generators.reshape(-1, len(angles)), used)
            for pairs, weights, angles, generators, used in zip(*pieces, strict=True)
        ]
        return cls(target, int(head), groups, shots, variances, int(calibration), half_width, signs)

    def by_group(self) -> Iterator[tuple[PairGroup, slice]]:
        start = 1
        for group in self.groups:
            yield group, slice(start, start + group.size)
            start += group.size


def weighted_matches(
    outcomes: np.ndarray,
    strings: np.ndarray,
    flips: np.ndarray,
    readout: Readout,
    weights: np.ndarray,
) -> np.ndarray:
    """For each outcome, the `weights` of the strings that it matches off `flips`, mitigated."""
    if readout.is_perfect:
        return _matching_weights(outcomes & ~flips, strings & ~flips, weights)
    parts = (outcomes[part] for part in chunks(len(outcomes), max(strings.shape)))
    return np.concatenate(
        [class_weights(part, strings, flips, readout) @ weights for part in parts]
    )


def _matching_weights(rows: np.ndarray, entries: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each row, the sum of the weights of the entries that equal it."""
    if not rows.shape[1]:
        return np.full(len(rows), weights.sum())
    distinct, places = group_rows(entries)
    return np.append(np.bincount(places, weights), 0.0)[places_in(rows, distinct)]
