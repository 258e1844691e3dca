"""The search for a sparser basis: turn one qubit at a time, from many starts at once.

A caller supplies only its cost, as a `Step` that names the best new axis for the qubit in hand.
"""

from collections.abc import Callable

import numpy as np

from ...core.states.basis import axis_unitaries
from .moments import unit

# From the amplitudes (starts, 2, rows, rank), split by one qubit's bit, and that qubit's turns, to
# (starts, 3) vectors along its new axes. They are in its present frame, where Z means no move.
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Descent:
    """The same amplitudes in several product bases of a block of qubits."""

    def __init__(self, amplitudes: np.ndarray, turns: np.ndarray) -> None:
        """`amplitudes` are as `on_block` gives them, and `turns` is (starts, qubits, 2, 2)."""
        self.turns, self._shape = turns.astype(complex), amplitudes.shape
        # The qubit in hand is always the slowest index; after its step it becomes the fastest.
        self._state = amplitudes.reshape(1, 2, -1)
        for turn in turns.swapaxes(0, 1):
            self._advance(turn)

    @property
    def factors(self) -> np.ndarray:
        """(starts, strings, rank): the amplitudes in each start's present basis."""
        return self._state.reshape(len(self.turns), -1, self._shape[2])

    def descend(self, step: Step, sweeps: int, settled: float) -> int:
        """Sweep the qubits until none turns by more than `settled`. Returns the sweeps made."""
        starts, size = self.turns.shape[:2]
        for sweep in range(sweeps):
            moved = 0.0
            for qubit in range(size):
                split = self._state.reshape(starts, 2, -1, self._shape[2])
                axes = unit(step(split, self.turns[:, qubit]).astype(float))
                turn = axis_unitaries(axes)
                self.turns[:, qubit] = self.turns[:, qubit] @ turn
                self._advance(turn)
                moved = max(moved, np.abs(axes[:, :2]).max())
            if moved < settled:
                return sweep + 1
        return sweeps

    def _advance(self, turn: np.ndarray) -> None:
        turned = turn.conj().mT.astype(self._state.dtype) @ self._state
        turned = turned.reshape(len(turn), 2, self._shape[0] // 2, -1)
        self._state = np.stack([turned[:, 0], turned[:, 1]], axis=2).reshape(len(turn), 2, -1)


def random_turns(starts: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The first start is the present basis."""
    axes = rng.normal(size=(starts, size, 3))
    axes[0] = 0, 0, 1
    return axis_unitaries(unit(axes))


def bloch_vectors(split: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The populations (starts, 2, rows), and x + iy of the qubit's Bloch vector in each row."""
    reals = split.view(split.real.dtype)
    cross = np.einsum("smr,smr->sm", split[:, 0].conj(), split[:, 1])
    return np.einsum("sbmr,sbmr->sbm", reals, reals), 2 * cross
