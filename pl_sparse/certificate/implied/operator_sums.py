"""A sum of tensor products, as `means` needs it: on a support, and at its extremes.

Every 2 × 2 factor is diagonal or antidiagonal, as products of Paulis and matrix units are.
"""

from collections import defaultdict
from functools import reduce

import numpy as np
from scipy import sparse

from ...core.bits import from_indices, group_rows, row_keys
from ...core.states.state import SparseState, overlaps
from .means import Compression

Product = tuple[complex, dict[int, np.ndarray]]  # a coefficient, and factors by column

_EXACT_QUBITS = 10  # a dense spectrum takes half a second here
_CLUSTER_QUBITS = 7  # and a millisecond here, so there may be hundreds
_LISTED_QUBITS = 16  # up to here, an operator is held as one vector for each set of flips
_MOST_NUMBERS = 2**24  # in those vectors, or in the kets that they act on: 256 MiB
_MOST_WORK = 2**29  # products of those two, a few seconds
_MOST_STRINGS = 2**20  # that narrow terms make of the support; sorting them takes a second
_MOST_KETS = 2500  # terms times strings, whose overlaps are all taken


def compression(state: SparseState, terms: list[Product]) -> Compression:
    """The terms must add up to a Hermitian operator."""
    block = sum((w * on_support(state, f) for w, f in terms), np.zeros_like(state.matrix))
    average = sum(w * np.prod([m.trace() / 2 for m in f.values()]) for w, f in terms)
    block = (block + block.conj().T) / 2
    return Compression(block, _squares(state, terms), spectral_limits(terms), np.real(average))


def on_support(state: SparseState, factors: dict[int, np.ndarray]) -> np.ndarray:
    """The (k, k) matrix of a tensor product between the support's vectors."""
    if not factors:
        return np.eye(len(state.support))
    columns = list(factors)
    unitaries, bits = state.basis.unitaries[columns], state.support[:, columns]
    elements = overlaps(unitaries, bits, np.array(list(factors.values())) @ unitaries, bits)
    return elements * _agree_elsewhere(state, columns)


def spectral_limits(terms: list[Product]) -> tuple[float, float]:
    """True limits on the eigenvalues: exact on few qubits, and else the best of two bounds."""
    qubits = _qubits(terms)
    if len(qubits) <= _EXACT_QUBITS:
        return _extremes(terms)
    low, high = np.sum([_extremes(cluster) for cluster in _clusters(terms)], axis=0)
    if _can_list(terms):  # Gershgorin's discs, which suit a nearly diagonal operator
        bands = _bands(terms, qubits)
        centres = np.real(bands.pop(0, 0))
        radii = sum(map(np.abs, bands.values()))
        low, high = max(low, np.min(centres - radii)), min(high, np.max(centres + radii))
    return float(low), float(high)


def is_hermitian(terms: list[Product]) -> bool:
    """As seen from a few random product vectors, whose means are real only then."""
    qubits, rng = _qubits(terms), np.random.default_rng(0)
    drawn = rng.normal(size=(len(qubits), 8, 2, 2)) @ [1, 1j]
    kets = dict(zip(qubits, drawn / np.linalg.norm(drawn, axis=2, keepdims=True), strict=True))
    means = np.zeros((len(terms), 8), complex)
    for row, (weight, factors) in zip(means, terms, strict=True):
        own = [(kets[q].conj() @ matrix * kets[q]).sum(1) for q, matrix in factors.items()]
        row += weight * np.prod(own, axis=0)
    return bool((np.abs(means.sum(0).imag) <= 1e-6 * np.abs(means).sum(0)).all())


def _qubits(terms: list[Product]) -> list[int]:
    return sorted({qubit for _, factors in terms for qubit in factors})


def _agree_elsewhere(state: SparseState, columns: list[int]) -> np.ndarray:
    _, rest = group_rows(np.delete(state.support, columns, axis=1))
    return rest[:, None] == rest


def _flips(factors: dict[int, np.ndarray]) -> frozenset[int]:
    return frozenset(qubit for qubit, matrix in factors.items() if not matrix.diagonal().any())


def _can_list(terms: list[Product], kets: int = 1) -> bool:
    width, bands = len(_qubits(terms)), len({_flips(factors) for _, factors in terms})
    if width > _LISTED_QUBITS or max(bands, kets) << width > _MOST_NUMBERS:
        return False
    return max(bands * kets, len(terms)) << width <= _MOST_WORK


def _bands(terms: list[Product], qubits: list[int]) -> dict[int, np.ndarray]:
    """Entry (x, x ⊕ flips) of the operator on `qubits` is `bands[flips][x]`."""
    bands: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2 ** len(qubits), complex))
    for weight, factors in terms:
        rows = [factors[q].sum(1) if q in factors else np.ones(2) for q in qubits]
        flips = sum(1 << (len(qubits) - 1 - qubits.index(q)) for q in _flips(factors))
        bands[flips] += reduce(lambda a, b: np.outer(b, a).ravel(), rows[::-1], np.array([weight]))
    return bands


def _clusters(terms: list[Product]) -> list[list[Product]]:
    """Runs of terms on few qubits, and each wider term alone. Their extremes add up to limits."""
    clusters: list[tuple[set[int], list[Product]]] = []
    for term in sorted(terms, key=lambda term: (len(term[1]) > _CLUSTER_QUBITS, sorted(term[1]))):
        if not clusters or len(clusters[-1][0] | term[1].keys()) > _CLUSTER_QUBITS:
            clusters.append((set(), []))
        clusters[-1][0].update(term[1])
        clusters[-1][1].append(term)
    return [members for _, members in clusters]


def _extremes(terms: list[Product]) -> tuple[float, float]:
    """Of the Hermitian part of terms on few qubits, or of one term on any number."""
    qubits = _qubits(terms)
    if len(qubits) > _EXACT_QUBITS:
        ((weight, factors),) = terms
        size = abs(weight) * np.prod([np.abs(matrix).max() for matrix in factors.values()])
        is_positive = all((m == np.diag(np.abs(m.diagonal()))).all() for m in factors.values())
        signs = [0, np.sign(weight.real)] if is_positive else [-1, 1]
        return size * min(signs), size * max(signs)
    places = np.arange(2 ** len(qubits))
    matrix = np.zeros((len(places), len(places)), complex)
    for flips, band in _bands(terms, qubits).items():
        matrix[places, places ^ flips] = band / 2
    matrix += matrix.conj().T
    values = np.linalg.eigvalsh(matrix if matrix.imag.any() else matrix.real)
    return float(values[0]), float(values[-1])


def _squares(state: SparseState, terms: list[Product]) -> np.ndarray | None:
    """P O² P: the overlaps of the support's vectors, once O has acted on them."""
    qubits, (k, n) = _qubits(terms), state.support.shape
    strings = k * sum(2 ** len(factors) for _, factors in terms)
    if 0 < strings <= min(_MOST_STRINGS, _MOST_WORK // n):
        return _squares_by_strings(state, terms)
    unitaries, bits = state.basis.unitaries[qubits], state.support[:, qubits]
    kets = unitaries[np.arange(len(qubits)), :, bits]  # (k, qubits, 2)
    if _can_list(terms, k):
        return _squares_by_bands(kets, terms, qubits) * _agree_elsewhere(state, qubits)
    if len(terms) * k <= _MOST_KETS and (len(terms) * k) ** 2 * len(qubits) <= _MOST_WORK:
        return _squares_by_pairs(kets, terms, qubits) * _agree_elsewhere(state, qubits)
    return None


def _squares_by_strings(state: SparseState, terms: list[Product]) -> np.ndarray:
    """For narrow terms: in the state's basis, one on w qubits takes a string to 2ʷ others."""
    (k, n), keys, values = state.support.shape, [], []
    for weight, factors in terms:
        columns, choices = list(factors), from_indices(np.arange(2 ** len(factors)), len(factors))
        unitaries = state.basis.unitaries[columns]
        turned = unitaries.conj().mT @ np.reshape(list(factors.values()), (-1, 2, 2)) @ unitaries
        entries = turned[np.arange(len(columns)), choices[:, None], state.support[:, columns]]
        images = np.tile(state.support, (len(choices), 1, 1))
        images[:, :, columns] = choices[:, None]
        keys.append(row_keys(images.reshape(-1, n)))
        values.append(weight * entries.prod(2).ravel())
    rows = np.unique(np.concatenate(keys), return_inverse=True)[1]
    table = sparse.csr_array((np.concatenate(values), (rows, np.arange(len(rows)) % k)))
    return (table.conj().T @ table).toarray()


def _squares_by_bands(kets: np.ndarray, terms: list[Product], qubits: list[int]) -> np.ndarray:
    """For few qubits, with dense vectors."""
    dense = np.ones((1, len(kets)), complex)
    for ket in kets.transpose(1, 2, 0):
        dense = (dense[:, None] * ket).reshape(-1, len(kets))
    places, images = np.arange(len(dense)), np.zeros_like(dense)
    for flips, band in _bands(terms, qubits).items():
        images += band[:, None] * dense[places ^ flips]
    return images.conj().T @ images


def _squares_by_pairs(kets: np.ndarray, terms: list[Product], qubits: list[int]) -> np.ndarray:
    """For few terms: each takes a product vector to another."""
    images = np.tile(kets, (len(terms), 1, 1, 1))
    for image, (_, factors) in zip(images, terms, strict=True):
        for qubit, matrix in factors.items():
            image[:, qubits.index(qubit)] = kets[:, qubits.index(qubit)] @ matrix.T
    weights = np.array([weight for weight, _ in terms])
    products = np.ones((len(terms) * len(kets),) * 2, complex)
    for column in images.reshape(-1, len(qubits), 2).transpose(1, 0, 2):
        products *= column.conj() @ column.T
    table = products.reshape(2 * (len(terms), len(kets)))
    return np.einsum("s,sxty,t->xy", weights.conj(), table, weights)
