"""Samples from the body of a circuit, with noise inside it followed by trajectories.

Shots share one `Ket` for as long as they can. Each shot carries its own pending Pauli error on
each wire, which gates pass on as long as it stays a Pauli: always, for Clifford gates. Only an
error that a gate cannot pass on, or a channel that is not a Pauli channel, splits shots off to a
ket of their own.
"""

from collections.abc import Iterator, Sequence
from functools import cache, reduce

import numpy as np

from ...core.arrays import chunks
from ...core.bits import group_rows, to_indices
from ..observables import PAULIS
from .ket import Ket
from .sampling import CHUNK_ELEMENTS, sample_amplitudes, sample_each_rotated
from .steps import Gate, Noise, Step

# In this order, the product of two Paulis is the XOR of their indices, up to a phase.
_ERRORS = np.array([PAULIS[letter] for letter in "IXZY"])
_MAX_PROPAGATING_WIRES = 3  # takes in Toffoli; a gate's table of errors costs 16 times more a wire
_MIN_SHARED_SHOTS = 200  # fewer do not repay setting up the faster sampler
_ROUNDING = 1e-12  # what a few products of small matrices leave of an exact zero


def sample_body(
    body: Sequence[Step],
    ket: Ket,
    rotations: np.ndarray,
    shots: Sequence[int],
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """For each setting j, `shots[j]` rows of outcomes after the (n, 2, 2) `rotations[j]`."""
    if any(isinstance(step, Noise) for step in body):
        yield from _Trajectories(body, ket, rotations, shots, rng).sample()
        return
    ket = evolve(body, ket)
    support, frames = ket.bits(ket.columns), ket.frames_of(ket.columns)
    for rotation, count in zip(rotations, shots, strict=True):
        yield sample_amplitudes(support, ket.amplitudes, rotation @ frames, count, rng)


def evolve(body: Sequence[Step], ket: Ket) -> Ket:
    """The ket after a body that has no noise."""
    for step in body:
        assert not isinstance(step, Noise)
        ket.apply(step)
    return ket


class _Trajectories:
    def __init__(
        self,
        body: Sequence[Step],
        ket: Ket,
        rotations: np.ndarray,
        shots: Sequence[int],
        rng: np.random.Generator,
    ) -> None:
        self.body, self.rotations, self.shots, self.rng = body, rotations, shots, rng
        self.rotations_after_error = rotations[:, :, None] @ _ERRORS
        self.settings = np.repeat(np.arange(len(shots)), shots)
        self.errors = np.zeros((len(ket.columns), sum(shots)), dtype=np.uint8)
        self.outcomes = np.empty(self.errors.shape[::-1], dtype=np.uint8)
        self.waiting = [(0, ket, np.arange(sum(shots)))]
        self.pauli_chances = cache(_pauli_chances)
        self.error_images = cache(_error_images)

    def sample(self) -> list[np.ndarray]:
        while self.waiting:
            self._follow(*self.waiting.pop())
        return np.split(self.outcomes, np.cumsum(self.shots)[:-1])

    def _follow(self, start: int, ket: Ket, shots: np.ndarray) -> None:
        for position, step in enumerate(self.body[start:], start):
            columns = np.array([ket.columns[wire] for wire in step.wires], dtype=int)
            if isinstance(step, Noise) and (chances := self.pauli_chances(step)) is not None:
                drawn = chances.searchsorted(self.rng.random(len(shots)), side="right")
                self.errors[columns[0], shots] ^= drawn.astype(np.uint8)
                continue
            shots = self._propagate_errors(position, ket, columns, shots)
            if not len(shots):
                return
            if isinstance(step, Noise):
                self._branch(position, step, ket, shots)
                return
            ket.apply(step)
        self._measure(ket, shots)

    def _propagate_errors(
        self, position: int, ket: Ket, columns: np.ndarray, shots: np.ndarray
    ) -> np.ndarray:
        """Move pending errors past a step. Returns the shots that still share `ket`."""
        errors = self.errors[columns[:, None], shots]
        if not errors.any():
            return shots
        step, stuck = self.body[position], errors.any(axis=0)
        if isinstance(step, Gate) and len(columns) <= _MAX_PROPAGATING_WIRES:
            hit = np.flatnonzero(stuck)
            shifts = 2 * np.arange(len(columns))[::-1, None]
            images = self.error_images(step)[(errors[:, hit] << shifts).sum(axis=0)]
            passed = hit[images >= 0]
            self.errors[columns[:, None], shots[passed]] = images[images >= 0] >> shifts & 3
            stuck[passed] = False
        if not stuck.any():
            return shots
        self.errors[columns[:, None], shots[stuck]] = 0
        errors = errors[:, stuck].T
        _, groups = group_rows(np.hstack([errors & 1, errors >> 1]))
        for group, first in zip(*np.unique(groups, return_index=True), strict=True):
            branch = ket.copy()
            for wire, error in zip(step.wires, errors[first], strict=True):
                if error:
                    branch.apply_to_frame(wire, _ERRORS[error])
            self.waiting.append((position, branch, shots[stuck][groups == group]))
        return shots[~stuck]

    def _branch(self, position: int, step: Noise, ket: Ket, shots: np.ndarray) -> None:
        """Share the shots among the Kraus operators of a channel."""
        ket.flush(step.wires)
        branches = [ket.copy() for _ in step.kraus]
        for branch, kraus in zip(branches, step.kraus, strict=True):
            branch.multiply(step.wires, kraus)
        weights = np.array([np.linalg.norm(branch.amplitudes) ** 2 for branch in branches])
        drawn = self.rng.choice(len(weights), size=len(shots), p=weights / weights.sum())
        for index in np.unique(drawn):
            branches[index].amplitudes = branches[index].amplitudes / np.sqrt(weights[index])
            self.waiting.append((position + 1, branches[index], shots[drawn == index]))

    def _measure(self, ket: Ket, shots: np.ndarray) -> None:
        support, frames = ket.bits(ket.columns), ket.frames_of(ket.columns)
        k, n = support.shape
        settings, clean = self.settings[shots], ~self.errors[:, shots].any(axis=0)
        shared = np.bincount(settings[clean], minlength=len(self.shots)) >= _MIN_SHARED_SHOTS
        for setting in np.flatnonzero(shared):
            rows = shots[clean & (settings == setting)]
            self.outcomes[rows] = sample_amplitudes(
                support, ket.amplitudes, self.rotations[setting] @ frames, len(rows), self.rng
            )
        shots = shots[~(clean & shared[settings])]
        for part in chunks(len(shots), max(n, k), CHUNK_ELEMENTS):
            rows = shots[part]
            index = self.settings[rows], np.arange(n)[:, None], self.errors[:, rows]
            rotations = self.rotations_after_error[index].reshape(n, -1, 2) @ frames
            self.outcomes[rows] = sample_each_rotated(
                support, ket.amplitudes, rotations.reshape(n, -1, 2, 2), self.rng
            )


def _pauli_chances(noise: Noise) -> np.ndarray | None:
    """The cumulative chances of the first three `_ERRORS`, if this is a Pauli channel."""
    if len(noise.wires) != 1:
        return None
    coefficients = np.einsum("mab,pab->mp", noise.kraus, _ERRORS.conj()) / 2
    process = coefficients.conj().T @ coefficients
    chances = process.diagonal().real
    if np.abs(process - np.diag(chances)).max() > _ROUNDING:
        return None
    return np.cumsum(chances)[:3] / chances.sum()


def _error_images(gate: Gate) -> np.ndarray:
    """What the gate makes of each Pauli word, as base-4 indices; -1 where that is not a word."""
    unitary, size = np.eye(2 ** len(gate.wires), dtype=complex), len(gate.matrix)
    start = size * int(to_indices(np.array(gate.control_values, dtype=int)))
    unitary[start : start + size, start : start + size] = gate.matrix
    words = reduce(np.kron, [_ERRORS] * len(gate.wires))
    images = unitary @ words @ unitary.conj().T
    shares = np.abs(np.tensordot(images, words.conj(), axes=([1, 2], [1, 2]))) / len(unitary)
    return np.where((shares > _ROUNDING).sum(axis=1) == 1, shares.argmax(axis=1), -1)
