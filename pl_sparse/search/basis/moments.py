"""Pauli moment tensors from random Pauli settings, and the axes that they point to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.bits import packed_columns

_CHUNK = 1 << 21  # words gathered at once for each mode, to bound the memory
_BALANCED_QUBITS, _TRIALS = 40, 48  # balancing takes quadratic time; both are empirical


def balanced_paulis(n: int, settings: int, rng: np.random.Generator) -> np.ndarray:
    """(settings, n) indices into XYZ: even on each qubit, and nearly so on pairs of qubits."""
    even = np.arange(settings) % 3
    paulis = rng.permuted(np.tile(even, (n, 1)), axis=1)
    for qubit in range(1, min(n, _BALANCED_QUBITS)):
        trials = rng.permuted(np.tile(even, (_TRIALS, 1)), axis=1)
        cells = np.eye(3)[trials].mT.reshape(-1, settings) @ np.hstack(np.eye(3)[paulis[:qubit]])
        unevenness = (cells**2 + 4 * (cells == 0)).reshape(len(trials), -1).sum(1)
        paulis[qubit] = trials[unevenness.argmin()]
    return paulis.T


@dataclass(frozen=True)
class Tensors:
    """The moment tensors T_W of equal order, one for each row W of `sets`."""

    sets: np.ndarray  # (m, order)
    values: np.ndarray  # (m, 3, ..., 3); zero where no setting measured the entry
    shots: np.ndarray  # the same shape: the shots behind each entry

    @property
    def significance(self) -> np.ndarray:
        """(m,): the standard deviations by which each tensor stands out from pure noise."""
        entries = (len(self.sets), 3 ** self.sets.shape[1])
        freedom = np.maximum((self.shots > 0).reshape(entries).sum(1), 1)
        ratio = (self.values**2 * self.shots).reshape(entries).sum(1) / freedom
        return (np.cbrt(ratio) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom))

    def only(self, chosen: np.ndarray) -> "Tensors":
        return Tensors(self.sets[chosen], self.values[chosen], self.shots[chosen])

    def significant(self) -> "Tensors":
        return self.only(self.significance > 2 + np.sqrt(2 * np.log(len(self.sets) + 1)))


class PauliData:
    """Shots in Pauli settings, from which any moment can be read."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.paulis: list[np.ndarray] = []
        self.replies: list[np.ndarray] = []

    def add(self, paulis: np.ndarray, replies: Sequence[np.ndarray]) -> None:
        for setting, reply in zip(paulis, replies, strict=True):
            if len(reply):
                self.paulis.append(setting)
                self.replies.append(reply)

    @property
    def shots(self) -> int:
        return sum(map(len, self.replies))

    def tensors(self, sets: np.ndarray) -> Tensors:
        count, order = sets.shape
        sums, shots = np.zeros((2, count, 3**order))
        for setting, reply in zip(self.paulis, self.replies, strict=True):
            # With 64 shots to a word, a parity of qubits is an XOR of rows.
            words = packed_columns(reply, np.uint64)
            step = max(1, _CHUNK // words.shape[1])
            cells = setting[sets] @ 3 ** np.arange(order)[::-1]
            for start in range(0, count, step):
                chunk = sets[start : start + step]
                odd = np.bitwise_count(np.bitwise_xor.reduce(words[chunk.T])).sum(1, dtype=int)
                places = np.arange(start, start + len(chunk)), cells[start : start + step]
                sums[places] += len(reply) - 2 * odd
                shots[places] += len(reply)
        shape = (count,) + (3,) * order
        return Tensors(sets, (sums / np.maximum(shots, 1)).reshape(shape), shots.reshape(shape))


def spectral_axes(
    n: int, moments: Sequence[Tensors], which: int = -1
) -> tuple[np.ndarray, np.ndarray]:
    """Each qubit's leading singular vector over all its flattenings; and the (n, 3) spectra.

    `which=0` gives the weakest vector instead.
    """
    grams = np.zeros((n, 3, 3))
    for tensors in moments:
        count, order = tensors.sets.shape
        for mode in range(order):
            flat = np.moveaxis(tensors.values, mode + 1, 1).reshape(count, 3, 3 ** (order - 1))
            for cell, terms in enumerate((flat @ flat.mT).reshape(count, 9).T):
                grams[:, cell // 3, cell % 3] += np.bincount(tensors.sets[:, mode], terms, n)
    spectra, vectors = np.linalg.eigh(grams)
    return vectors[:, :, which], spectra[:, ::-1]


def aligned_axes(
    starts: np.ndarray, moments: Sequence[Tensors], qubits: np.ndarray, sweeps: int
) -> np.ndarray:
    """Turn `qubits`, one at a time, to put the most moment on the axes. The best of the starts.

    Contracting with the other qubits' axes removes the off-diagonal terms, and breaks the ties
    that leave a Bell pair's two axes unrelated. `starts` is (starts, n, 3).
    """
    axes = starts.copy()
    touching = {
        qubit: [
            (np.moveaxis(t.values[rows], mode + 1, 1), np.delete(t.sets[rows], mode, axis=1))
            for t in moments
            for mode in range(t.sets.shape[1])
            if len(rows := np.flatnonzero(t.sets[:, mode] == qubit))
        ]
        for qubit in qubits
    }
    for _ in range(sweeps):
        for qubit, parts in touching.items():
            if parts:
                pulls = np.concatenate([_contracted(*part, axes) for part in parts], axis=1)
                axes[:, qubit] = np.linalg.eigh(pulls.mT @ pulls)[1][:, :, -1]
    if len(axes) == 1:
        return axes[0]
    scores = sum((_contracted(t.values, t.sets, axes) ** 2).sum(1) for t in moments)
    return axes[np.argmax(scores)]


def _contracted(values: np.ndarray, sets: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """For each start, the tensors with their last modes contracted on the axes of `sets`."""
    result = np.broadcast_to(values, (len(axes), *values.shape))
    for qubits in sets.T[::-1]:
        result = np.einsum("sm...a,sma->sm...", result, axes[:, qubits])
    return result


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
