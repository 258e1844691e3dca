"""The state that a circuit's gates make when nothing goes wrong, as a target."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...certificate.target_rounding import (
    MAX_TARGET_STRINGS,
    nearest_basis,
    postselected,
    pruned,
    sparse_target,
)
from ...core.bits import from_indices, group_rows, to_indices
from ...core.checks import quote
from ...core.errors import InvalidType, InvalidValue
from ...core.states.basis import TOLERANCE
from ...core.states.target import Target
from ...search.targets import MAX_KET_QUBITS, ket_target
from ..circuits.capture import uncaptured, unrecorded
from ..circuits.function_transforms import watching_transforms
from ..circuits.ideal import ADVICE, ideal_circuit, omissions
from ..circuits.imported import is_imported
from ..circuits.recording import Preparation, read_circuit
from .ket import Ket
from .steps import Gate, Load, Noise, Step, Translator, Unsupported

_MAX_TERMS = 16 * MAX_TARGET_STRINGS  # on the way; a circuit may be denser halfway than at its end
_MAX_SEARCHED_QUBITS = 16  # on more, the simulator's own basis is kept if it is sparse
_MAX_IMPURITY = 1e-12  # the weight by which the measured wires may fall short of a pure state


@uncaptured
def circuit_target(
    circuit: object,
    wires: Sequence[Hashable],
    pauli: bool = False,
    flags: Mapping[Hashable, int] | None = None,
) -> Target:
    """Record a circuit that the user gave as `target`, and return its `ideal_state`."""
    try:
        preparation = read_circuit(circuit, (), {})
    except InvalidType:
        raise InvalidType(
            f"A circuit as target must take no arguments, but got {quote(circuit)}. Bind them "
            "first, as in target=functools.partial(circuit, weights)."
        ) from None
    if is_imported(circuit):
        preparation = _on_wires(preparation, wires)
    return ideal_state(preparation, wires, pauli, flags or {})


@uncaptured
def ideal_state(
    preparation: Preparation, wires: Sequence[Hashable], pauli: bool, flags: Mapping[Hashable, int]
) -> Target:
    """The state of `wires`, without the circuit's channels and transforms.

    It is conditional on the bits of those `flags` that the circuit acts on.
    """
    if preparation.wires and set(preparation.wires).isdisjoint(wires):
        raise InvalidValue(
            f"The target's circuit acts on the wires {quote(preparation.wires)}, but "
            f"{quote(tuple(wires))} are measured. Give both the same labels."
        )
    gates = _unitary_gates(ideal_circuit(preparation))
    with unrecorded():
        gates += [qml.Projector([bit], [w]) for w, bit in flags.items() if w in preparation.wires]
    # A template may hold a transformed function, and call it only when it is decomposed.
    with watching_transforms(skip=True) as in_templates:
        ket, slack = _simulated(gates, wires)
    return replace(
        _in_sparsest_basis(ket, wires, pauli, slack),
        wires=tuple(wires),
        needs_pauli_axes=pauli,
        omissions=omissions(preparation, in_templates),
    )


def _on_wires(preparation: Preparation, wires: Sequence[Hashable]) -> Preparation:
    """Qiskit's qubits have no labels, so as many as are measured stand for those, in order."""
    if len(preparation.wires) != len(wires) or set(preparation.wires) == set(wires):
        return preparation
    labels = dict(zip(preparation.wires, wires, strict=True))
    with unrecorded():
        gates = tuple(op.map_wires(labels) for op in preparation.operations)
    return Preparation(gates, tuple(wires))


def _in_sparsest_basis(ket: Ket, wires: Sequence[Hashable], pauli: bool, slack: float) -> Target:
    n, basis = len(wires), nearest_basis(ket.frames_of(wires))
    support, amplitudes = _pure_part(ket, wires)
    found = None
    if len(support) <= MAX_TARGET_STRINGS or n > MAX_KET_QUBITS:
        found = sparse_target(basis, support, amplitudes, slack)
        if pauli and not found.is_pauli:
            found = _in_pauli_basis(ket, wires, slack) if n > MAX_KET_QUBITS else None
    if found is not None and n > _MAX_SEARCHED_QUBITS:
        return found
    vector = np.zeros(2**n, complex)
    vector[to_indices(support)] = amplitudes
    for qubit, frame in enumerate(basis.unitaries):
        vector = (frame @ vector.reshape(2**qubit, 2, -1)).ravel()
    return ket_target(vector, n, pauli, slack, found)


def _unitary_gates(preparation: Preparation) -> list[Operator]:
    """The unitary circuit: measurements are deferred, and postselection becomes projectors."""
    gates = list(preparation.operations)
    if not preparation.is_dynamic:
        return gates
    # PennyLane numbers the wires that it adds, and so needs the others to be numbers.
    numbers = {wire: number for number, wire in enumerate(preparation.wires)}
    with unrecorded():
        # A measured wire collapses only if it is used again. A last, idle measurement is ignored.
        unused = preparation.measured_last
        gates += [qml.Identity(wire) for wire in numbers if wire not in unused]
        [tape], _ = qml.map_wires(QuantumScript(gates), numbers)
        [tape], _ = qml.transforms.resolve_dynamic_wires(tape, min_int=len(numbers))
        [tape], _ = qml.defer_measurements(tape)
        labels = {wire: ("spare", object()) for wire in tape.wires} | dict(enumerate(numbers))
        [tape], _ = qml.map_wires(tape, labels)
    return tape.operations


def _simulated(gates: list[Operator], wires: Sequence[Hashable]) -> tuple[Ket, float]:
    """The final state, and its slack: how far the pruning of tiny amplitudes has moved it."""
    everything = list(dict.fromkeys([*wires, *(wire for op in gates for wire in op.wires)]))
    try:
        return _simulated_sparsely(gates, everything)
    except Unsupported as error:
        if len(everything) > MAX_KET_QUBITS:
            problem = f"{error} {ADVICE}"
            if "max_terms" in problem:
                problem = (
                    f"It is not sparse: on the way it has over {_MAX_TERMS:,} strings. If it ends "
                    "in a sparse state, pass that as target, as a dict or a SparseState. Otherwise "
                    "verify a smaller circuit."
                )
            raise InvalidValue(f"The circuit's own state cannot be the target. {problem}") from None
    tape = QuantumScript(gates, [qml.state()])
    try:
        [vector] = qml.execute([tape], qml.device("default.qubit", wires=everything))
    except qml.exceptions.DeviceError as error:
        raise InvalidValue(
            f"The circuit's own state cannot be the target. {error} {ADVICE}"
        ) from error
    n, ket = len(everything), Ket(everything, len(vector))
    places = np.flatnonzero(vector)
    frames = np.tile(np.eye(2, dtype=complex), (n, 1, 1))
    ket.apply(Load(tuple(everything), from_indices(places, n), np.asarray(vector)[places], frames))
    return ket, 0.0


def _simulated_sparsely(gates: list[Operator], wires: list[Hashable]) -> tuple[Ket, float]:
    ket, translator, slack = Ket(wires, _MAX_TERMS), Translator(), 0.0
    steps: list[Step] = []
    for op in gates:
        if isinstance(op, qml.Projector):
            steps.append(Gate(op.wires.labels, op.matrix() + 0j))
        else:
            translator.extend(steps, [op])
    for step in steps:
        if isinstance(step, Gate) and abs(np.linalg.det(step.matrix)) < 0.5:  # a projector
            ket.flush(step.wires)
            ket.multiply(step.wires, step.matrix)
            if not len(ket.amplitudes):
                raise InvalidValue(
                    "The circuit's postselection never succeeds: without noise, its flags never "
                    f"read those bits. {ADVICE}"
                )
            ket.amplitudes, slack = postselected(ket.amplitudes, slack)
        elif not isinstance(step, Noise):
            ket.apply(step)
        # Angles in single precision leave faint strings, which would double with every gate.
        kept, slack = pruned(ket.amplitudes, slack)
        ket.strings, ket.amplitudes = ket.strings[kept], ket.amplitudes[kept]
    return ket, slack


def _pure_part(ket: Ket, wires: Sequence[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """The strings and amplitudes of `wires`, which must be in a pure state."""
    support, rows = group_rows(ket.bits(wires))
    others = list(ket.columns)[len(wires) :]  # `_simulated` puts the measured wires first
    columns = group_rows(ket.bits(others))[1] if others else np.zeros(len(rows), int)
    amplitudes = ket.amplitudes / np.linalg.norm(ket.amplitudes)
    heaviest = columns == np.bincount(columns, np.abs(amplitudes) ** 2).argmax()
    part = np.zeros(len(support), complex)
    part[rows[heaviest]] = amplitudes[heaviest] / np.linalg.norm(amplitudes[heaviest])
    rest = np.zeros(columns.max() + 1, complex)
    np.add.at(rest, columns, part[rows].conj() * amplitudes)
    if 1 - np.linalg.norm(rest) ** 2 > _MAX_IMPURITY:
        raise InvalidValue(
            f"The circuit leaves the wires {quote(tuple(wires))} in a mixed state, entangled with "
            f"other wires or with a measurement's outcome, and a target must be pure. {ADVICE}"
        )
    return support, part


def _in_pauli_basis(ket: Ket, wires: Sequence[Hashable], slack: float) -> Target:
    """With every wire whose frame is not a Pauli basis written out in the computational one."""
    axes = nearest_basis(ket.frames_of(wires)).axes
    tilts = np.sort(np.abs(axes))[:, 1]
    try:
        ket.flush(wire for wire, tilt in zip(wires, tilts, strict=True) if tilt > TOLERANCE / 2)
    except Unsupported:
        raise InvalidValue(
            "The circuit's state is not sparse in a Pauli basis, and this device measures no other."
        ) from None
    return sparse_target(nearest_basis(ket.frames_of(wires)), *_pure_part(ket, wires), slack)
