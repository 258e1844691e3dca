"""Reads a round of pass/fail checks off its axes and its candidate. No outcome is read.

The axes give all of a check but its anchor. Any anchor gives a true bound, since the certificate
proves its inequality from the checks that it is handed. A poor one only widens the bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...core.states.basis import axis_unitaries
from ...core.states.state import SparseState
from ..estimators.design import axes_in_frame
from ..estimators.frame import STORED_TOLERANCE, is_same_setting
from .block import range_of
from .pass_fail import Check

_PASSES = 1e-12  # a chance of failing below this is rounding
_LOOSE_TIE = 1e-3  # in shots, between all strings, so that the graph is connected from the start
_SWEEPS, _SWEEP_WORK = 4, 2e9  # the work counts checks times strings squared


def measured_checks(
    state: SparseState, axes: np.ndarray, shots: Sequence[int]
) -> tuple[list[Check], list[int]] | None:
    """Checks that a pure `state` passes, and the settings in the order of `settings_of`.

    None if the round does not start in the basis, or if the state is mixed.
    """
    kets, support = range_of(state.matrix), state.support
    local = axes_in_frame(state.basis.unitaries, axes)
    is_turned = np.abs(local - [0, 0, 1]).max(2) > STORED_TOLERANCE
    if kets.shape[1] > 1 or is_turned[0].any():
        return None
    place = 2 if len(axes) > 1 and not is_turned[1].any() else 1
    strings, used, found = _Strings(support, kets[:, 0]), list(range(place)), []
    while place < len(axes):
        readings = _readings(local[place : place + 2], np.flatnonzero(is_turned[place]), support)
        passed = ((check, pairs) for check in readings if len(pairs := strings.passing(check)))
        if (reading := next(passed, None)) is None:
            place += 1
            continue
        own = range(place, place := place + len(reading[0].angles))
        found.append((*reading, sum(shots[index] for index in own)))
        used += own
    anchors = _anchors([pairs for _, pairs, _ in found], [each for *_, each in found], len(support))
    checks = [replace(f[0], anchor=support[x]) for f, x in zip(found, anchors, strict=True)]
    return checks, used


def _readings(local: np.ndarray, turned: np.ndarray, support: np.ndarray) -> Iterator[Check]:
    """The checks whose settings are the first one or two of `local`. Their anchor is arbitrary."""
    is_x = np.abs(local[:, turned] - [1, 0, 0]).max((0, 2)) < STORED_TOLERANCE
    pivots = turned if len(turned) <= 2 else turned[~is_x][:2]
    # Only a state of two strings has a check of two settings with no pivot.
    shapes = [(2, None)] * (len(support) == 2) + [(2, p) for p in pivots if len(turned) > 1]
    for size, pivot in [*shapes, (1, None), *((1, p) for p in turned if len(turned) == 1)]:
        own, equator = local[:size], turned[turned != pivot]
        angles = np.arctan2(own[:, equator, 1], own[:, equator, 0])
        vectors = None if pivot is None else axis_unitaries(own[:, pivot])[:, :, 0]
        check = Check(support[0], equator, angles, pivot, vectors)
        if len(turned) and len(own) == size and is_same_setting(check.local_axes(), own):
            yield check


class _Strings:
    """A ket's strings, with keys that make a flip one XOR. A collision can only widen a bound."""

    def __init__(self, support: np.ndarray, ket: np.ndarray) -> None:
        self._support, self._ket = support, np.append(ket, 0)
        self._marks = np.random.default_rng(0).integers(2**63, size=(int(support.shape[1]),))
        self._keys = np.bitwise_xor.reduce(support * self._marks, axis=1)
        self._order = np.argsort(self._keys)

    def passing(self, check: Check) -> np.ndarray:
        """The pairs of strings that `check` could tie together: the ket never fails it there."""
        support, pivot = self._support, [] if check.pivot is None else [check.pivot]

        def along_pivot(flips: list[int]) -> np.ndarray:
            """(settings, k): the amplitudes with `flips` flipped, and the pivot in its state."""
            own = self._ket[self._flipped(flips)]
            if check.vectors is None:
                return np.tile(own, (len(check.angles), 1))
            bits, other = support[:, pivot[0]], self._ket[self._flipped(flips + pivot)]
            return check.vectors.conj()[:, bits] * own + check.vectors.conj()[:, 1 - bits] * other

        equator, failing = check.equator.tolist(), along_pivot([])
        if equator:
            failing = failing - check.phases(support).conj() * along_pivot(equator)
        flips = equator + pivot
        fixed = self._keys ^ np.bitwise_xor.reduce(support[:, flips] * self._marks[flips], axis=1)
        classes, partners = np.unique(fixed, return_inverse=True)[1], self._flipped(flips)
        fails = np.bincount(classes, (np.abs(failing) ** 2).sum(0))[classes]
        firsts = np.flatnonzero((fails < _PASSES) & (partners > np.arange(len(support))))
        return np.column_stack([firsts, partners[firsts]])

    def _flipped(self, qubits: list[int]) -> np.ndarray:
        """The index of each string with these qubits flipped, or -1 outside the support."""
        wanted = self._keys ^ np.bitwise_xor.reduce(self._marks[qubits])
        found = self._order[np.searchsorted(self._keys, wanted, sorter=self._order) % len(wanted)]
        return np.where(self._keys[found] == wanted, found, -1)


def _anchors(options: list[np.ndarray], shots: list[int], k: int) -> list[int]:
    """A string for each check. Where a symmetric ket leaves a choice of pairs, each check in turn
    takes the one that the others tie together most weakly: that of the highest resistance."""
    chosen = [pairs[0] for pairs in options]
    is_open = [len(pairs) > 1 for pairs in options]
    if not any(is_open):
        return [x for x, _ in chosen]
    laplacian = np.eye(k) * _LOOSE_TIE + 1
    for (x, y), weight, skips in zip(chosen, shots, is_open, strict=True):
        laplacian[np.ix_([x, y], [x, y])] += (not skips) * weight * np.array([[1, -1], [-1, 1]])
    inverse = np.linalg.inv(laplacian)

    def tie(pair: np.ndarray, weight: float) -> None:
        column = inverse[:, pair[0]] - inverse[:, pair[1]]
        inverse[:] -= np.outer(column, column / (1 / weight + column[pair[0]] - column[pair[1]]))

    order = [i for i in np.argsort(np.negative(shots), kind="stable") if is_open[i] and shots[i]]
    for sweep in range(int(np.clip(_SWEEP_WORK / (len(order) * k**2 + 1), 1, _SWEEPS))):
        for index in order:
            if sweep:
                tie(chosen[index], -shots[index])
            x, y = options[index].T
            chosen[index] = options[index][
                np.argmax(inverse[x, x] + inverse[y, y] - 2 * inverse[x, y])
            ]
            tie(chosen[index], shots[index])
    return [x for x, _ in chosen]
