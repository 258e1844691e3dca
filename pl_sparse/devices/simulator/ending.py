"""The single-qubit gates and channels that end a circuit.

They never touch the state: they only change what is measured. So circuits that differ only in
their endings share one simulation, and noise there needs no trajectories.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ..observables import PAULIS
from .steps import Gate, Labels, Noise, Step


class Ending:
    """On each wire, a unitary and then perhaps a channel.

    Attributes:
        channels: (4, 4) maps of the flattened density matrix, for the wires that have noise.
    """

    def __init__(self, steps: Sequence[Gate | Noise]) -> None:
        self._unitaries: dict[Hashable, np.ndarray] = {}
        self.channels: dict[Hashable, np.ndarray] = {}
        for step in steps:
            (wire,) = step.wires
            if isinstance(step, Gate) and wire not in self.channels:
                earlier = self._unitaries.get(wire)
                self._unitaries[wire] = step.matrix if earlier is None else step.matrix @ earlier
            else:
                kraus = step.matrix[None] if isinstance(step, Gate) else step.kraus
                channel = np.einsum("mab,mcd->acbd", kraus, kraus.conj()).reshape(4, 4)
                self.channels[wire] = channel @ self.channels.get(wire, np.eye(4))

    def unitaries(self, wires: Labels) -> np.ndarray:
        """(len(wires), 2, 2): what comes before any noise."""
        return np.reshape([self._unitaries.get(wire, PAULIS["I"]) for wire in wires], (-1, 2, 2))

    def pull_back(self, wire: Hashable, observable: np.ndarray) -> np.ndarray:
        """The 2 × 2 observable that has, before the noise, the mean that this one has after it."""
        if wire not in self.channels:
            return observable
        return (self.channels[wire].conj().T @ observable.ravel()).reshape(2, 2)

    def readout(self, wires: Labels) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Measuring Z after the ending, as an ideal measurement and then classical errors.

        Returns the rotation of each wire and, by position, each noisy wire's chances of reading
        1 given the ideal outcomes 0 and 1. Any two-outcome measurement of a qubit has this form:
        its two effects sum to the identity, so they share their eigenvectors.
        """
        rotations, errors = self.unitaries(wires), {}
        for position, wire in enumerate(wires):
            if wire in self.channels:
                errors[position], vectors = np.linalg.eigh(self.pull_back(wire, np.diag([0, 1])))
                rotations[position] = vectors.conj().T @ rotations[position]
        return rotations, errors


def split_ending(steps: Sequence[Step]) -> tuple[tuple[Step, ...], Ending]:
    """The body of a circuit, and what follows the last many-wire step on each wire."""
    body: list[Step] = []
    ending: list[Gate | Noise] = []
    closed: set[Hashable] = set()
    for step in reversed(steps):
        alone = len(step.wires) == 1 and step.wires[0] not in closed
        if alone and (
            isinstance(step, Noise) or isinstance(step, Gate) and not step.control_values
        ):
            ending.append(step)
        else:
            body.append(step)
            closed.update(step.wires)
    return tuple(body[::-1]), Ending(ending[::-1])
