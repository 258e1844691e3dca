"""From a Qiskit circuit to PennyLane's operators. Qubit i of the circuit becomes wire i."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import MeasurementValue
from pennylane.tape import QuantumScript, make_qscript
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, Delay, ForLoopOp, Measure

from ....core.arrays import finite_array
from ....core.checks import quote
from ....core.errors import InvalidType, InvalidValue, SparseError, warn
from ....readers.sources import MAX_QUBITS
from .flattening import Condition, Instruction, flattened, is_gate


def converted(
    circuit: QuantumCircuit, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> QuantumScript:
    """The gates that prepare the state. `args` and `kwargs` give the parameters their values."""
    if circuit.num_qubits > MAX_QUBITS:
        raise InvalidValue(
            f"The circuit has {circuit.num_qubits:,} qubits, and the limit is {MAX_QUBITS:,}."
        )
    instructions = flattened(_with_parameters(circuit, args, kwargs))
    if any(isinstance(item.operation, Delay) for item in instructions):
        warn("PennyLane has no delay, so the circuit's delays are left out.")
    gates = _plain_gates(instructions, circuit.num_qubits)
    return make_qscript(_queue)(instructions, gates)


def _with_parameters(
    circuit: QuantumCircuit, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> QuantumCircuit:
    """`args` follow the order of `circuit.parameters`, and a name may stand for a whole vector."""
    counters = set(_loop_variables(circuit))
    free = {p.name: p for p in circuit.parameters if p not in counters}
    names = list(free)
    listed = [value for arg in args for value in _numbers("args", arg).ravel()]
    values = dict(zip(names, listed, strict=False))
    for name, given in kwargs.items():
        numbers = _numbers(f"kwargs[{quote(name)}]", given)
        places = [f"{name}[{i}]" for i in range(numbers.size)] if numbers.ndim else [str(name)]
        if set(places).isdisjoint(names) or not set(places).isdisjoint(values):
            raise InvalidValue(
                f"kwargs names {quote(name)}, but the parameters that lack a value are "
                f"{quote([other for other in names if other not in values])}."
            )
        values |= dict(zip(places, numbers.ravel(), strict=True))
    if len(listed) > len(names):
        raise InvalidValue(
            f"args holds {len(listed)} numbers, but the circuit's parameters are {quote(names)}."
        )
    if unbound := [name for name in names if name not in values]:
        raise InvalidValue(
            f"The circuit's parameters {quote(unbound)} have no value. Bind them with Qiskit's "
            "assign_parameters or, unless the circuit is a target, pass args or kwargs."
        )
    return circuit.assign_parameters({free[x]: values[x] for x in names}) if names else circuit


def _loop_variables(circuit: QuantumCircuit) -> Iterator[Any]:
    """Qiskit lists these among a circuit's parameters."""
    for item in circuit.data if circuit.num_parameters else ():
        if isinstance(item.operation, ForLoopOp):
            yield item.operation.params[1]
        for block in getattr(item.operation, "blocks", ()):
            yield from _loop_variables(block)


def _numbers(name: str, value: object) -> np.ndarray:
    if isinstance(value, Mapping):
        raise InvalidType(f"{name} must hold numbers. Pass a dict of parameters as kwargs.")
    return finite_array(name, qml.math.unwrap([value])[0], float)


def _plain_gates(instructions: list[Instruction], width: int) -> list[Operator]:
    """One operator for each gate among the instructions, from PennyLane's converter."""
    plain = QuantumCircuit(width)
    for item in instructions:
        if is_gate(item.operation):
            angles = [float(angle) for angle in item.operation.params]
            plain.append(item.operation.base_class(*angles), item.qubits, copy=False)
    gates = make_qscript(qml.from_qiskit(plain))().operations
    if len(gates) != len(plain):
        raise SparseError(
            f"pennylane-qiskit made {len(gates)} operators of {len(plain)} gates. Install a "
            'release that was tried: pip install "pl-sparse[qiskit]".'
        )
    return gates


def _queue(instructions: list[Instruction], gates: list[Operator]) -> None:
    outcomes: dict[int, MeasurementValue] = {}
    remaining = iter(gates)
    for operation, qubits, bits, conditions in instructions:
        if is_gate(operation):
            _queue_if(next(remaining), [_holds(each, outcomes) for each in conditions])
        elif isinstance(operation, Barrier):
            qml.Barrier(qubits)
        elif not isinstance(operation, Delay):
            if conditions:
                raise InvalidValue(
                    f"The circuit has a {operation.name} of qubit {qubits[0]} under a condition, "
                    "which PennyLane cannot run. Move it out of the if."
                )
            outcome = qml.measure(qubits[0], reset=not isinstance(operation, Measure))
            outcomes |= dict.fromkeys(bits, outcome)


def _queue_if(gate: Operator, conditions: list[MeasurementValue | bool]) -> None:
    if any(condition is False for condition in conditions):
        return
    if undecided := [condition for condition in conditions if condition is not True]:
        qml.ops.Conditional(reduce(and_, undecided), gate)
    else:
        qml.apply(gate)


def _holds(condition: Condition, outcomes: dict[int, MeasurementValue]) -> MeasurementValue | bool:
    """A bool if no measurement is involved: a bit that was never written is 0."""
    number: Any = sum(
        2**place * outcomes[bit] for place, bit in enumerate(condition.bits) if bit in outcomes
    )
    return number == condition.value if condition.is_equal else number != condition.value
