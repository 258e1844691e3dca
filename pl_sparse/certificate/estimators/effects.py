"""From an operator on a few qubits to its mean on each outcome of each setting, and back.

An operator is a vector over the 4ⁿ Pauli words. The maps go one qubit at a time, and settings that
start with the same axes share that part of the work.
"""

from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np
from scipy.sparse import csr_array

_CHUNK = 1 << 22  # numbers in the largest array of one pass


class Tables:
    """For (settings, n, outcomes, 4) rows that act on each qubit's I, X, Y and Z."""

    def __init__(self, rows: np.ndarray) -> None:
        self.settings, self.n, self.outcomes, _ = rows.shape
        order = np.lexsort(rows.reshape(len(rows), -1).T[::-1])
        sizes = _is_new(rows[order]).sum(0) * self.outcomes ** np.arange(1.0, self.n + 1)
        sizes *= 4.0 ** np.arange(self.n)[::-1]
        self.work = float(sizes.sum())  # about the numbers that one pass writes
        self._rows = rows
        self.parts = np.array_split(order, min(1 + int(sizes.max()) // _CHUNK, len(order)))

    @classmethod
    def of_outcomes(cls, axes: np.ndarray) -> "Tables":
        along = np.insert(axes + 0.0, 0, 1, axis=2) / 2
        return cls(np.stack([along, along * [1, -1, -1, -1] + 0.0], axis=2))

    def __iter__(self) -> Iterator[tuple[np.ndarray, "Part"]]:
        return zip(self.parts, self._built, strict=True)

    @cached_property
    def _built(self) -> list["Part"]:
        return [Part(self._rows[part]) for part in self.parts]


class Part:
    """Some of the settings, in lexicographic order."""

    def __init__(self, rows: np.ndarray) -> None:
        is_new, self.width = _is_new(rows), rows.shape[2]
        self.places, parents, self.steps = np.zeros(len(rows), int), 1, []
        for qubit, starts in enumerate(is_new.T):
            entries = rows[starts, qubit].reshape(-1, 4)
            columns = 4 * np.repeat(self.places[starts], self.width)[:, None] + np.arange(4)
            layout = entries.ravel(), columns.ravel(), 4 * np.arange(len(entries) + 1)
            step = csr_array(layout, (len(entries), 4 * parents), copy=True)
            step.eliminate_zeros()
            self.steps.append(step)
            self.places, parents = np.cumsum(starts) - 1, int(starts.sum())

    def table(self, means: np.ndarray) -> np.ndarray:
        """(settings, outcomes): Tr(M E) for each effect E, given Tr(M P) for each word P."""
        for step in self.steps:
            means = step @ means.reshape(step.shape[1], -1)
            means = means.reshape(len(means) // self.width, self.width, -1).mT
        return means.reshape(len(means), -1)[self.places]

    def operator(self, table: np.ndarray) -> np.ndarray:
        """The coefficient of each word in the sum of the effects, weighted by `table`."""
        if self.places[-1] + 1 < len(table):
            table = np.add.reduceat(table, np.flatnonzero(np.diff(self.places, prepend=-1)))
        for step in self.steps[::-1]:
            table = table.reshape(step.shape[0] // self.width, -1, self.width).mT
            table = step.T @ table.reshape(step.shape[0], -1)
        return table.ravel()


def each_qubit(table: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Rows over outcomes, with the (n, 2, 2) `matrices` applied to the bits."""
    halves = np.split(matrices, [len(matrices) // 2])
    left, right = (reduce(np.kron, [np.ones((1, 1)), *half]) for half in halves)
    return (left @ table.reshape(len(table), len(left), -1) @ right.T).reshape(table.shape)


def _is_new(rows: np.ndarray) -> np.ndarray:
    """(settings, n): whether a setting differs from the one before it, up to each qubit."""
    differs = np.ones(rows.shape[:2], bool)
    differs[1:] = (rows[1:] != rows[:-1]).any((2, 3))
    return np.logical_or.accumulate(differs, axis=1)
