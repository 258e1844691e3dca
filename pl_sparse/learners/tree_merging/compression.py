"""Steps 2(b) and 3 of Algorithm 2: the classical searches for a basis. They use no copies.

Leakages that differ by less than the estimate can resolve are a tie, and a tie goes to the basis
with fewer strings. So a string costs its weight or the resolution, whichever is less.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.matrices import nearest_state
from ...search.basis.change_of_basis import (
    ascend,
    change_of_basis,
    expanded,
    no_turns,
    populations_of,
    turned_qubits,
)
from ...search.basis.fewest_strings import heavier_than, sparsest_form
from ...search.basis.finite_set import BasisSet, Cost, best_first, qubits_in_reach
from ...search.support.mitigation import SIGNIFICANT


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Hermitian estimate of a block's state on some strings of a basis."""

    unitaries: np.ndarray
    support: np.ndarray
    matrix: np.ndarray
    variances: np.ndarray  # the mean square error of each entry
    lightest: float  # a weight too small for the shots to have shown

    @cached_property
    def resolution(self) -> float:
        """The least population that stands out from the noise in an arbitrary basis."""
        weights = self.matrix.diagonal().real.clip(self.lightest)
        error = np.sqrt(weights @ self.variances @ weights) / weights.sum()
        return float(np.clip(SIGNIFICANT * error, self.lightest, 0.2))

    @cached_property
    def factor(self) -> np.ndarray:
        """The F of a state F F† near the estimate, of the lowest rank that the noise allows."""
        return _factor(nearest_state(self.matrix, clear_rank(self.matrix, self.variances)))

    def seen_from(self, turns: np.ndarray, strings: np.ndarray) -> "Estimate":
        change = change_of_basis(turns, strings, self.support)
        matrix, spread = change @ self.matrix @ change.conj().T, np.abs(change) ** 2
        variances = spread @ self.variances @ spread.T + self.lightest**2 / 100
        return Estimate(self.unitaries @ turns, strings, matrix, variances, self.lightest)


def clear_rank(matrix: np.ndarray, variances: np.ndarray) -> int:
    """The lowest rank that explains an estimate whose entries have these mean square errors.

    The rest must be noise both one by one and in sum: a flat spectrum hides under the noise of
    single eigenvalues, but its weight does not.
    """
    k = len(matrix)
    values, vectors = np.linalg.eigh(matrix)
    noise = 2 * np.sqrt(variances.sum(1).max()) * (1 + k ** (-2 / 3))
    for rank in range(max(int(np.sum(values > noise)), 1), k):
        rest = vectors[:, : k - rank]
        error = np.sqrt(np.sum(np.abs(rest @ rest.conj().T) ** 2 * variances))
        if values[: k - rank].sum() <= SIGNIFICANT * error:
            return rank
    return k


def most_strings(sparsity: int) -> int:
    """How many strings a block may keep. The paper takes s to be at least 2."""
    return min(max(sparsity, 2), MAX_BLOCK_STRINGS)


def compress(
    estimate: Estimate, sparsity: int, bases: BasisSet | None, rng: np.random.Generator
) -> Estimate:
    """Step 2(b): the estimate on the at most s strings of a product basis that leak least."""
    return _retained(estimate, _least_leakage(estimate, sparsity, bases, rng), sparsity, bases)


def _least_leakage(
    estimate: Estimate, sparsity: int, bases: BasisSet | None, rng: np.random.Generator
) -> np.ndarray:
    support, factor, resolution = estimate.support, estimate.factor, estimate.resolution
    cost = partial(_leakage_costs, most_strings(sparsity), resolution)
    # No basis does better than the eigenbasis, and most blocks are there already.
    floor = cost(np.linalg.norm(factor, axis=0)[None, :, None])[0]
    excess = cost(factor[None])[0] - floor
    turns = no_turns(support.shape[1])
    if excess > 0.5:
        heavy = heavier_than(support, factor, resolution / 4)
        turns, support, factor = sparsest_form(turns, *heavy, resolution, rng)
    if bases is not None:
        hints = [estimate.unitaries @ turns]
        return _search_set(estimate, bases, sparsity, cost, floor + 0.01, hints)

    weights = populations_of(factor)
    count = np.clip(np.sum(weights >= resolution), 1, most_strings(sparsity))
    strings = support[np.argsort(-weights, kind="stable")[:count]]
    qubits = np.union1d(turned_qubits(turns), qubits_in_reach(estimate.support, 1))
    return ascend(_weight, estimate.matrix, estimate.support, strings, turns, qubits)[0]


def _leakage_costs(most: int, resolution: float, factors: np.ndarray) -> np.ndarray:
    """The leakage in units of the resolution, plus one for each string kept."""
    weights = -np.sort(-populations_of(factors), axis=1)
    costs = np.minimum(weights[:, :most], resolution).sum(1) + weights[:, most:].sum(1)
    # Uneven populations break ties, and lead the search across bases that all look full.
    return costs / resolution + 0.1 * np.log(np.sqrt(weights).sum(1))


def _weight(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """One less the leakage, as an objective for `ascend`."""
    return matrix.trace().real, np.eye(len(matrix))


def _search_set(
    estimate: Estimate,
    bases: BasisSet,
    sparsity: int,
    cost: Cost,
    good_enough: float,
    hints: list[np.ndarray],
) -> np.ndarray:
    start = bases.nearest(estimate.unitaries)
    choice = best_first(
        bases,
        start,
        estimate.support,
        estimate.factor,
        cost,
        radius=bases.radius(sparsity),
        good_enough=good_enough,
        negligible=estimate.lightest / 100,
        hints=map(bases.nearest, hints),
    )
    return bases.turns(start, choice)


def _retained(
    estimate: Estimate, turns: np.ndarray, sparsity: int, bases: BasisSet | None
) -> Estimate:
    """The heaviest strings of the new basis, as far as they stand out from the noise."""
    strings = estimate.support
    if len(turned_qubits(turns)):
        positive = _factor(estimate.matrix)
        strings = expanded(strings, positive, turns, estimate.lightest / 10)[0]
    seen = estimate.seen_from(turns, strings[: 2 * MAX_BLOCK_STRINGS])
    weights = seen.matrix.diagonal().real
    least = np.maximum(SIGNIFICANT * seen.variances.diagonal() ** 0.5, estimate.lightest)
    order = np.argsort(-weights, kind="stable")
    is_clear = weights >= np.minimum(least, weights.max() / 2).clip(max=weights.max())
    kept = order[is_clear[order]][: most_strings(sparsity)]
    block = np.ix_(kept, kept)
    unitaries = seen.unitaries if bases is None else bases.unitaries[bases.nearest(seen.unitaries)]
    return Estimate(
        unitaries, seen.support[kept], seen.matrix[block], seen.variances[block], seen.lightest
    )


def _factor(matrix: np.ndarray) -> np.ndarray:
    """The factor of a Hermitian matrix's positive part, with at least one column."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values >= min(1e-10, values[-1])
    return vectors[:, kept] * np.sqrt(values[kept].clip(1e-10))


def reconstruct(
    estimate: Estimate, sparsity: int, bases: BasisSet | None, rng: np.random.Generator
) -> Estimate:
    """Step 3, up to the truncation: the root in a basis where s entries hold the most of it.

    Few strings nearly always mean few entries. When they do not, entries are searched for as such.
    """
    compressed = compress(estimate, sparsity, bases, rng)
    if len(compressed.support) ** 2 <= sparsity:
        return compressed
    held = _largest_entries(sparsity, compressed.matrix)[0]
    noise = estimate.variances.sum()
    is_sparse = np.linalg.norm(estimate.matrix) ** 2 - held <= 1.5 * noise
    if bases is None:
        turns = estimate.unitaries.conj().mT @ compressed.unitaries
        strings, held_by = compressed.support, partial(_largest_entries, sparsity)
        free = qubits_in_reach(strings, 1)  # the leakage hardly depends on their axes
        turns = ascend(held_by, estimate.matrix, estimate.support, strings, turns, free)[0]
    elif is_sparse:
        return compressed
    else:
        cost = partial(_truncation_costs, sparsity)
        turns = _search_set(estimate, bases, sparsity, cost, noise / 4, [compressed.unitaries])
    other = _retained(estimate, turns, sparsity, bases)
    is_better = _largest_entries(sparsity, other.matrix)[0] > held + noise * (not is_sparse) / 4
    return other if is_better else compressed


def _truncation_costs(sparsity: int, factors: np.ndarray) -> np.ndarray:
    """The squared Frobenius norm of what a cut to `sparsity` entries removes."""
    heaviest = np.argsort(-populations_of(factors), axis=1)[:, :MAX_BLOCK_STRINGS, None]
    rows = np.take_along_axis(factors, heaviest, axis=1)
    squares = np.sort(np.abs(rows @ rows.conj().mT).reshape(len(rows), -1) ** 2, axis=1)
    whole = (np.abs(factors.conj().mT @ factors) ** 2).sum((1, 2))
    return whole - squares[:, -sparsity:].sum(1)


def _largest_entries(sparsity: int, matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """The squared Frobenius norm of the largest entries, as an objective for `ascend`."""
    kept = np.zeros(matrix.shape, complex)
    places = np.argsort(-np.abs(matrix), axis=None)[:sparsity]
    kept.flat[places] = matrix.flat[places]
    return float(np.linalg.norm(kept) ** 2), kept + kept.conj().T
