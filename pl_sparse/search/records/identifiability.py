"""Which coherences the data leave open.

Entries are measured in units of sqrt(p_x p_y), the most that a coherence can be. A direction in
the space of matrices is blind if the data cannot place it to within about half a unit. Positivity
may still fix it, as it fixes all of a pure state's entries once a spanning tree is known, so the
blind directions are then explored within the positive matrices.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.bits import places_in
from ...core.matrices import nearest_state
from ...core.records import Record, shots_in
from ...core.states.basis import axis_unitaries
from ...core.states.state import SparseState, overlaps
from ..mle.model import Model
from .subsampling import thinned

_LEAST_INFORMATION = 1.0
_MOST_EXPLORED = 40  # on more strings, each pair is judged on its own
_LEAST_ROWS = 4000  # outcomes kept to judge by; information of a few shots still shows in so many
_MOST_AMPLITUDES = 6_000_000  # outcomes times strings: 100 MB
_FREE_PLAY = 0.25
_GROUNDING = 1e-12  # keeps the matrix of chains invertible, and adds no information
_MIRROR_GAIN = 4  # log-likelihood for each amplitude; a fit gains about 1 on noise alone
_LEAST_CHANCE = 1e-3  # beside a mean of 1, so that no single outcome decides
_PROBES = 4
_PROJECTIONS = 300


def open_coherences(
    model: Model, records: list[Record], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A (k, k) mask of the open entries, and the model's matrix with the least put into them."""
    k = len(model.support)
    if k == 1:
        return np.zeros((1, 1), bool), model.matrix
    roots = np.sqrt(model.populations + 1e-12)
    units = np.outer(roots, roots)
    fewer = thinned(records, max(min(8 * k * k, _MOST_AMPLITUDES // k), _LEAST_ROWS), rng)
    kets, counts = _outcome_kets(model.unitaries, model.support, fewer, roots)
    if k > _MOST_EXPLORED:
        both, lopsided = _pair_information(kets, counts)
        weakest = np.maximum(both - np.abs(lopsided), 0)
        if model.rank == 1:
            weakest = _through_chains(weakest)
        is_open = (weakest < _LEAST_INFORMATION) | _mirrored(model, roots, kets, counts)
        return is_open & ~np.eye(k, dtype=bool), model.matrix

    trace = _flat(np.diag(roots**2))
    information = np.outer(trace, trace) * counts.sum()
    for rows in np.array_split(np.arange(len(kets)), 1 + len(kets) * k * k // 2**21):
        effects = _flat(kets[rows, :, None].conj() * kets[rows, None, :])
        effects *= np.sqrt(counts[rows, None])
        information += effects.T @ effects
    values, vectors = np.linalg.eigh(information)
    blind = vectors[:, values < max(_LEAST_INFORMATION, 1e-12 * values[-1])]
    fitted = _flat(model.matrix / units)
    if not blind.size:
        return np.zeros((k, k), bool), model.matrix

    # Alternate between the positive matrices and those that fit the data equally well.
    seen = fitted - blind @ (fitted @ blind)
    pushes = rng.normal(size=(_PROBES, blind.shape[1]))
    offsets = np.vstack([np.zeros(blind.shape[1]), pushes, -pushes])
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(_square(seen + offsets @ blind.T, k))
        states = (vectors * values.clip(0)[:, None]) @ vectors.conj().mT
        offsets = _flat(states) @ blind
        if values.min() > -1e-9:
            break
    is_open = (np.abs(states[1:] - states[0]).max(0) > _FREE_PLAY) & ~np.eye(k, dtype=bool)
    if not is_open.any():
        return is_open, model.matrix
    plainest = np.where(np.abs(states[0]) > 1e-12, states[0], 0) * units
    return is_open | is_open.T, plainest / plainest.trace().real


def measured_part(
    state: SparseState, records: list[Record], rng: np.random.Generator
) -> SparseState:
    """The state, less each unmeasured half of a coherence that positivity does not need.

    A fit is free to put anything there, and any phase that it invents would have to be tested.
    """
    if len(state.support) > MAX_BLOCK_STRINGS:  # too many pairs to judge from a sample of outcomes
        return state
    matrix, noise = state.matrix, 2 / np.sqrt(shots_in(records).sum())
    roots = np.sqrt(matrix.diagonal().real + 1e-12)
    fewer = thinned(records, _LEAST_ROWS, rng)
    both, lopsided = _pair_information(
        *_outcome_kets(state.basis.unitaries, state.support, fewer, roots)
    )
    is_half = (both - np.abs(lopsided) < _LEAST_INFORMATION) & (both > 2 * _LEAST_INFORMATION)
    phases = np.exp(-0.5j * np.angle(lopsided))
    plain = np.where(is_half, phases * (matrix / phases).real, matrix)
    labels = connected_components(matrix != 0, directed=False)[1]
    for label in np.unique(labels):
        block = np.ix_(labels == label, labels == label)
        least, weight = np.linalg.eigvalsh(plain[block])[0], matrix[block].trace().real
        if least < -noise:
            plain[block] = matrix[block]
        elif least < -1e-12:
            plain[block] = nearest_state(plain[block] / weight) * weight
    return SparseState(state.basis, state.support, plain) if is_half.any() else state


def _through_chains(information: np.ndarray) -> np.ndarray:
    """A pure state's phases add up along chains of pairs, and their variances as resistances do."""
    laplacian = np.diag(information.sum(1) + _GROUNDING * (1 + information.max())) - information
    covariance = np.linalg.inv(laplacian)
    variances = covariance.diagonal()[:, None] + covariance.diagonal() - covariance - covariance.T
    return 1 / np.maximum(variances, _GROUNDING)


def _mirrored(model: Model, roots: np.ndarray, kets: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The entries that differ in the state's mirror image, if the data cannot tell the two apart.

    The equator looks the same with its poles exchanged, and so may the strings of a Dicke state.
    """
    k, factor = len(roots), model.factor / roots[:, None]
    places = places_in(model.support ^ np.ptp(model.support, axis=0), model.support)
    image = np.where(places[:, None] < 0, factor, factor[places].conj())
    own, other = (np.linalg.norm(kets @ f, axis=1) ** 2 + _LEAST_CHANCE for f in (factor, image))
    is_symmetric = model.populations[places < 0].sum() < _FREE_PLAY
    if not is_symmetric or counts @ np.log(own / other) > _MIRROR_GAIN * k * model.rank:
        return np.zeros((k, k), bool)
    return np.abs(factor @ factor.conj().T - image @ image.conj().T) > 2 * _FREE_PLAY


def _pair_information(kets: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """On each entry: the mean over its two quadratures, and how that leans towards one."""
    sizes, squares = np.abs(kets) ** 2, kets**2
    return (sizes.T * counts) @ sizes, (squares.T * counts) @ squares.conj()


def _outcome_kets(
    unitaries: np.ndarray, support: np.ndarray, records: list[Record], roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each outcome's amplitudes on the strings, scaled to unit length, and its count."""
    kets = []
    for axes, outcomes, _ in records:
        # Scaled so that the amplitudes of many qubits do not underflow.
        bras = axis_unitaries(axes) * 2 ** min(0.5, 400 / len(axes))
        rows = overlaps(bras, outcomes, unitaries, support) * roots
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        kets.append(np.divide(rows, lengths, out=np.zeros_like(rows), where=lengths > 1e-6))
    return np.vstack(kets), np.concatenate([record.counts for record in records])


def _flat(hermitian: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real vectors, with the same inner products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def _square(flat: np.ndarray, k: int) -> np.ndarray:
    real = flat.reshape(-1, k, k)
    return (real + real.mT + 1j * (real - real.mT)) / 2
