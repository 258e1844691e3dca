"""A finite set of single-qubit bases, and the search over its products (Theorem 6.2)."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log

import numpy as np

from ...core.arrays import finite_array
from ...core.bits import hamming
from ...core.checks import quote
from ...core.errors import InvalidValue
from ...core.states.basis import TOLERANCE, ProductBasis, axis_unitaries, pauli_axes
from .change_of_basis import expanded, on_block

MAX_BASES = 256  # each step of the search tries them all, on every qubit
_PATIENCE = 90  # bases opened without a gain; more than all the Pauli bases of four qubits
_MOST_WORK = 3e7  # amplitudes computed in one search, to bound its time
_STEP_WORK = 5e3  # the overhead of one step, in amplitudes

# From factors (bases, strings, rank) to the cost of each basis.
Cost = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class BasisSet:
    axes: np.ndarray  # (m, 3) unit vectors, no two on one line

    @cached_property
    def unitaries(self) -> np.ndarray:
        return axis_unitaries(self.axes)

    def nearest(self, unitaries: np.ndarray) -> np.ndarray:
        """For each qubit's basis, the index of the closest member."""
        return np.abs(ProductBasis(unitaries).axes @ self.axes.T).argmax(1)

    def turns(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return self.unitaries[old].conj().mT @ self.unitaries[new]

    def radius(self, sparsity: int) -> int:
        """The Donoho-Stark radius H: on how many qubits a merge may have to change its basis.

        >>> checked_bases("pauli").radius(4)
        6
        """
        if len(self.axes) == 1:
            return 0
        closest = np.abs(np.triu(self.axes @ self.axes.T, 1)).max()
        separation = -log((1 + closest) / 2) / 2
        return ceil((5 * log(max(sparsity, 2)) + 2 * log(4 / 3)) / (4 * separation))


def checked_bases(bases: object) -> BasisSet | None:
    """The user's `bases`. An axis and its opposite are one basis, and the first is kept."""
    if bases is None:
        return None
    expected = 'bases must be None, "pauli" or an (m, 3) array of Bloch axes'
    if isinstance(bases, str):
        if bases != "pauli":
            raise InvalidValue(
                f"{expected}, but got {quote(bases)}. If you know each qubit's basis, use "
                "known_basis."
            )
        return BasisSet(pauli_axes("ZXY"))
    axes = finite_array("bases", bases, float)
    if axes.shape[1:] != (3,) or not len(axes):
        raise InvalidValue(f"{expected}, but got shape {axes.shape}.")
    if len(axes) > MAX_BASES:
        raise InvalidValue(
            f"bases may hold at most {MAX_BASES} axes, but got {len(axes):,}. Pass bases=None to "
            "search all bases."
        )
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(axes, axis=1)
    worst = int(np.abs(lengths - 1).argmax())
    if abs(lengths[worst] - 1) > TOLERANCE:
        raise InvalidValue(
            f"bases must hold unit vectors, but bases[{worst}] = {axes[worst].tolist()} has length "
            f"{lengths[worst]:.7g}. Divide each axis by its length."
        )
    axes = axes / lengths[:, None]
    repeats = np.triu(np.abs(axes @ axes.T) > 1 - TOLERANCE**2, 1).any(0)
    return BasisSet(axes[~repeats])


def qubits_in_reach(support: np.ndarray, radius: int) -> np.ndarray:
    """The qubits on which two strings at most `radius` flips apart differ.

    A change of basis on any other qubit only splits strings.
    """
    x, y = np.nonzero(np.triu(hamming(support, support) <= radius, 1))
    return np.flatnonzero((support[x] ^ support[y]).any(0))


def best_first(
    bases: BasisSet,
    start: np.ndarray,
    support: np.ndarray,
    factor: np.ndarray,
    cost: Cost,
    *,
    radius: int,
    good_enough: float,
    negligible: float,
    hints: Iterable[np.ndarray] = (),
) -> np.ndarray:
    """The cheapest choice of members found within `radius` changes of `start`.

    The state is F F† on `support`, in the members `start`. The cheapest basis not yet opened is
    opened next, by trying every member on each qubit in turn. `hints` are further places to begin.
    """
    members = np.arange(len(bases.axes))
    qubits = qubits_in_reach(support, radius)

    def seen_from(choice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return expanded(support, factor, bases.turns(start, choice), negligible)

    origins = [start, *(hint for hint in hints if np.sum(hint != start) <= radius)]
    queue = [(float(cost(seen_from(c)[1][None])[0]), tuple(c.tolist())) for c in origins]
    known, best = {choice for _, choice in queue}, min(queue)
    heapq.heapify(queue)
    idle, work = 0, 0.0
    while queue and best[0] > good_enough and idle < _PATIENCE and work < _MOST_WORK:
        choice = heapq.heappop(queue)[1]
        strings, amplitudes = seen_from(np.array(choice))
        changed = np.array(choice) != start
        idle += 1
        for qubit in (qubits if changed.sum() < radius else np.flatnonzero(changed)).tolist():
            pairs = on_block(strings, amplitudes, [qubit])[1].reshape(2, -1)
            options = bases.turns(np.array(choice[qubit]), members).conj().mT @ pairs
            work += options.size + _STEP_WORK
            costs = cost(options.reshape(len(members), -1, factor.shape[1]))
            for member, value in enumerate(costs.tolist()):
                neighbour = (*choice[:qubit], member, *choice[qubit + 1 :])
                if neighbour not in known:
                    known.add(neighbour)
                    heapq.heappush(queue, (value, neighbour))
                    if value < best[0]:
                        best, idle = (value, neighbour), 0
    return np.array(best[1])
