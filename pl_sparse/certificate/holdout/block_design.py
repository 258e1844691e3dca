"""The learners' certificate, for records that hold one of their designs.

A journal's last round does, and so does a complete Pauli set for a state in a Pauli basis. Nothing
is taken on trust: a group serves a pair only if its settings cancel every other string's entries.
"""

from dataclasses import replace

import numpy as np

from ...core.records import Record
from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState
from ..estimators.aliasing import aliases
from ..estimators.design import MAX_BLOCK_STRINGS, diagonal_group, group_of
from ..estimators.entries import BlockData
from ..estimators.frame import TOLERANCE, Framed
from ..estimators.readout import Readout
from ..implied.claims import Claim, NoState
from ..state.block import certificate, range_of

_MOST_MIXED_IN_WIDE_GROUP = 32
_Patterns = dict[bytes, Record]  # by which qubits were measured in Y


def design_claim(
    reference: SparseState, diagonal: Framed, settings: list[Framed], readout: Readout, delta: float
) -> Claim | None:
    """None if the settings hold no design for the support. That never depends on the outcomes."""
    support, (k, n) = reference.support, reference.support.shape
    if k > MAX_BLOCK_STRINGS or diagonal.flipped.any():
        return None
    x_axes = np.ones(n, complex)
    for setting in settings[::-1]:
        x_axes[setting.equator] = setting.azimuths[setting.equator]
    phases = np.where(support, x_axes, 1).prod(1)
    unitaries = reference.basis.unitaries * np.column_stack([np.ones(n), x_axes])[:, None]
    matrix = reference.matrix * np.outer(phases.conj(), phases)
    state = SparseState(ProductBasis(unitaries), support, matrix)

    is_pure = range_of(state.matrix).shape[1] == 1
    allow_wide = readout.is_perfect and (is_pure or k <= _MOST_MIXED_IN_WIDE_GROUP)
    design, data = [diagonal_group(support)], [diagonal.record]
    waiting = ~np.eye(k, dtype=bool)
    flips = (support[:, None] ^ support).astype(bool)
    for equator, patterns in _by_equator(settings, x_axes, readout):
        narrow = (flips == equator).all(2)
        wanted = waiting & (~(flips & ~equator).any(2) if allow_wide else narrow)
        if not wanted.any() or (generators := _generators(patterns, n)) is None:
            continue
        group = group_of(support, equator, generators, np.argwhere(wanted))
        clear = aliases(support, support, group).sum(0) == 1
        pairs = group.members[np.argwhere(clear & clear.T)]
        if len(pairs):
            group = group_of(support, equator, generators, pairs)
            design.append(replace(group, has_one_flip_set=bool(narrow[tuple(pairs.T)].all())))
            data += [patterns[pattern.tobytes()] for pattern in group.patterns]
            waiting[tuple(pairs.T)] = False
    if waiting.any():
        return None
    tallies = [(record.outcomes, record.counts.astype(np.int64)) for record in data]
    found = certificate(state.matrix, BlockData.counted(support, design, tallies, readout), delta)
    if found.contradiction:
        raise NoState
    return Claim(
        state,
        found.error_bound,
        (found.leakage.low, found.leakage.high),
        (found.fidelity.low, found.fidelity.high),
    )


def _by_equator(
    settings: list[Framed], x_axes: np.ndarray, readout: Readout
) -> list[tuple[np.ndarray, _Patterns]]:
    """The settings of X, Y and Z alone, by equator, the narrowest first."""
    groups: dict[bytes, _Patterns] = {}
    for (axes, outcomes, counts), equator, azimuths, flipped, _ in settings:
        turned = np.where(equator, azimuths / x_axes, 1)
        in_y = np.abs(turned.real) < TOLERANCE
        flipped = flipped | (turned.real + turned.imag < 0)
        is_pauli = (in_y | (np.abs(turned.imag) < TOLERANCE)).all()
        if is_pauli and equator.any() and not (flipped & (np.ptp(readout.rates, 1) > 0)).any():
            record = Record(axes, outcomes ^ flipped, counts)
            groups.setdefault(equator.tobytes(), {}).setdefault(in_y.tobytes(), record)
    found = [(np.frombuffer(key, bool), patterns) for key, patterns in groups.items()]
    return sorted(found, key=lambda group: group[0].sum())


def _generators(patterns: _Patterns, n: int) -> np.ndarray | None:
    """Generators of a large space of patterns that were all measured."""
    space, generators = np.zeros((1, n), bool), []
    if space[0].tobytes() not in patterns:
        return None
    for key in patterns:
        coset = space ^ np.frombuffer(key, bool)
        if coset.any(1).all() and all(pattern.tobytes() in patterns for pattern in coset):
            space = np.vstack([space, coset])
            generators.append(coset[0])
    return np.array(generators) if generators else None
