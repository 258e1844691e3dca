"""Other ways to an interval on the fidelity with a pure target in the computational basis."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, norm

import pl_sparse as ps

from .shadows import shadow, snapshot_fidelities
from .states import ket
from .trials import ExactSampler

_Paulis = np.ndarray  # (shots, n) letters of IXYZ
_LETTERS = np.array([["I", "Z"], ["X", "Y"]])  # by whether a Pauli flips, and whether it has a sign


class Estimate(NamedTuple):
    low: float
    high: float
    shots: int
    circuits: int


Peer = Callable[[ExactSampler, int, float], Estimate]


def parity_oscillation(sampler: ExactSampler, shots: int, delta: float) -> Estimate:
    """For GHZ: Z, and the n equatorial angles jπ/n.

    With a third of the shots in Z, each shot passes or fails, and F = 3/2 P(pass) - 1/2.
    """
    n = len(sampler.truth.wires)
    each, angles = 2 * shots // (3 * n) // 2 * 2, np.arange(n) * np.pi / n
    requests = [ps.MeasurementRequest([[np.cos(a), np.sin(a), 0]] * n, each) for a in angles]
    *parities, rows = sampler([*requests, ps.MeasurementRequest("Z" * n, n * each // 2)])
    passes = sum(int((bits.sum(axis=1) % 2 == j % 2).sum()) for j, bits in enumerate(parities))
    passes += int((rows == rows[:, :1]).all(axis=1).sum())
    total = n * each + len(rows)
    low, high = 1.5 * _chance(passes, total, delta) - 0.5
    return Estimate(low, high, total, n + 1)


def two_stabilisers(sampler: ExactSampler, shots: int, delta: float) -> Estimate:
    """For GHZ: half the shots in Z pass if all bits agree, and half in X if the parity is even.

    The fidelity lies between 2 P(pass) - 1 and P(pass), however many shots are taken.
    """
    n, half = len(sampler.truth.wires), shots // 2
    rows, parities = sampler([ps.MeasurementRequest(axis * n, half) for axis in "ZX"])
    passes = (rows == rows[:, :1]).all(axis=1).sum() + (parities.sum(axis=1) % 2 == 0).sum()
    low, high = _chance(int(passes), 2 * half, delta)
    return Estimate(2 * low - 1, high, 2 * half, 2)


def direct_estimation(sampler: ExactSampler, shots: int, delta: float) -> Estimate:
    """One shot of each of many random Paulis, drawn by the size of their mean in the target.

    Flammia and Liu draw by its square. The size gives the same on a stabiliser state, a smaller
    variance on any other, and shots that pass or fail. An identity is measured as Z, and Paulis of
    one setting share a circuit.
    """
    target, rng = sampler.truth, sampler.rng
    draw = _ghz_paulis if is_ghz(target) else _any_paulis
    paulis, signs, scale = draw(target, shots, rng)
    by_setting = defaultdict(list)
    for shot, letters in enumerate(paulis):
        by_setting["".join(letters).replace("I", "Z")].append(shot)
    passes = 0
    for setting, chosen in by_setting.items():
        (bits,) = sampler([ps.MeasurementRequest(setting, len(chosen))])
        is_odd = (bits * (paulis[chosen] != "I")).sum(axis=1) % 2
        passes += int((is_odd == (signs[chosen] < 0)).sum())
    low, high = 0.5 ** len(target.wires) + scale * (2 * _chance(passes, shots, delta) - 1)
    return Estimate(low, high, shots, len(by_setting))


def classical_shadows(sampler: ExactSampler, shots: int, delta: float) -> Estimate:
    """The mean snapshot's fidelity, with a normal interval. That has no guarantee."""
    bits, recipes = shadow(sampler.truth, shots, sampler.rng)
    values = snapshot_fidelities(sampler.flipped(bits), recipes, sampler.truth)
    mean, margin = values.mean(), norm.isf(delta / 2) * values.std(ddof=1) / np.sqrt(shots)
    return Estimate(mean - margin, mean + margin, shots, len(np.unique(recipes, axis=0)))


def is_ghz(state: ps.SparseState) -> bool:
    is_cat = sorted(state.support.sum(axis=1).tolist()) == [0, len(state.wires)]
    return is_cat and np.allclose(state.matrix, 0.5)


def _chance(passes: int, shots: int, delta: float) -> np.ndarray:
    """Clopper and Pearson's interval, which is exact."""
    return np.array(binomtest(passes, shots).proportion_ci(1 - delta))


def _ghz_paulis(
    target: ps.SparseState, shots: int, rng: np.random.Generator
) -> tuple[_Paulis, np.ndarray, float]:
    """As `_any_paulis`, at any width: the stabilisers have an even number of Zs, or of Ys."""
    n = len(target.wires)
    flips, signed = rng.integers(2, size=(2 * shots, 1)), rng.integers(2, size=(2 * shots, n))
    signed[:, 0] = signed[:, 1:].sum(axis=1) % 2
    kept = np.flatnonzero(flips[:, 0] | signed.any(axis=1))[:shots]
    signs = (-1) ** (flips[:, 0] * signed.sum(axis=1) // 2)
    return _LETTERS[flips, signed][kept], signs[kept], 1 - 0.5**n


def _any_paulis(
    target: ps.SparseState, shots: int, rng: np.random.Generator
) -> tuple[_Paulis, np.ndarray, float]:
    """Paulis other than the identity, the signs of their means, and the sum of sizes over 2ⁿ."""
    n, vector = len(target.wires), ket(target)
    every, (held,) = np.arange(2**n), np.nonzero(vector)
    flips = np.unique(held[:, None] ^ held)
    products = vector[held ^ flips[:, None]].conj() * vector[held]
    means = products @ (-1.0) ** np.bitwise_count(held[:, None] & every)
    means = (means * 1j ** np.bitwise_count(flips[:, None] & every)).real
    means[0, 0] = 0
    sizes = np.abs(means).ravel()
    rows, columns = np.divmod(rng.choice(sizes.size, shots, p=sizes / sizes.sum()), 2**n)
    places = np.arange(n)[::-1]
    paulis = _LETTERS[flips[rows, None] >> places & 1, columns[:, None] >> places & 1]
    return paulis, np.sign(means[rows, columns]), sizes.sum() / 2**n
