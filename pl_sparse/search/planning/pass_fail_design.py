"""Which pairs of strings to check for a pure candidate, and how to share the shots among them.

A check ties two strings together, so the checks form a graph on the support, and T is its
Laplacian. The weights raise the Laplacian's gap. They decide the price and never the validity.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from ...certificate.state.pass_fail import Check
from ...core.bits import hamming

_NEAR_PARTNERS = 16  # for each string; a random graph of this degree has half the best gap
_HUBS = 2  # a star has that gap too, and is the best graph when one string dominates
_CIRCUITS_PER_STRING = 4  # more raise the gap by a few percent at most
_SWEEPS = 36  # of the weights; the gap is then within a few percent of its limit
_SWEEP_WORK = 4e9  # sweeps times strings cubed, which keeps a design to a few seconds
_EXACT = 1e-9  # amplitudes are snapped beforehand, so "equal" means equal up to rounding


@dataclass(frozen=True)
class CheckDesign:
    """Checks, with the shots that give a gap of 1."""

    checks: list[Check]
    basis_weights: np.ndarray  # for the one or two settings in the basis itself
    check_weights: np.ndarray  # for each further setting
    misfit_rate: float  # the failures that a unit of infidelity inside the support causes
    leakage_rate: float  # the same outside it

    @property
    def weights(self) -> np.ndarray:
        return np.concatenate([self.basis_weights, self.check_weights])


def check_design(
    support: np.ndarray,
    ket: np.ndarray,
    circuits: int,
    pauli: bool,
    rng: np.random.Generator,
    pin: Callable[[np.ndarray], tuple[np.ndarray, ...]] = lambda weights: (weights,),
) -> CheckDesign | None:
    """None if no checks within `circuits`, and with `pauli` along Pauli axes, fix the ket.

    The weights pass through `pin`, since another machine's rounding may lead to others.
    """
    k, n = support.shape
    if k == 1:
        return CheckDesign([], np.ones(1), np.zeros(0), 0.0, 1.0)
    pairs, checks, vectors = _candidates(support, ket, pauli, rng)
    if not checks or connected_components(_graph(pairs, np.ones(len(pairs)), k))[0] > 1:
        return None
    if k == 2 and checks[0].pivot is None and len(checks[0].equator) > 1 and circuits >= 4:
        halves = np.full(2, 0.5)
        return CheckDesign([_with_quarter_turn(checks[0], support[0])], halves, halves, 1.0, 1.0)
    sizes = np.array([len(check.angles) for check in checks])
    cap = min(circuits // 2, _CIRCUITS_PER_STRING * k)  # leaves room for a second attempt
    (weights,) = pin(_weights(pairs, vectors, sizes, cap))
    chosen = np.flatnonzero(weights)
    if not len(chosen) or sizes[chosen].sum() > circuits - 1:
        return None
    # A tilt puts weight one flip from each string, and a check fails the flips that it measures.
    ends = (np.abs(ket) ** 2)[pairs]
    widths = (support[pairs[:, 0]] != support[pairs[:, 1]]).sum(1)
    exposed = (ends.sum(1) + 2 * (widths - 1) * ends.prod(1) / ends.sum(1)) / sizes / n
    return CheckDesign(
        [checks[index] for index in chosen],
        np.ones(1),
        np.repeat(weights[chosen] / sizes[chosen], sizes[chosen]),
        float(weights @ abs(vectors).power(2).sum(0) / (k - 1)),
        float(1 + weights @ exposed),
    )


def with_equal_weights(ket: np.ndarray, variance: float, pauli: bool) -> np.ndarray:
    """Equal weights, and with `pauli` phases of quarter turns, if amplitudes of this mean square
    error allow that. A check between equal weights needs half the shots and half the settings."""
    k, phases = len(ket), np.angle(ket / ket[0])
    options = [np.rint(phases / (np.pi / 2)) * np.pi / 2, phases][not pauli :]
    for moved, option in zip((2, 1)[not pauli :], options, strict=True):
        even, freedom = np.exp(1j * option) / np.sqrt(k), moved * (k - 1)
        # Chi-square, with room for a variance that is only a rule of thumb.
        if 2 * (1 - abs(np.vdot(even, ket)) ** 2) < variance * (1.5 * freedom + 6 * freedom**0.5):
            return even
    return ket


def _candidates(
    support: np.ndarray, ket: np.ndarray, pauli: bool, rng: np.random.Generator
) -> tuple[np.ndarray, list[Check], sparse.csc_array]:
    """Pairs that can be checked, their checks, and the direction that one shot of each fails."""
    k, distances = len(support), hamming(support, support)
    tie_break = rng.random((k, k))
    near = np.argsort(distances + (tie_break + tie_break.T) / 2, axis=1)[:, 1 : 1 + _NEAR_PARTNERS]
    hubs = np.tile(np.argsort(-np.abs(ket).round(12), kind="stable")[:_HUBS], (k, 1))
    partners = np.hstack([near, hubs])
    pairs = np.column_stack([np.arange(k).repeat(partners.shape[1]), partners.ravel()])
    # No string lies between the ends of a shortest tree's edges, so these always connect.
    pairs = np.vstack([pairs, np.transpose(minimum_spanning_tree(distances).nonzero())])
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0)
    chosen: list[tuple[int, int]] = []
    checks, places, values = [], [], []
    for x, y in pairs:
        inside = np.flatnonzero(distances[x] + distances[y] == distances[x, y])
        check = _check(support, ket, x, y, inside, rng)
        if check is None or (pauli and not _is_pauli(check)):
            continue
        members, vector = [x, y], ket[[y, x]].conj() * [1, -1]
        vector = vector / np.linalg.norm(vector) / np.sqrt(len(check.angles))
        if len(inside) > 2:
            found, columns = check.on_support(support[inside], np.full(2, 0.5))
            if not columns.size:
                continue
            directions, lengths, _ = np.linalg.svd(columns)
            members, vector = list(inside[found]), directions[:, 0] * lengths[0]
        places += [(member, len(chosen)) for member in members]
        values += list(vector)
        chosen.append((x, y))
        checks.append(check)
    rows = tuple(np.array(places, int).reshape(-1, 2).T)
    return np.array(chosen), checks, sparse.csc_array((values, rows), shape=(k, len(chosen)))


def _check(
    support: np.ndarray,
    ket: np.ndarray,
    x: int,
    y: int,
    inside: np.ndarray,
    rng: np.random.Generator,
) -> Check | None:
    """The check that ties x to y and passes all the strings `inside` their subcube, if any does."""
    anchor, flips = support[x], np.flatnonzero(support[x] != support[y])
    others = inside[(inside != x) & (inside != y)]
    if not len(others) and abs(abs(ket[x]) - abs(ket[y])) < _EXACT:
        angles = np.zeros((1, len(flips)))
        angles[0, 0] = np.angle(ket[y] / ket[x]) * (1 - 2.0 * anchor[flips[0]])
        return Check(anchor, flips, angles)
    pivot = int(rng.choice(flips))
    if len(others):
        offsets = support[others][:, flips] != anchor[flips]
        offsets ^= 2 * offsets.sum(1, keepdims=True) > len(flips) + (len(flips) == 2)
        if len(flips) == 2:
            offsets = offsets[:1]
        if (offsets.sum(1) != 1).any() or (offsets != offsets[0]).any():
            return None
        pivot = int(flips[offsets[0].argmax()])
    # The equator acts as one qubit, whose outcome leaves the pivot in a known state.
    equator = flips[flips != pivot]
    block = np.zeros((2, 2), complex)
    halves = (support[inside][:, equator] != anchor[equator]).any(1).astype(int)
    block[halves, support[inside, pivot]] = ket[inside]
    left = block[0] + np.array([[-1], [1]])[: 1 + (len(equator) > 0)] * block[1]
    lengths = np.linalg.norm(left, axis=1, keepdims=True)
    if lengths.min() < _EXACT * lengths.max():
        return None
    angles = np.zeros((len(left), len(equator)))
    angles[1:, :1] = np.pi
    return Check(anchor, equator, angles, pivot, left[:, ::-1].conj() * [1, -1] / lengths)


def _with_quarter_turn(check: Check, anchor: np.ndarray) -> Check:
    """With a second setting a quarter turn away, which fails every single flip half the time."""
    turns = np.pi / 2 * (1 - 2.0 * anchor[check.equator])
    if len(turns) % 2:
        turns[-1] = 0
    if np.count_nonzero(turns) % 4:
        turns[0] += np.pi
    return Check(check.anchor, check.equator, check.angles + [0 * turns, turns])


def _is_pauli(check: Check) -> bool:
    return check.pivot is None and abs(np.sin(2 * check.angles[0, 0])) < _EXACT


def _graph(pairs: np.ndarray, lengths: np.ndarray, k: int) -> sparse.csr_array:
    # Before SciPy 1.17, minimum_spanning_tree takes only 32-bit indices.
    return sparse.csr_array((lengths, tuple(pairs.T.astype(np.int32))), shape=(k, k))


def _weights(
    pairs: np.ndarray, vectors: sparse.csc_array, sizes: np.ndarray, circuits: int
) -> np.ndarray:
    """The shots for each check that give a gap of 1, few in all, and within about `circuits`.

    Each sweep favours the checks that see the lowest eigenvectors, and drops the least favoured.
    """
    k = vectors.shape[0]
    sweeps = int(np.clip(_SWEEP_WORK / k**3, 6, _SWEEPS))
    weights, excess = np.ones(len(pairs)), max(sizes.sum() / max(circuits, 1), 1)
    best = 0 * weights
    for sweep in range(sweeps + 1):
        values, modes = np.linalg.eigh((vectors * weights @ vectors.conj().T).toarray())
        values, modes = values[1:], modes[:, 1:]
        if values[0] < _EXACT * values[-1] * 1e-3:
            break
        is_pruned = 2 * sweep >= sweeps + 2 or excess == 1
        if is_pruned and (not best.any() or weights.sum() / values[0] < best.sum()):
            best = weights / values[0]
        sharpness = 2 + 10 * sweep / sweeps
        usefulness = np.abs(vectors.conj().T @ modes) ** 2 @ (values[0] / values) ** sharpness
        weights = weights * (usefulness / usefulness.max() + _EXACT) ** min(0.6, 2 / sharpness)
        weights /= weights.max()
        allowed = circuits * excess ** max(1 - 2 * sweep / sweeps, 0)
        order = np.argsort(-weights / sizes, kind="stable")
        ranks = np.argsort(order) + 1.0
        needed = np.isin(ranks, minimum_spanning_tree(_graph(pairs, ranks, k)).data)
        order = np.concatenate([np.flatnonzero(needed), order[~needed[order]]])
        fits = np.cumsum(sizes[order]) <= max(allowed, sizes[needed].sum())
        weights[order[~fits]] = 0
        weights[(weights < weights.sum() / (200 * k)) & ~needed] = 0
    return best
