"""An operator that prepares a pure sparse state."""

from collections.abc import Hashable, Iterable
from functools import partial

import numpy as np
import pennylane as qml
from pennylane.operation import Operation, Operator

from ...core.checks import of_type, quote
from ...core.errors import InvalidValue
from ...core.states.basis import TOLERANCE
from ...core.states.state import SparseState, checked_wires, square_root_factor
from ..circuits.rotations import euler_angles

_NEGLIGIBLE = 1e-12  # an angle or amplitude this small is rounding, and not worth a gate


class SparseStatePrep(Operation):
    """The operator that prepares a pure `SparseState` from |0...0⟩, up to a global phase.

    sparse.qubit loads the amplitudes directly. Other devices get a circuit with no extra wires:
    for k strings on n qubits, O(nk) CNOTs and 2(k - 1) rotations with O(log k) controls each.

    Args:
        state: A pure `SparseState`, such as `result.state`.
        wires: Where to prepare it; `state.wires` by default.

    Raises:
        SparseError: The state is mixed, or `wires` has another length.

    >>> bell = SparseState(None, ["00", "11"], [[0.5, 0.5], [0.5, 0.5]])
    >>> [op.name for op in SparseStatePrep(bell).decomposition()]
    ['RY', 'CNOT']
    """

    num_params = 0
    grad_method = None

    def __init__(self, state: SparseState, wires: Iterable[Hashable] | None = None) -> None:
        of_type("state", state, SparseState, "a SparseState, such as result.state")
        purity = np.linalg.norm(state.matrix) ** 2
        if purity < 1 - 4 * TOLERANCE:
            raise InvalidValue(
                f"SparseStatePrep needs a pure state, but this one has purity {purity:.6g}. For "
                "its leading eigenvector v = np.linalg.eigh(state.matrix)[1][:, -1], pass "
                "ps.SparseState(state.basis, state.support, np.outer(v, v.conj()), state.wires)."
            )
        labels = state.wires if wires is None else checked_wires(wires)
        if len(labels) != len(state.wires):
            raise InvalidValue(f"wires must name {len(state.wires)} wires, but got {quote(wires)}.")
        self._hyperparameters = {"state": state}
        super().__init__(wires=list(labels))

    def __hash__(self) -> int:
        # PennyLane hashes the repr of a hyperparameter, which two different states can share.
        return hash((self.name, self.wires.labels, self.hyperparameters["state"]))

    @property
    def hash(self) -> int:
        """What PennyLane asks for up to release 0.45, in place of `hash(op)`."""
        return hash(self)

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        return base_label or "|Ψ⟩"

    @staticmethod
    def compute_decomposition(wires: qml.wires.Wires, state: SparseState) -> list[Operator]:
        """Merge the strings two at a time until one is left; the circuit undoes the merges."""
        bits, amplitudes = pure_terms(state)
        backwards: list[partial] = []
        while len(bits) > 1:
            pair, pivot, controls = _isolate_pair(bits)
            targets = [q for q in np.flatnonzero(bits[pair[0]] != bits[pair[1]]) if q != pivot]
            bits[:, targets] ^= bits[:, [pivot]]
            backwards += [partial(qml.CNOT, [wires[pivot], wires[q]]) for q in targets[::-1]]

            zero, one = pair[np.argsort(bits[pair, pivot])]
            sizes, phases = np.abs(amplitudes[[zero, one]]), np.angle(amplitudes[[zero, one]])
            condition = {wires[q]: int(bits[zero, q]) for q in controls}
            turns = (qml.RZ, phases[1] - phases[0]), (qml.RY, 2 * np.arctan2(sizes[1], sizes[0]))
            backwards += [
                partial(_controlled, gate, float(angle), wires[pivot], condition)
                for gate, angle in turns
                if abs(angle) > _NEGLIGIBLE
            ]
            amplitudes[zero] = np.hypot(*sizes) * np.exp(1j * phases.mean())
            bits, amplitudes = np.delete(bits, one, axis=0), np.delete(amplitudes, one)

        operations = [qml.X([wires[q]]) for q in np.flatnonzero(bits[0])]
        operations += [build() for build in reversed(backwards)]
        for wire, unitary in zip(wires, state.basis.unitaries, strict=True):
            if np.abs(unitary - np.eye(2)).max() > _NEGLIGIBLE:
                operations.append(qml.Rot(*euler_angles(unitary), wires=[wire]))
        return operations


def pure_terms(state: SparseState) -> tuple[np.ndarray, np.ndarray]:
    """Fresh arrays of the strings and non-zero amplitudes of a pure state."""
    amplitudes = square_root_factor(state.matrix)[:, -1]
    present = np.abs(amplitudes) > _NEGLIGIBLE
    return state.support[present], amplitudes[present] / np.linalg.norm(amplitudes)


def _isolate_pair(bits: np.ndarray) -> tuple[np.ndarray, int, list[int]]:
    """Two rows, a column where they differ, and O(log k) columns that rule out all other rows.

    The first row is alone on its side of the pivot column, so CNOTs from the pivot can make the
    two agree everywhere else without mixing them up with the rest.
    """
    first, columns, siblings = _narrow(bits, np.arange(len(bits)))
    second, more_columns, _ = _narrow(bits, siblings)
    return np.array([first, second]), columns[-1], columns[:-1] + more_columns


def _narrow(bits: np.ndarray, rows: np.ndarray) -> tuple[int, list[int], np.ndarray]:
    """Keep the smaller side of the most lopsided column until one row is left.

    Returns that row, the columns used, and the rows that the last column ruled out.
    """
    columns, dropped = [], rows[:0]
    while len(rows) > 1:
        ones = bits[rows].sum(axis=0, dtype=int)
        minority = np.minimum(ones, len(rows) - ones)
        column = int(np.where(minority > 0, minority, len(rows)).argmin())
        kept = bits[rows, column] == (ones[column] == minority[column])
        rows, dropped = rows[kept], rows[~kept]
        columns.append(column)
    return int(rows[0]), columns, dropped


def _controlled(gate: type, angle: float, wire: Hashable, condition: dict) -> Operator:
    rotation = gate(angle, wires=[wire])
    if not condition:
        return rotation
    return qml.ctrl(rotation, list(condition), control_values=list(condition.values()))
