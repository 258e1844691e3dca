"""Threshold tomography, by Binosi, Garberoglio, Maragnano, Dapor and Liscidini (arXiv:2401.12864).

Measure the diagonal. Wherever √(ρᵢᵢ ρⱼⱼ) reaches a threshold, measure one product projector for the
real part of ρᵢⱼ and one for its imaginary part. Fit a state to those counts.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

import pl_sparse as ps
from pl_sparse.core.bits import distinct_rows

from .trials import ExactSampler

_DIAGONAL_SHARE = 0.25  # of the shots; the other settings share the rest equally
_STARTS = 3  # of the fit, each with random phases
_LEAST_COUNT = 1e-3  # added to an expected count, which the misfit divides by

_Misfit = Callable[[np.ndarray], tuple[float, np.ndarray]]
_Projector = tuple[str, tuple[int, ...]]  # a Pauli setting, and one of its outcomes


def projectors(row: np.ndarray, column: np.ndarray) -> list[_Projector]:
    """Those of the real and the imaginary part of an entry above the diagonal.

    Where the strings agree, they project on that bit. Elsewhere they project on +Y if the row has
    the other bit at the next such qubit, and on +X if it has the same. After the last comes 0 for
    the real part, and 1 for the imaginary part.
    """
    flips, found = row != column, []
    for last in (0, 1):
        letters = np.full(len(row), "Z")
        letters[flips] = np.where(np.diff([*row[flips].tolist(), last]), "Y", "X")
        found.append(("".join(letters), tuple((row * ~flips).tolist())))
    return found


def threshold_tomography(
    truth: ps.SparseState, shots: int, threshold: float, seed: int, is_helped: bool = False
) -> tuple[ps.SparseState, int]:
    """The estimate, and the circuits that it took. Projectors of one setting share its shots.

    As published, the fit sees the counts of the projectors alone; it has rank 2, as the authors'
    low-rank model does. If `is_helped`, it sees every outcome and is told that the state is pure.
    """
    sampler, n = ExactSampler(truth, seed), len(truth.wires)

    def measured(setting: str, size: int) -> tuple[np.ndarray, np.ndarray]:
        (rows,) = sampler([ps.MeasurementRequest(setting, size)])
        return distinct_rows(rows)

    diagonal_shots = round(shots * _DIAGONAL_SHARE)
    strings, weights = measured("Z" * n, diagonal_shots)
    wanted = defaultdict(set)
    for i, j in combinations(range(len(strings)), 2):
        if np.sqrt(weights[i] * weights[j]) >= threshold * diagonal_shots:
            for setting, outcome in projectors(strings[i], strings[j]):
                wanted[setting].add(outcome)

    size = max((shots - diagonal_shots) // max(len(wanted), 1), 1)
    maps, counts = [np.sqrt(diagonal_shots) * np.eye(len(strings))], [weights]
    for setting, chosen in wanted.items():
        outcomes, seen = measured(setting, size)
        if not is_helped:
            every, outcomes = outcomes, np.array(sorted(chosen))
            seen = (outcomes[:, None] == every).all(axis=2) @ seen
        bras = ps.ProductBasis.from_paulis(setting).unitaries.conj()
        overlaps = bras[np.arange(n), strings[None], outcomes[:, None]].prod(axis=2)
        maps.append(np.sqrt(size) * overlaps)
        counts.append(seen)
    total = diagonal_shots + size * len(wanted)
    misfit = _misfit(np.vstack(maps), np.concatenate(counts), total if is_helped else None)
    factor = _fitted(misfit, np.sqrt(weights / diagonal_shots), 1 if is_helped else 2, sampler.rng)
    return ps.SparseState(None, strings, factor @ factor.conj().T), 1 + len(wanted)


def _misfit(maps: np.ndarray, counts: np.ndarray, total: int | None) -> _Misfit:
    """Of a factor F, whose expected counts are |maps F|², with its gradient.

    That is the authors' Gaussian likelihood or, given the `total` of all outcomes, Poisson's.
    """

    def misfit(factor: np.ndarray) -> tuple[float, np.ndarray]:
        amplitudes = maps @ factor
        expected = (np.abs(amplitudes) ** 2).sum(axis=1) + _LEAST_COUNT
        if total is None:
            value = ((expected - counts) ** 2 / (4 * expected)).sum()
            slopes, rest = (1 - (counts / expected) ** 2) / 4, 0
        else:
            value = total * np.linalg.norm(factor) ** 2 - counts @ np.log(expected)
            slopes, rest = -counts / expected, total * factor
        return value, 2 * (maps.conj().T @ (slopes[:, None] * amplitudes) + rest)

    return misfit


def _fitted(misfit: _Misfit, sizes: np.ndarray, rank: int, rng: np.random.Generator) -> np.ndarray:
    def flat(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = misfit(x.view(complex).reshape(-1, rank))
        return value, gradient.ravel().view(float)

    phases = np.exp(2j * np.pi * rng.random((_STARTS, len(sizes), rank)))
    starts = sizes[:, None] * phases / np.sqrt(rank)
    fits = [minimize(flat, x.ravel().view(float), jac=True, method="L-BFGS-B") for x in starts]
    factor = min(fits, key=lambda fit: fit.fun).x.view(complex).reshape(-1, rank)
    return factor / np.linalg.norm(factor)
