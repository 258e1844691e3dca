"""Which witnesses one round's settings allow. No outcome has a say in that."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from ...core.bits import to_indices
from ...core.records import Record, Unused, shots_in
from ...core.states.basis import ProductBasis
from ...core.states.state import overlaps
from ...core.states.target import Target
from ..delta import RECORDED, each_of, share_for_draws
from ..estimators.effects import Tables
from ..estimators.frame import Framed, as_one, framed
from ..estimators.linear_inversion import to_paulis
from ..estimators.readout import Readout
from ..fidelity.basis_shots import circuits_of, weight_witnesses
from ..fidelity.witness import Pair
from .classical_shadow import may_be_draws, shadow_witnesses
from .dense import DenseData, Values
from .local_checks import check_witnesses
from .parity import parity_witnesses

# An eigendecomposition takes a second here, and ten on one qubit more.
MAX_DENSE_WITNESS_QUBITS = 10
_MOST_DENSE_WORK = 1e9  # numbers written in one pass over the settings, which is a few seconds
_ROUNDED_AXES = 1e-4  # an axis this near to the basis or its equator is taken for it, at a price
_LEAST_IN_BASIS = 0.01  # of the shots; with less in the target's basis, local checks may do better
_NEAR = 0.9  # the least cosine, on every qubit, of a setting that stands in for the target's basis


class Chooser(Protocol):
    """The search for good values on a few qubits. Nothing that it returns is trusted."""

    def plain(self, means: np.ndarray) -> Values: ...

    def tuned(self, side: int, delta: float) -> Values | None: ...


Choosing = Callable[[Tables, np.ndarray, np.ndarray, np.ndarray], Chooser]


class Round(NamedTuple):
    """The evidence in settings that were fixed together."""

    fidelity: list[Pair]
    inside: list[Pair]  # for the weight on the target's strings
    basis: Pair | None  # for that weight too, from the shots in the target's basis
    diagonals: list[Framed]  # those shots; with perfect readout, as one record
    assumes_draws: bool = False
    share: float = 1.0  # of delta, for the limits from this round
    left_out: tuple[tuple[bytes, Unused], ...] = ()  # by `Record.key`

    @property
    def diagonal(self) -> Framed | None:
        """The largest record in the target's basis."""
        return max(self.diagonals, key=lambda setting: setting.record.counts.sum(), default=None)


class Witnessing(NamedTuple):
    """How to build witnesses for recorded data: all that takes but the target and the records."""

    readout: Readout
    delta: float
    choosing: Choosing
    may_draw: bool = True  # whether the settings could be independent draws, unseen by the target
    tunes: bool = True  # whether to search for better values than those of least squares

    def round(self, target: Target, records: Sequence[Record]) -> Round:
        """Every witness that these settings allow, and why any record has no part in one."""
        axes, target = np.array([record.axes for record in records]), replace(target, slack=0.0)
        settings = framed(records, target.basis.unitaries, _ROUNDED_AXES)
        diagonals = [setting for setting in settings if not setting.equator.any()]
        fidelity, inside = self._dense(target, records, axes, len(diagonals) < len(records))
        is_dense = bool(fidelity)

        basis_target = target
        if not diagonals and (near := _in_nearest_setting(target, axes)):
            basis_target, settings = near, framed(records, near.basis.unitaries, _ROUNDED_AXES)
        clean = self.readout.clean_chance(RECORDED.of(self.delta)["readout rates"])
        parities, left_out = parity_witnesses(basis_target, settings, self.readout, clean)
        fidelity += parities
        used, cause = {s.record.key for s in settings} - left_out.keys(), Unused.OFF_FRAME

        in_basis = shots_in(setting.record for setting in diagonals).sum()
        is_scattered = in_basis < _LEAST_IN_BASIS * shots_in(records).sum()
        is_wide = len(target.wires) > MAX_DENSE_WITNESS_QUBITS
        if is_wide and is_scattered and (near := _on_nearest_axes(target, axes)):
            for pair in check_witnesses(near, records, self.readout):
                fidelity.append(pair)
                used |= {record.key for record in compress(records, np.ptp(pair[0].ranges, axis=0))}
                cause = Unused.NO_CHECK

        # The witness for draws holds on average over the settings, and the others for any settings.
        # Which is used depends on the settings, so wherever both could be, they divide delta.
        for_draws, assumes_draws = self.share_for_draws(target, records), False
        if for_draws and not is_dense:
            drawn, refused = shadow_witnesses(target, records, self.readout)
            # An assumption is made only where it promises a better limit.
            promises = [lower.promise(each_of(2, self.delta)) for lower, _ in fidelity + drawn]
            if assumes_draws := bool(drawn and np.argmax(promises) == len(fidelity)):
                fidelity, used = drawn, {record.key for record in records} - refused.keys()
            for key, why in refused.items():
                if assumes_draws or left_out.get(key, Unused.NO_BASIS) is Unused.NO_BASIS:
                    left_out[key] = why
        share = for_draws if assumes_draws else 1 - for_draws

        basis = None
        if diagonals:
            diagonals = [as_one(diagonals)] if self.readout.is_perfect else diagonals
            circuits, tilt = circuits_of(diagonals, self.readout), max(s.tilt for s in diagonals)
            basis = weight_witnesses(circuits, target.support, target.populations, tilt)
        unused = [] if is_dense else [r.key for r in records if r.key not in used]
        causes = tuple((key, left_out.get(key, cause)) for key in unused)
        return Round(fidelity, inside, basis, diagonals, assumes_draws, share, causes)

    def share_for_draws(self, target: Target, records: Sequence[Record]) -> float:
        """The share of delta that is kept for the witness for random draws, used or not."""
        could_draw = self.may_draw and may_need_draws(np.array([r.axes for r in records]))
        return share_for_draws(len(target.support)) if could_draw else 0.0

    def _dense(
        self, target: Target, records: Sequence[Record], axes: np.ndarray, adds_to_leakage: bool
    ) -> tuple[list[Pair], list[Pair]]:
        """Witnesses for the fidelity and for the weight on the strings. None if too slow."""
        k, n = target.support.shape
        if (
            n > MAX_DENSE_WITNESS_QUBITS
            or (tables := Tables.of_outcomes(axes)).work > _MOST_DENSE_WORK
        ):
            return [], []
        strings = reduce(np.kron, target.basis.unitaries)[:, to_indices(target.support)]
        data = DenseData(records, tables, strings @ target.amplitudes, self.readout)
        chooser = self.choosing(tables, axes, data.shots, data.means)
        fidelity = [data.fidelity(chooser.plain(data.means))]
        if self.tunes and (lower := chooser.tuned(1, self.delta)):
            upper = chooser.tuned(-1, self.delta) or lower
            fidelity.append((data.fidelity(lower)[0], data.fidelity(upper)[1]))
        if not (adds_to_leakage and 1 < k < 2**n):
            return fidelity, []
        projector = strings @ strings.conj().T
        return fidelity, [data.weight(chooser.plain(to_paulis(projector, n)), projector)]


def may_need_draws(axes: np.ndarray) -> bool:
    """Whether these settings could be random draws, of a kind and number too slow for `_dense`."""
    size, n, _ = axes.shape
    is_pauli = (np.count_nonzero(axes, axis=2) == 1).all() and (axes >= 0).all()
    is_slow = n > MAX_DENSE_WITNESS_QUBITS or (size * 4.0**n > _MOST_DENSE_WORK and not is_pauli)
    return bool(is_slow) and may_be_draws(axes)


def _in_nearest_setting(target: Target, axes: np.ndarray) -> Target | None:
    """The target, moved to the basis of the setting that is nearest to its own."""
    return _in_nearby_basis(target, axes[np.abs((axes * target.basis.axes).sum(2)).sum(1).argmax()])


def _on_nearest_axes(target: Target, axes: np.ndarray) -> Target | None:
    """Each qubit on which the target's strings differ moves to an axis that was measured."""
    own, strings = target.basis.axes, target.support[target.amplitudes != 0]
    nearest = axes[np.abs((axes * own).sum(2)).argmax(0), np.arange(len(own))]
    return _in_nearby_basis(target, np.where(np.ptp(strings, axis=0)[:, None], nearest, own))


def _in_nearby_basis(target: Target, axes: np.ndarray) -> Target | None:
    """The target's part on the same strings of a basis near its own, and the angle to that part."""
    cosines = (axes * target.basis.axes).sum(1)
    if np.abs(cosines).min() < _NEAR:
        return None
    basis = ProductBasis.from_axes(axes * np.sign(cosines)[:, None])
    cross = overlaps(basis.unitaries, target.support, target.basis.unitaries, target.support)
    amplitudes = cross @ target.amplitudes * (target.amplitudes != 0)
    length = float(np.linalg.norm(amplitudes))
    if length < 0.5:
        return None
    slack = float(np.arccos(min(length, 1) - 1e-12))
    return replace(target, basis=basis, amplitudes=amplitudes / length, slack=slack)
