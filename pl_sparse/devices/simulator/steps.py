"""PennyLane operators, translated to the four kinds of step that the simulator takes."""

import cmath
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator

from ...core.bits import from_indices
from ...core.checks import quote
from ...core.errors import SparseError
from ..circuits.capture import unrecorded
from .state_prep import SparseStatePrep, pure_terms

Labels = tuple[Hashable, ...]

# Up to here a gate's own matrix beats its decomposition, whose halfway states are denser.
_SMALL_GATE_WIRES = 4
_MAX_MATRIX_WIRES = 10  # 16 MiB, for a gate that has no decomposition
_TOLERANCE = 1e-5  # admits gates and vectors that passed through single precision
_PREPARATIONS = (SparseStatePrep, qml.StatePrep)
_PLAIN_GATES = {
    *(qml.X, qml.Y, qml.Z, qml.H, qml.S, qml.T, qml.SX, qml.RX, qml.RY, qml.RZ, qml.Rot),
    *(qml.PhaseShift, qml.CNOT, qml.CZ, qml.CRY, qml.SWAP, qml.Toffoli),
}
_WIDE_GATES = (qml.GlobalPhase, qml.Identity, qml.PauliRot, qml.MultiRZ)


class Unsupported(SparseError, DeviceError):
    """A circuit that sparse.qubit cannot run."""


@dataclass(frozen=True, eq=False)
class Gate:
    """`matrix` on the last wires, where the first `len(control_values)` wires hold those values."""

    wires: Labels
    matrix: np.ndarray
    control_values: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class PauliRotation:
    """exp(-i angle P / 2) for a Pauli word P of any length."""

    wires: Labels
    word: str
    angle: float


@dataclass(frozen=True, eq=False)
class Noise:
    """A channel, by its (m, d, d) Kraus operators."""

    wires: Labels
    kraus: np.ndarray


@dataclass(frozen=True, eq=False)
class Load:
    """Sparse amplitudes in a product basis, for wires that nothing has touched."""

    wires: Labels
    support: np.ndarray
    amplitudes: np.ndarray
    unitaries: np.ndarray


Step = Gate | PauliRotation | Noise | Load


def is_native(op: Operator) -> bool:
    """Whether `op` runs without being decomposed."""
    if type(op) in _PLAIN_GATES or isinstance(op, (*_PREPARATIONS, *_WIDE_GATES, Channel)):
        return True
    if isinstance(op, qml.ops.Controlled):
        return isinstance(op.base, qml.GlobalPhase) or _has_small_matrix(op.base)
    return _has_small_matrix(op)


def _has_small_matrix(op: Operator) -> bool:
    if not op.has_matrix or isinstance(op, qml.ops.Prod):
        return False
    only_matrix = isinstance(op, qml.QubitUnitary) or not op.has_decomposition
    return len(op.wires) <= (_MAX_MATRIX_WIRES if only_matrix else _SMALL_GATE_WIRES)


class Translator:
    """Translates one batch. Equal steps come out as one object, so tapes compare by identity."""

    def __init__(self) -> None:
        # Holding each operator keeps its id from being reused.
        self._by_id: dict[int, tuple[Operator, Step]] = {}
        self._by_content: dict[tuple, Step] = {}
        self._matrices: dict[tuple, np.ndarray] = {}

    def extend(self, steps: list[Step], operations: Iterable[Operator]) -> list[Step]:
        """Append the steps of `operations` to `steps`, and return it."""
        for op in operations:
            if type(op) not in _PLAIN_GATES and not self._is_one_step(op, steps):
                if not op.has_decomposition:
                    raise Unsupported(f"sparse.qubit does not support {quote(op)}.")
                with unrecorded():
                    self.extend(steps, op.decomposition())
                continue
            if id(op) not in self._by_id:
                step = self._translate(op)
                content = (
                    (field.shape, field.tobytes()) if isinstance(field, np.ndarray) else field
                    for field in vars(step).values()
                )
                self._by_id[id(op)] = op, self._by_content.setdefault((type(step), *content), step)
            steps.append(self._by_id[id(op)][1])
        return steps

    @staticmethod
    def _is_one_step(op: Operator, earlier: list[Step]) -> bool:
        if isinstance(op, _PREPARATIONS):
            return {wire for step in earlier for wire in step.wires}.isdisjoint(op.wires)
        return is_native(op)

    def _translate(self, op: Operator) -> Step:
        wires = op.wires.labels
        if type(op) in (qml.RY, qml.RZ):
            return Gate(wires, _rotation_matrix(op))
        if isinstance(op, SparseStatePrep):
            state = op.hyperparameters["state"]
            return Load(wires, *pure_terms(state), state.basis.unitaries)
        if isinstance(op, qml.StatePrep):
            return _load_vector(op)
        if isinstance(op, Channel):
            return Noise(wires, np.array(op.kraus_matrices(), dtype=complex))
        if isinstance(op, qml.PauliRot | qml.MultiRZ) and len(wires) > 1:
            word = op.hyperparameters.get("pauli_word", "Z" * len(wires))
            # Idle wires are left out, so that they keep their frames.
            moved = tuple(wire for wire, letter in zip(wires, word, strict=True) if letter != "I")
            return PauliRotation(moved, word.replace("I", ""), _angle(op))
        if isinstance(op, qml.ops.Controlled):
            base = self._gate(op.base)
            values = tuple(map(int, op.control_values))
            return Gate(op.control_wires.labels + base.wires, base.matrix, values)
        return self._gate(op)

    def _gate(self, op: Operator) -> Gate:
        if isinstance(op, qml.Identity):
            return Gate((), np.ones((1, 1), dtype=complex))
        if isinstance(op, qml.GlobalPhase):
            return Gate((), np.array([[cmath.exp(-1j * _angle(op))]]))
        if type(op) not in _PLAIN_GATES:
            return Gate(op.wires.labels, _unitary_matrix(op))
        key = (type(op), *map(float, op.data))
        if key not in self._matrices:
            self._matrices[key] = _unitary_matrix(op)
        return Gate(op.wires.labels, self._matrices[key])


def _angle(op: Operator) -> float:
    angle = float(op.data[0])
    if not math.isfinite(angle):
        raise Unsupported(f"Angles must be finite, but got {quote(op)}.")
    return angle


def _rotation_matrix(op: Operator) -> np.ndarray:
    """Every measurement setting brings new RZ and RY angles, and `op.matrix()` is slow."""
    half = _angle(op) / 2
    cos, sin = math.cos(half), math.sin(half)
    if type(op) is qml.RY:
        return np.array([[cos, -sin], [sin, cos]], dtype=complex)
    return np.array([[complex(cos, -sin), 0], [0, complex(cos, sin)]])


def _unitary_matrix(op: Operator) -> np.ndarray:
    matrix = np.array(op.matrix(), dtype=complex)
    if not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < _TOLERANCE:
        raise Unsupported(f"sparse.qubit needs gates to be finite and unitary; {quote(op)} is not.")
    return matrix


def _load_vector(op: qml.StatePrep) -> Load:
    vector, width = op.data[0], len(op.wires)
    if hasattr(vector, "tocoo"):
        entries = vector.reshape(1, -1).tocsr().tocoo()
        indices, amplitudes = entries.col, entries.data
    else:
        indices = np.flatnonzero(vector)
        amplitudes = np.ravel(vector)[indices]
    norm = np.linalg.norm(amplitudes)
    if not abs(norm - 1) < _TOLERANCE:
        raise Unsupported(
            f"StatePrep needs a vector of norm 1, not {norm:.6g}. Set normalize=True."
        )
    identities = np.tile(np.eye(2, dtype=complex), (width, 1, 1))
    return Load(
        op.wires.labels, from_indices(indices, width), amplitudes / complex(norm), identities
    )
