"""The product basis in which a ket has the fewest strings, by turning one qubit at a time.

Fix the other qubits' bits, and a qubit is left with a Bloch vector for each of their values. An
axis along one of these empties a string. The axis that they cluster around concentrates the ket.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ...certificate.target_rounding import NEGLIGIBLE
from ...core.states.basis import axis_unitaries

_SWEEPS = 40  # sparse kets settle in under ten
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
    n = len(ket).bit_length() - 1
    best = _Frame(ket, np.tile(_PAULIS[0], (n, 1)))
    work, agreed = 0, 0
    for axes, on_paulis in _starts(ket, n):
        if work > _WORK or agreed >= _AGREEING or best.size() <= 1:
            break
        frame = _Frame(ket, _nearest_paulis(axes) if pauli or on_paulis else axes)
        if frame.size() > len(ket) // 2 or on_paulis:
            work += frame.settle(pauli or on_paulis, exact=False)
        work += frame.settle(pauli or on_paulis, exact=True)
        agreed += frame.size() <= min(best.size(), len(ket) // _CLEARLY_SPARSE)
        if frame.size() <= best.size():
            rounded = _Frame(ket, _nearest_paulis(frame.axes))
            best = min(best, rounded, frame, key=lambda f: (f.size(), np.count_nonzero(f.axes) > n))
    return best.axes


def _starts(ket: np.ndarray, n: int) -> Iterator[tuple[np.ndarray, bool]]:
    """Axes to start from, and whether to keep to Pauli axes from there."""
    rng = np.random.default_rng(0)  # the basis depends on the ket alone
    marginals = np.array([_bloch_vectors(ket, qubit)[1].sum(0) for qubit in range(n)])
    lengths = np.linalg.norm(marginals, axis=1, keepdims=True)
    is_polarised = lengths > 1e-5
    own = marginals / np.where(is_polarised, lengths, 1)
    if not is_polarised.all():
        own = np.where(is_polarised, own, _conserved_axes(ket, marginals, rng))
    yield own, False
    yield own, True
    for start in range(_RANDOM_STARTS):
        axes = rng.normal(size=(n, 3))
        yield axes / np.linalg.norm(axes, axis=1, keepdims=True), start % 3 == 0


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
    return terms / np.linalg.norm(terms, axis=1, keepdims=True)


def _nearest_paulis(axes: np.ndarray) -> np.ndarray:
    return np.eye(3)[np.abs(axes).argmax(1)]


def _bloch_vectors(ket: np.ndarray, qubit: int) -> tuple[np.ndarray, np.ndarray]:
    """For each value of the other qubits, its weight, and that times the qubit's Bloch vector."""
    up, down = ket.reshape(2**qubit, 2, -1).transpose(1, 0, 2).reshape(2, -1)
    cross, ups, downs = 2 * up.conj() * down, up.real**2 + up.imag**2, down.real**2 + down.imag**2
    return ups + downs, np.stack([cross.real, cross.imag, ups - downs]).T


class _Frame:
    """A ket, written in the basis of `axes`."""

    def __init__(self, ket: np.ndarray, axes: np.ndarray) -> None:
        self.axes, self.ket = axes.copy(), ket
        for qubit, unitary in enumerate(axis_unitaries(axes)):
            self.ket = self._applied(unitary.conj().T, qubit)

    def size(self) -> int:
        return int(np.count_nonzero(np.abs(self.ket) ** 2 > NEGLIGIBLE))

    def settle(self, pauli: bool, exact: bool) -> int:
        """Concentrate the ket or, if `exact`, empty what strings can be. Returns the work done."""
        n, work = len(self.axes), 0
        for _ in range(min(_SWEEPS, max(_WORK // (2 * n * len(self.ket)), 3))):
            work += n * (len(self.ket) + exact * _CANDIDATES * min(len(self.ket), _SAMPLE) // 2)
            if max([self._turn(qubit, pauli, exact) for qubit in range(n)]) < 1e-11:
                break
        return work

    def _turn(self, qubit: int, pauli: bool, exact: bool) -> float:
        """Give one qubit its best axis. Returns the sine of the angle moved."""
        old = self.axes[qubit]
        unitary = axis_unitaries(old[None])[0]
        plain = self._applied(unitary, qubit)
        weights, vectors = _bloch_vectors(plain, qubit)
        if exact:
            heavy = np.argpartition(-weights, min(_SAMPLE, len(weights) - 1))[:_SAMPLE]
            heavy = heavy[np.argsort(-weights[heavy])][: np.sum(weights > NEGLIGIBLE)]
            weights, vectors = weights[heavy], vectors[heavy]
            own = vectors[:_CANDIDATES] / weights[:_CANDIDATES, None]
            tried = np.vstack([old, _PAULIS if pauli else own])
            # Counting strings gives no slope, so a small power of the amplitudes stands in.
            along = np.abs(vectors @ tried.T)
            across = (np.cross(vectors[:, None], tried) ** 2).sum(2)
            larger = weights[:, None] + along
            scores = -(larger**0.25 + (across / larger) ** 0.25).sum(0)
        else:
            moment = vectors.T @ vectors
            tried = np.vstack([old, _PAULIS if pauli else np.linalg.eigh(moment)[1][:, -1]])
            scores = np.einsum("ai,ij,aj->a", tried, moment, tried) / moment.trace()
            # Near the best axis the score is too flat to tell two axes apart.
            scores[1:] += 2e-12 * (not pauli and abs(tried[1] @ old) > 0.99)
        new = tried[np.argmax(scores >= scores.max() - 1e-12)]
        self.axes[qubit], moved = new, float(np.linalg.norm(np.cross(old, new)))
        self.ket = plain
        self.ket = self._applied(axis_unitaries(new[None])[0].conj().T, qubit)
        return moved

    def _applied(self, matrix: np.ndarray, qubit: int) -> np.ndarray:
        pairs = self.ket.reshape(2**qubit, 2, -1)
        up, down = pairs[:, 0], pairs[:, 1]
        return np.stack([a * up + b * down for a, b in matrix], axis=1).ravel()
