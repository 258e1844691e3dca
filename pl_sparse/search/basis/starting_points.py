"""First guesses at the sparse basis, from the moments of a learner's shots or of records."""

from itertools import combinations
from math import comb

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ...core.bits import from_indices
from ...core.states.basis import ProductBasis, axis_unitaries
from ..mle.dataset import Dataset
from ..mle.model_selection import fresh_fit
from ..mle.optimiser import maximise
from .fewest_strings import sparsest_form
from .moments import PauliData, Tensors, aligned_axes, spectral_axes, unit

NEAR = 0.9  # the least cosine, on every qubit, between two bases that show the same strings
_HUBS = 128  # on more qubits than this, only pairs with one of so many random qubits are read
_MOST_SETS = 40_000  # of order 3, and half as many of each order above, to bound the time
_LARGEST_CLUSTER = 7  # its fit is dense, on 2^7 strings: a full block
_ALIKE = 0.5  # noise and uneven settings put two equal squared moments up to this far apart
_CLEAR = 0.8  # of a qubit's strongest squared moment; with a second under this, it has an axis
_STARTS, _FEW_QUBITS = 16, 40  # random starts (empirical), and up to where they are quick
_FAINT_EIGENVALUE = 0.15  # of the largest: less is taken for noise in a cluster (empirical)


def are_near(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether two sets of (..., n, 3) axes show the same strings, up to flipped labels."""
    return np.abs((first * second).sum(-1)).min(-1) > NEAR


def axes_from_moments(
    singles: Tensors, pairs: Tensors, rng: np.random.Generator, starts: int = 1
) -> list[np.ndarray]:
    """Axes from the one- and two-qubit moments; and, if they disagree, from the first alone.

    Coherences between strings two flips apart can outweigh the populations in the second moments.
    """
    n = len(singles.sets)
    axes = _conserved_axes(n, [singles, pairs])
    if axes is None:
        axes = _aligned(n, [singles, pairs], rng, starts)
    polarised = singles.significant()
    bloch = axes.copy()
    bloch[polarised.sets[:, 0]] = polarised.values
    bloch = unit(bloch)
    return [axes] if are_near(axes, bloch) else [axes, bloch]


def low_order_guesses(data: PauliData, rng: np.random.Generator) -> list[np.ndarray]:
    """Axes from the moments; and on a few qubits in doubt, from a fit of the whole state."""
    singles, pairs = _low_orders(data, rng)
    guesses = axes_from_moments(singles, pairs, rng)
    spectra = spectral_axes(data.n, [singles, pairs])[1]
    if 3 < data.n <= _LARGEST_CLUSTER and (spectra[:, 1] > 0.1 * spectra[:, 0]).any():
        # So few qubits can be fitted whole, which is cheaper than a round of higher moments.
        everyone = np.arange(data.n)
        guesses.append(_sparsest_axes(data, everyone, guesses[0], rng))
    return guesses


def deeper_guesses(data: PauliData, rng: np.random.Generator) -> list[np.ndarray]:
    """For difficult qubits: axes from moments up to order five; and the same, but with each small
    cluster of correlated qubits in the sparsest basis of its own reduced state. If the pairs alone
    clearly point elsewhere, their axes are a further guess."""
    moments = [tensors.significant() for tensors in _low_orders(data, rng)]
    if data.n > _LARGEST_CLUSTER and (axes := _conserved_axes(data.n, moments)) is not None:
        return [axes]
    by_pairs, spectra = spectral_axes(data.n, moments)
    doubtful = np.flatnonzero(spectra[:, 1] >= 0.1 * spectra[:, 0] - 0.005)
    for order in (3, 4, 5):
        # A qubit can be the parity of others that are clear; with few qubits, try them all.
        qubits = np.arange(data.n) if comb(data.n, order) <= _MOST_SETS // 8 else doubtful
        if len(doubtful) and 0 < comb(len(qubits), order) <= _MOST_SETS >> (order - 3):
            sets = np.array(list(combinations(qubits, order)))
            moments.append(data.tensors(sets).significant())
    clusters = _clusters(data.n, moments)
    axes = _aligned(data.n, moments, rng, starts=_STARTS if data.n <= _FEW_QUBITS else 1)
    by_cluster = axes.copy()
    for label in np.unique(clusters[doubtful]):
        qubits = np.flatnonzero(clusters == label)
        if 1 < len(qubits) <= _LARGEST_CLUSTER:
            by_cluster[qubits] = _sparsest_axes(data, qubits, axes[qubits], rng)
    guesses = [axes] if np.array_equal(axes, by_cluster) else [by_cluster, axes]
    # Hundreds of strings have strong coherences of high order, which can outvote the pairs.
    is_clear = data.n > _LARGEST_CLUSTER and (spectra[:, 1] < _CLEAR * spectra[:, 0]).all()
    return guesses + [by_pairs] * bool(is_clear and not are_near(np.array(guesses), by_pairs).any())


def _low_orders(data: PauliData, rng: np.random.Generator) -> tuple[Tensors, Tensors]:
    is_hub = rng.permutation(data.n) < _HUBS
    pairs = np.argwhere(np.triu(is_hub[:, None] | is_hub, 1))
    return data.tensors(np.arange(data.n)[:, None]), data.tensors(pairs)


def _conserved_axes(n: int, moments: list[Tensors]) -> np.ndarray | None:
    """The normals, if every qubit's moments fill a plane evenly and outweigh those across it.

    A state with a fixed number of ones looks the same all around its axes. With phases that agree,
    as in a Dicke state, its coherences are the stronger moments, and point away from the basis.
    """
    normals, spectra = spectral_axes(n, moments, which=0)
    first, second, third = spectra.T
    return normals if ((second > _ALIKE * first) & (third < _ALIKE * second)).all() else None


def _aligned(n: int, moments: list[Tensors], rng: np.random.Generator, starts: int) -> np.ndarray:
    axes = unit(rng.normal(size=(starts, n, 3)))
    axes[0] = spectral_axes(n, moments)[0]
    return aligned_axes(axes, moments, np.arange(n), sweeps=2 if n > _FEW_QUBITS else 12)


def _clusters(n: int, moments: list[Tensors]) -> np.ndarray:
    """A label for each qubit, shared by those that a moment links beyond their own polarisation."""
    bloch = np.zeros((n, 3))
    bloch[moments[0].sets[:, 0]] = moments[0].values
    pairs = moments[1]
    product = bloch[pairs.sets[:, 0], :, None] * bloch[pairs.sets[:, 1], None, :]
    # The product has noise of its own, and is no guide to entries that were not measured.
    linked = Tensors(pairs.sets, pairs.values - product, pairs.shots / 1.5).significant()
    edges = np.vstack(
        [t.sets[:, [0, mode]] for t in (linked, *moments[2:]) for mode in range(1, t.sets.shape[1])]
    )
    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    return connected_components(graph, directed=False)[1]


def _sparsest_axes(
    data: PauliData,
    qubits: np.ndarray,
    axes: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    size = len(qubits)
    reduced = Dataset.empty(size).with_shots(
        (np.eye(3)[paulis[qubits]] for paulis in data.paulis),
        (reply[:, qubits] for reply in data.replies),
    )
    strings = from_indices(np.arange(2**size), size)
    # Readout errors only shrink the moments, and a fit with them would cost 2^size times more.
    exact = np.zeros((size, 2))
    model = fresh_fit(axis_unitaries(axes), strings, np.ones(2**size), exact, reduced)
    rank = int(np.sum(model.eigenvalues > _FAINT_EIGENVALUE * model.eigenvalues[0]))
    model = maximise(model.with_factor(model.factor, rank), reduced, move_basis=False).model
    resolution = 40 * np.sqrt(rank) / reduced.shots
    unitaries = sparsest_form(model.unitaries, strings, model.factor, resolution, rng)[0]
    return ProductBasis(unitaries).axes
