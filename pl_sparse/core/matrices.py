"""Hermitian matrices: their spectrum, their norm, and the state nearest to one."""

import numpy as np

_LARGE = 128  # rows; up to here a whole eigendecomposition takes milliseconds
_LOW_RANK = 32
_ROUNDING = 1e-14  # in Frobenius norm, what a few products leave of a matrix with trace 1


def eigenpairs(hermitian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.linalg.eigh`, but a large matrix of low rank keeps only some of its zero eigenvalues.

    That takes time linear in the number of entries.
    """
    if (span := low_range(hermitian)) is None:
        return np.linalg.eigh(hermitian)
    values, vectors = np.linalg.eigh(span.conj().T @ hermitian @ span)
    return values, span @ vectors


def eigenvalues(hermitian: np.ndarray) -> np.ndarray:
    """Those of `eigenpairs`."""
    span = low_range(hermitian)
    return np.linalg.eigvalsh(hermitian if span is None else span.conj().T @ hermitian @ span)


def low_range(hermitian: np.ndarray) -> np.ndarray | None:
    """Orthonormal columns that span more than a large matrix's range, if a few of them do."""
    if len(hermitian) <= _LARGE:
        return None
    for width in (4, _LOW_RANK + 2):
        # A sketch that misses part of the range fails the check, so its seed decides nothing.
        sketch = np.random.default_rng(0).normal(size=(len(hermitian), width))
        span, triangle = np.linalg.qr(hermitian @ sketch)
        if abs(triangle[-1, -1]) < 1e3 * _ROUNDING:
            rest = hermitian - span @ (span.conj().T @ hermitian)
            if np.linalg.norm(rest) < _ROUNDING:
                return span
    return None


def trace_norm(hermitian: np.ndarray) -> float:
    return float(np.abs(eigenvalues(hermitian)).sum())


def distance_to_leading(state: np.ndarray) -> float:
    """The trace norm from a density matrix to the projector on its leading eigenvector."""
    values = eigenvalues(state)
    return float(abs(1 - values[-1]) + np.abs(values[:-1]).sum())


def nearest_state(matrix: np.ndarray, rank: int | None = None) -> np.ndarray:
    """The nearest density matrix in Frobenius norm, of at most the given rank."""
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    values, vectors = values[::-1][:rank], vectors[:, ::-1][:, :rank]
    shifts = (np.cumsum(values) - 1) / np.arange(1, len(values) + 1)
    weights = np.maximum(values - shifts[values > shifts][-1], 0)
    return normalised((vectors * weights) @ vectors.conj().T)


def normalised(matrix: np.ndarray) -> np.ndarray:
    hermitian = (matrix + matrix.conj().T) / 2
    return hermitian / hermitian.trace().real
