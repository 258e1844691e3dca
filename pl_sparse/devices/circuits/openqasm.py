"""Writes tapes as OpenQASM 2, with the gates of the standard qelib1.inc.

`qml.to_openqasm` will not do. It uses gates that strict readers lack, such as `gphase` and `crx`,
and it numbers the measured qubits by first use.
"""

from collections.abc import Hashable, Mapping, Sequence
from operator import is_

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import decompose, device_resolve_dynamic_wires
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...core.checks import quote
from ...core.errors import InvalidValue
from .capture import uncaptured, unrecorded

_GATES = {
    **{"PauliX": "x", "PauliY": "y", "PauliZ": "z", "Hadamard": "h", "S": "s", "T": "t"},
    **{"Adjoint(S)": "sdg", "Adjoint(T)": "tdg", "RX": "rx", "RY": "ry", "RZ": "rz"},
    **{"PhaseShift": "u1", "CNOT": "cx", "CZ": "cz", "Toffoli": "ccx"},
}
_WITHOUT_EFFECT = {"Barrier", "GlobalPhase", "Identity", "Snapshot", "WireCut"}
_DYNAMIC = (qml.ops.MidMeasure, qml.allocation.Allocate, qml.allocation.Deallocate)


class QasmWriter:
    """The tapes of a run differ only in their last gates, so the rest is translated once."""

    def __init__(self) -> None:
        self._gates: Sequence[Operator] = ()
        self._wires: list[Hashable] = []
        self._body = ("", 0)  # the text of `_gates`, and the qubits that it needs

    @uncaptured
    def __call__(self, gates: Sequence[Operator], wires: list[Hashable]) -> str:
        """`wires[i]` is qubit i, and is measured into bit i. Any other wires come after them."""
        qubits = {wire: qubit for qubit, wire in enumerate(wires)}
        cut = len(gates)
        while cut and _is_plain(gates[cut - 1], qubits):
            cut -= 1
        is_known = wires == self._wires and cut == len(self._gates)
        if not (is_known and all(map(is_, gates, self._gates))):
            with unrecorded():
                self._body = _translated(gates[:cut], wires)
            self._gates, self._wires = gates[:cut], wires
        body, width = self._body
        return "".join(
            [
                f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{width}];\ncreg c[{len(wires)}];\n',
                body,
                *(_line(gate, qubits) for gate in gates[cut:]),
                *(f"measure q[{qubit}] -> c[{qubit}];\n" for qubit in range(len(wires))),
            ]
        )


def _is_plain(gate: Operator, qubits: Mapping[Hashable, int]) -> bool:
    return gate.name in _GATES and len(gate.wires) == 1 and gate.wires[0] in qubits


def _translated(gates: Sequence[Operator], wires: list[Hashable]) -> tuple[str, int]:
    # The rotations will use every measured wire again. So none may serve as an ancilla, or go on
    # holding the outcome of a deferred measurement.
    tape = _decomposed(QuantumScript([*gates, *(qml.Identity([wire]) for wire in wires)]))
    [tape], _ = device_resolve_dynamic_wires(tape, None, allow_resets=False)
    if any(isinstance(gate, qml.ops.MidMeasure) for gate in tape.operations):
        tape = _deferred(tape, wires)
        wires = list(range(len(wires)))
    gates = [gate for gate in tape.operations if gate.name not in _WITHOUT_EFFECT]
    qubits = _numbered(wires, gates)
    return "".join(_line(gate, qubits) for gate in gates), len(qubits)


def _numbered(wires: list[Hashable], gates: Sequence[Operator]) -> dict[Hashable, int]:
    labels = dict.fromkeys([*wires, *(wire for gate in gates for wire in gate.wires)])
    return {wire: qubit for qubit, wire in enumerate(labels)}


def _decomposed(tape: QuantumScript) -> QuantumScript:
    def is_final(gate: Operator) -> bool:
        is_dynamic = isinstance(gate, _DYNAMIC)
        return is_dynamic or gate.name in _GATES or gate.name in _WITHOUT_EFFECT

    targets = {*_GATES, "GlobalPhase", "Identity", "MidMeasure"}
    options = {"skip_initial_state_prep": False, "target_gates": targets, "name": "OpenQASM 2"}
    return decompose(tape, is_final, **options)[0][0]


def _deferred(tape: QuantumScript, wires: list[Hashable]) -> QuantumScript:
    """The same state on wires 0, 1, ..., with a spare qubit for each mid-circuit measurement."""
    for gate in tape.operations:
        if isinstance(gate, qml.ops.MidMeasure) and gate.postselect is not None:
            raise InvalidValue(
                f"OpenQASM 2 cannot postselect, as the measurement of wire {quote(gate.wires[0])} "
                "does. Remove that measurement, and give ps.verify the flag with postselect=."
            )
    [tape], _ = qml.map_wires(tape, _numbered(wires, tape.operations))
    [tape], _ = qml.defer_measurements(tape)
    return _decomposed(tape)


def _line(gate: Operator, qubits: Mapping[Hashable, int]) -> str:
    if gate.name not in _GATES:
        raise InvalidValue(f"OpenQASM 2 has no gate for {quote(gate)}. Write it with other gates.")
    angles = "".join(f"({_number(gate, angle)})" for angle in gate.parameters)
    operands = ",".join(f"q[{qubits[wire]}]" for wire in gate.wires)
    return f"{_GATES[gate.name]}{angles} {operands};\n"


def _number(gate: Operator, angle: object) -> str:
    """Every digit, with the decimal point that the grammar demands."""
    value = np.asarray(qml.math.toarray(angle))
    if value.size != 1 or not np.isfinite(value).all() or np.iscomplex(value).any():
        raise InvalidValue(f"The angle of {quote(gate)} must be one finite, real number.")
    return np.format_float_positional(float(value.real.item()), trim="0")
