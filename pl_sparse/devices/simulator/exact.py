"""Measurements without shots."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from pennylane.measurements import (
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    StateMP,
    VarianceMP,
)
from pennylane.operation import Operator
from pennylane.wires import Wires

from ...core.arrays import chunks
from ...core.bits import to_indices
from ...core.states.state import overlaps
from ..observables import Term, multiply_terms, product_terms
from .ending import Ending
from .ket import Ket, group_strings
from .steps import Labels, Unsupported

MAX_VECTOR_WIRES = 20  # 16 MiB of amplitudes
MAX_MATRIX_WIRES = 10  # as many entries
_SMALL_OBSERVABLE_WIRES = 6  # on more, Pauli words are taken one by one, with no 4ⁿ matrix
_MAX_TABLE_ELEMENTS = 1 << 22  # 64 MiB


def measure_exactly(mp: MeasurementProcess, wires: Labels, ket: Ket, ending: Ending) -> object:
    """The value of `mp` on `wires`, in the state that `ending` makes of `ket`."""
    if isinstance(mp, ProbabilityMP):
        return _probabilities(wires, ket, ending)
    if isinstance(mp, ExpectationMP | VarianceMP):
        variance = isinstance(mp, VarianceMP)
        if mp.obs is not None:
            return _moment(mp.obs, variance, ket, ending)
        chances, values = _probabilities(wires, ket, ending), np.asarray(mp.eigvals(), dtype=float)
        mean = chances @ values
        return chances @ (values - mean) ** 2 if variance else mean
    if type(mp) is StateMP:
        return _state_vector(wires, ket, ending)
    # PennyLane's entropies take wire labels for positions.
    positions = {wire: position for position, wire in enumerate(wires)}
    return mp.map_wires(positions).process_density_matrix(
        _density_matrix(wires, ket, ending), Wires(range(len(wires)))
    )


def check_width(what: str, wires: Labels, limit: int) -> None:
    if len(wires) > limit:
        raise Unsupported(
            f"sparse.qubit gives {what} on at most {limit} wires, but got {len(wires)}. Name "
            "fewer wires, or use qml.sample, qml.counts or expectation values of Pauli words."
        )


def _apply_product(table: np.ndarray, matrices: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """Apply the tensor product of `matrices` to each row."""
    rows = len(table)
    for matrix in matrices:
        table = (matrix @ table.reshape(rows, len(matrix), -1)).mT
    return table.reshape(rows, -1)


def _probabilities(wires: Labels, ket: Ket, ending: Ending) -> np.ndarray:
    check_width("probabilities", wires, MAX_VECTOR_WIRES)
    rotations, errors = ending.readout(wires)
    rotations = rotations @ ket.frames_of(wires)
    ideal: Any
    if not rotations[:, [0, 1], [1, 0]].any():
        weights = np.abs(ket.amplitudes) ** 2
        ideal = np.bincount(to_indices(ket.bits(wires)), weights, minlength=1 << len(wires))
    else:
        ideal = sum(
            (np.abs(_apply_product(t, rotations)) ** 2).sum(axis=0) for t in ket.tables(wires)
        )
    ones = [np.clip(errors.get(position, [0, 1]), 0, 1) for position in range(len(wires))]
    return _apply_product(ideal[None], [np.array([1 - one, one]) for one in ones])[0]


def _state_vector(wires: Labels, ket: Ket, ending: Ending) -> np.ndarray:
    check_width("qml.state()", wires, MAX_VECTOR_WIRES)
    if ending.channels:
        raise Unsupported("A noisy circuit has no state vector. Use qml.density_matrix(wires).")
    (table,) = ket.tables(wires)
    return _apply_product(table, ending.unitaries(wires) @ ket.frames_of(wires))[0]


def _density_matrix(wires: Labels, ket: Ket, ending: Ending) -> np.ndarray:
    check_width("density matrices and entropies", wires, MAX_MATRIX_WIRES)
    rotations, width = ending.unitaries(wires) @ ket.frames_of(wires), len(wires)
    tables = (_apply_product(table, rotations) for table in ket.tables(wires))
    matrix = np.reshape(sum(table.T @ table.conj() for table in tables), (2,) * 2 * width)
    for position, wire in enumerate(wires):
        if wire in ending.channels:
            axes = position, width + position
            matrix = np.tensordot(ending.channels[wire].reshape((2,) * 4), matrix, ((2, 3), axes))
            matrix = np.moveaxis(matrix, (0, 1), axes)
    return matrix.reshape(1 << width, 1 << width)


def _moment(observable: Operator, variance: bool, ket: Ket, ending: Ending) -> np.floating:
    wires = observable.wires.labels
    small = _SMALL_OBSERVABLE_WIRES if observable.pauli_rep is not None else MAX_MATRIX_WIRES
    if 0 < len(wires) <= small and (observable.has_matrix or observable.has_sparse_matrix):
        if observable.has_matrix:
            matrix = np.asarray(observable.matrix(wire_order=wires))
        else:
            matrix = observable.sparse_matrix(wire_order=wires).toarray()
        weighted = _density_matrix(wires, ket, ending) @ matrix
        mean = weighted.trace().real
        return (weighted * matrix.T).sum().real - mean**2 if variance else mean
    terms = product_terms(observable)
    mean = _mean(terms, ket, ending)
    return _mean(multiply_terms(terms, terms), ket, ending) - mean**2 if variance else mean


def _mean(terms: list[Term], ket: Ket, ending: Ending) -> np.floating:
    total = sum(weight * _product_mean(factors, ket, ending) for weight, factors in terms)
    return np.float64(total.real)


def _product_mean(factors: dict[Hashable, np.ndarray], ket: Ket, ending: Ending) -> complex:
    rotations = ending.unitaries(tuple(factors)) @ ket.frames_of(factors)
    moved, mixing = ket.copy(), {}
    for (wire, factor), rotation in zip(factors.items(), rotations, strict=True):
        local = rotation.conj().T @ ending.pull_back(wire, factor) @ rotation
        # A factor that maps strings to strings is cheaper to apply than to carry.
        if (np.abs(local).min(axis=0) < 1e-14).all():
            moved.multiply([wire], local)
        else:
            mixing[wire] = local
    wires, matrices = list(mixing), np.array(list(mixing.values())).reshape(-1, 2, 2)
    distinct, groups = group_strings(np.concatenate([ket.without(wires), moved.without(wires)]))
    left, right = np.split(groups, [len(ket.amplitudes)])
    left_bits, right_bits = ket.bits(wires), moved.bits(wires)

    if len(distinct) << len(wires) <= min(_MAX_TABLE_ELEMENTS, 2 * len(left) ** 2):
        table = np.zeros((len(distinct), 1 << len(wires)), dtype=complex)
        table[right, to_indices(right_bits)] = moved.amplitudes
        return np.vdot(ket.amplitudes, _apply_product(table, matrices)[left, to_indices(left_bits)])
    total, identities = 0j, np.broadcast_to(np.eye(2), matrices.shape)
    for rows in chunks(len(left), len(right)):
        elements = overlaps(identities, left_bits[rows], matrices, right_bits)
        elements *= left[rows, None] == right
        total += np.vdot(ket.amplitudes[rows], elements @ moved.amplitudes)
    return total
