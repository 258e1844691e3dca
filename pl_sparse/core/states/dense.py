"""Kets and density matrices that users compare a sparse state with."""

from typing import Any

import numpy as np

from ..arrays import finite_array
from ..errors import InvalidValue
from .basis import TOLERANCE

MAX_MATRIX_QUBITS = 12  # checking and diagonalising a matrix takes about a minute here
_SINGLE_PRECISION = 10 * TOLERANCE


def dense_array(name: str, value: Any) -> np.ndarray:
    """A complex array with qubit 0 the most significant bit. Qiskit's classes have it least."""
    if hasattr(value, "reverse_qargs"):
        value = value.reverse_qargs().data
    if hasattr(value, "resolve_conj"):  # a Torch tensor, perhaps with a gradient
        value = value.detach().cpu().resolve_conj()
    return finite_array(name, value, complex)


def checked_dense(name: str, value: Any, n: int) -> np.ndarray:
    """A ket, normalised, or a density matrix on n qubits."""
    shape = getattr(value, "shape", ())
    if len(shape) == 2 and min(shape) > 2**MAX_MATRIX_QUBITS:
        raise InvalidValue(
            f"{name} is a matrix of shape {tuple(shape)}, and the limit is {MAX_MATRIX_QUBITS} "
            "qubits. Pass a ket or a SparseState, or reduce both states to fewer wires."
        )
    array = dense_array(name, value)
    if array.shape in ((2**n,), (2**n, 1)):
        if not (largest := np.abs(array).max()):
            raise InvalidValue(f"{name} needs an amplitude that is not zero, but has none.")
        ket = array.ravel() / largest
        return ket / np.linalg.norm(ket)
    if array.shape != (2**n, 2**n):
        raise InvalidValue(
            f"On {n} qubits a ket has length 2**{n}, and a density matrix as many rows and "
            f"columns, but {name} has shape {array.shape}."
        )
    matrix = array / 2 + array.conj().T / 2
    try:
        np.linalg.cholesky(matrix + _SINGLE_PRECISION * np.eye(2**n))
        is_state = max(np.abs(array - matrix).max(), abs(array.trace() - 1)) <= _SINGLE_PRECISION
    except np.linalg.LinAlgError:
        is_state = False
    if not is_state:
        raise InvalidValue(
            f"{name} must be a density matrix: Hermitian, positive and of trace 1. Its trace is "
            f"{array.trace().real:.7g}."
        )
    return matrix


def components(unitaries: np.ndarray, support: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """<x|ket> for each string x of a product basis, and each column if `kets` is a matrix."""
    table, places = kets.reshape(1, -1), np.zeros(len(support), int)
    # Only the prefixes that the support has are kept, so the table never grows.
    for unitary, bits in zip(unitaries, support.T, strict=True):
        prefixes, places = np.unique(2 * places + bits, return_inverse=True)
        table = (unitary.conj().T @ table.reshape(len(table), 2, -1)).reshape(2 * len(table), -1)
        table = table[prefixes]
    return table[places].reshape(len(support), *kets.shape[1:])
