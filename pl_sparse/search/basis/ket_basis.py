"""The product basis in which a ket has the fewest strings, by turning one qubit at a time.

Fix the other qubits' bits, and a qubit is left with a Bloch vector for each of their values. An
axis along one of these empties a string. The axis that they cluster around concentrates the ket.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from ...certificate.target_rounding import NEGLIGIBLE
from ...core.states.basis import ProductBasis, axis_unitaries
from .change_of_basis import populations_of
from .descent import Descent, bloch_vectors
from .moments import unit

_SWEEPS, _SETTLED = 40, 1e-11  # in under ten sweeps, a sparse ket turns by less than that
_RANDOM_STARTS = 12  # for small kets; `_WORK` ends the search of large ones sooner
_AGREEING = 3  # the search ends once so many starts have found a clearly sparse basis
_CLEARLY_SPARSE = 4  # which is one that empties all strings but one in so many
_WORK = 1 << 24  # amplitudes visited in all, a few seconds; the first start may pass it
_CANDIDATES = 32  # the heaviest Bloch vectors that are tried as an axis
_SAMPLE = 4096  # and the heaviest that judge an axis; a sparse ket has no more
_PAULIS = np.eye(3)[::-1]  # Z first, so that it wins ties


def sparsest_basis(ket: np.ndarray, pauli: bool = False) -> np.ndarray:
    """The (n, 3) axes in which a ket has the fewest strings. With `pauli`, only Pauli axes.

    Of equally sparse bases the computational one is preferred, and then Pauli ones.
    """
    n, ket = len(ket).bit_length() - 1, np.ascontiguousarray(ket, complex)
    best, fewest = np.tile(_PAULIS[0], (n, 1)), _strings(ket)
    sweeps = min(_SWEEPS, max(_WORK // (2 * n * len(ket)), 3))
    work, agreed = 0, 0
    for axes, on_paulis in _starts(ket, n):
        if work > _WORK or agreed >= _AGREEING or fewest <= 1:
            break
        is_pauli = pauli or on_paulis
        descent = _seen_along(_nearest_paulis(axes) if is_pauli else axes, ket)
        if _strings(descent.factors) > len(ket) // 2 or on_paulis:
            work += n * len(ket) * descent.descend(partial(_gather, is_pauli), sweeps, _SETTLED)
        each = n * (len(ket) + _CANDIDATES * min(len(ket), _SAMPLE) // 2)
        work += each * descent.descend(partial(_empty, is_pauli), sweeps, _SETTLED)
        strings = _strings(descent.factors)
        agreed += strings <= min(fewest, len(ket) // _CLEARLY_SPARSE)
        if strings <= fewest:
            axes = ProductBasis(descent.turns[0]).axes
            axes, rounded = np.where(np.abs(axes) < 1e-14, 0, axes), _nearest_paulis(axes)
            found = (fewest, best), (_strings(_seen_along(rounded, ket).factors), rounded)
            fewest, best = min(
                *found, (strings, axes), key=lambda f: (f[0], np.count_nonzero(f[1]) > n)
            )
    return best


def _seen_along(axes: np.ndarray, ket: np.ndarray) -> Descent:
    return Descent(ket[:, None, None], axis_unitaries(axes)[None])


def _strings(ket: np.ndarray) -> int:
    return int(np.count_nonzero(populations_of(ket.reshape(-1, 1)) > NEGLIGIBLE))


def _starts(ket: np.ndarray, n: int) -> Iterator[tuple[np.ndarray, bool]]:
    """Axes to start from, and whether to keep to Pauli axes from there."""
    rng = np.random.default_rng(0)  # the basis depends on the ket alone
    splits = (ket.reshape(2**q, 2, -1).swapaxes(0, 1).reshape(1, 2, -1, 1) for q in range(n))
    marginals = np.array([_bloch_vectors(split)[1].sum(0) for split in splits])
    lengths = np.linalg.norm(marginals, axis=1, keepdims=True)
    is_polarised = lengths > 1e-5
    own = marginals / np.where(is_polarised, lengths, 1)
    if not is_polarised.all():
        own = np.where(is_polarised, own, _conserved_axes(ket, marginals, rng))
    yield own, False
    yield own, True
    for start in range(_RANDOM_STARTS):
        yield unit(rng.normal(size=(n, 3))), start % 3 == 0


def _conserved_axes(ket: np.ndarray, marginals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The axes of a sum of one-qubit terms that varies least, as a particle number does."""
    n = len(marginals)
    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    moments = np.eye(3 * n).reshape(n, 3, n, 3)
    for i, j in combinations(range(n), 2):
        pair = np.moveaxis(ket.reshape((2,) * n), (i, j), (0, 1)).reshape(4, -1)
        reduced = (pair @ pair.conj().T).reshape(2, 2, 2, 2)
        moments[i, :, j] = np.einsum("abcd,pca,qdb->pq", reduced, paulis, paulis).real
        moments[j, :, i] = moments[i, :, j].T
    covariance = moments.reshape(3 * n, -1) - np.outer(marginals, marginals)
    # The inverse, applied to any vector, keeps the directions of least variance.
    terms = np.linalg.solve(covariance + 1e-9 * np.eye(3 * n), rng.normal(size=3 * n)).reshape(n, 3)
    return unit(terms)


def _nearest_paulis(axes: np.ndarray) -> np.ndarray:
    return np.eye(3)[np.abs(axes).argmax(1)]


def _bloch_vectors(split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each value of the other qubits, its weight, and that times the qubit's Bloch vector."""
    ((ups, downs),), (planar,) = bloch_vectors(np.ascontiguousarray(split))
    return ups + downs, np.stack([planar.real, planar.imag, ups - downs]).T


def _paulis_from(turn: np.ndarray) -> np.ndarray:
    """The axes Z, Y and X, in the frame of a qubit's (1, 2, 2) turn."""
    return ProductBasis(turn.conj().mT @ axis_unitaries(_PAULIS)).axes


def _gather(pauli: bool, split: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """The axis that gives the populations the largest sum of squares."""
    vectors = _bloch_vectors(split)[1]
    moment = vectors.T @ vectors
    tried = np.vstack(
        [_PAULIS[0], _paulis_from(turn) if pauli else np.linalg.eigh(moment)[1][:, -1]]
    )
    scores = np.einsum("ai,ij,aj->a", tried, moment, tried) / moment.trace()
    # Near the best axis the score is too flat to tell two axes apart.
    scores[1:] += 2e-12 * (not pauli and abs(tried[1, 2]) > 0.99)
    return tried[None, np.argmax(scores >= scores.max() - 1e-12)]


def _empty(pauli: bool, split: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """Of the axes that empty a heavy string, the one that leaves the fewest."""
    weights, vectors = _bloch_vectors(split)
    heavy = np.argpartition(-weights, min(_SAMPLE, len(weights) - 1))[:_SAMPLE]
    heavy = heavy[np.argsort(-weights[heavy])][: np.sum(weights > NEGLIGIBLE)]
    weights, vectors = weights[heavy], vectors[heavy]
    own = _paulis_from(turn) if pauli else vectors[:_CANDIDATES] / weights[:_CANDIDATES, None]
    tried = np.vstack([_PAULIS[0], own])
    # Counting strings gives no slope, so a small power of the amplitudes stands in.
    larger = weights[:, None] + np.abs(vectors @ tried.T)
    across = (np.cross(vectors[:, None], tried) ** 2).sum(2)
    scores = -(larger**0.25 + (across / larger) ** 0.25).sum(0)
    return tried[None, np.argmax(scores >= scores.max() - 1e-12)]
