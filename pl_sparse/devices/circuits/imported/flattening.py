"""Writes a Qiskit circuit out as a list of plain gates, measurements and resets.

PennyLane's converter is right for the plain gates. It skips resets and composite gates with a
warning, ignores open controls, and reads a matrix in the wrong order of qubits. So every other gate
is replaced by Qiskit's own definition of it first.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import (
    Barrier,
    BoxOp,
    ClassicalRegister,
    Clbit,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    IfElseOp,
    Measure,
    Reset,
)
from qiskit.circuit.library import GlobalPhaseGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError

from ....core.checks import quote
from ....core.errors import InvalidValue
from .limits import MAX_GATES, MAX_NESTING, too_many_gates

_PLAIN_NAMES = (
    "id x y z h s sdg t tdg sx sxdg rx ry rz p u u1 u2 u3 cx cy cz ch cp crx cry crz swap iswap "
    "rxx ryy rzz ccx ccz cswap"
)
# By name and class: an open control changes only the name, and a user's gate may take any name.
_PLAIN = {name: get_standard_gate_name_mapping()[name].base_class for name in _PLAIN_NAMES.split()}
_GATES_PER_NUMBER = 8  # about what a matrix or a state vector takes, once it is written out


class Condition(NamedTuple):
    """Whether the `bits`, with the first as the least significant, are to equal `value`."""

    bits: tuple[int, ...]
    value: int
    is_equal: bool


class Instruction(NamedTuple):
    operation: Any
    qubits: tuple[int, ...]
    bits: tuple[int, ...]
    conditions: tuple[Condition, ...]


def flattened(circuit: QuantumCircuit) -> list[Instruction]:
    """The instructions that prepare the state: all but the final measurements and barriers."""
    whole = Instruction(
        None, tuple(range(circuit.num_qubits)), tuple(range(circuit.num_clbits)), ()
    )
    return _without_idle_steps(list(_Flattener().inside(circuit, whole, 0)))


class _Flattener:
    def __init__(self) -> None:
        self._visited = 0

    def inside(self, body: QuantumCircuit, outer: Instruction, depth: int) -> Iterator[Instruction]:
        """The instructions of `body`, on the qubits and bits of `outer`."""
        if depth > MAX_NESTING:
            raise InvalidValue(f"The circuit's gates and blocks nest more than {MAX_NESTING} deep.")
        qubit_at = dict(zip(body.qubits, outer.qubits, strict=True))
        bit_at = dict(zip(body.clbits, outer.bits, strict=True))
        for item in body.data:
            self._count(1)
            qubits = tuple(qubit_at[qubit] for qubit in item.qubits)
            bits = tuple(bit_at[bit] for bit in item.clbits)
            inner = Instruction(item.operation, qubits, bits, outer.conditions)
            if _is_plain(inner.operation):
                yield inner
            else:
                for part, conditions in self._parts(inner.operation, bit_at):
                    place = inner._replace(conditions=outer.conditions + conditions)
                    yield from self.inside(part, place, depth + 1)

    def _parts(
        self, operation: Any, bit_at: dict[Clbit, int]
    ) -> Iterator[tuple[QuantumCircuit, tuple[Condition, ...]]]:
        """The circuits that stand for an operation, each with the conditions that it adds."""
        if isinstance(operation, IfElseOp):
            bits, value = _compared_bits(operation.condition, bit_at)
            for block, is_equal in zip(operation.blocks, (True, False), strict=False):
                yield block, (Condition(bits, value, is_equal),)
        elif isinstance(operation, ForLoopOp):
            values, variable, body = operation.params
            self._count(len(values[: MAX_GATES + 1]))
            uses_variable = variable is not None and variable in body.parameters
            for value in values:
                yield body.assign_parameters({variable: value}) if uses_variable else body, ()
        elif isinstance(operation, BoxOp):
            yield operation.body, ()
        elif isinstance(operation, ControlFlowOp):
            raise _unconvertible(operation, "Use if_test, or a loop of fixed length.")
        elif not isinstance(operation, GlobalPhaseGate):
            yield _definition(operation), ()

    def _count(self, instructions: int) -> None:
        self._visited += instructions
        if self._visited > MAX_GATES:
            raise too_many_gates()


def is_gate(operation: Any) -> bool:
    return getattr(operation, "base_class", None) is _PLAIN.get(operation.name, False)


def _is_plain(operation: Any) -> bool:
    return is_gate(operation) or isinstance(operation, Measure | Reset | Barrier | Delay)


def _definition(operation: Any) -> QuantumCircuit:
    if _GATES_PER_NUMBER * sum(map(np.size, getattr(operation, "params", ()))) > MAX_GATES:
        raise too_many_gates()
    try:
        if (definition := getattr(operation, "definition", None)) is not None:
            return definition
        if operation.name in _PLAIN:  # the transpiler would take it for the gate of that name
            raise QiskitError("It has no definition.")
        # Cliffords, permutations and the like leave their gates to the transpiler.
        alone = QuantumCircuit(operation.num_qubits, operation.num_clbits)
        alone.append(operation, alone.qubits, alone.clbits)
        gates = transpile(
            alone,
            basis_gates=list(_PLAIN),
            optimization_level=0,
            seed_transpiler=0,
            qubits_initially_zero=False,
        )
    except QiskitError as error:
        raise _unconvertible(operation, "Remove it, or define it by standard gates.") from error
    except (ArithmeticError, ValueError) as error:  # OpenQASM 2 works out a gate's angles only now
        raise _unconvertible(operation, f"Its definition fails: {error}.") from error
    if not all(is_gate(item.operation) for item in gates.data):
        raise _unconvertible(operation, "Remove it, or define it by standard gates.")
    return gates


def _compared_bits(condition: Any, bit_at: dict[Clbit, int]) -> tuple[tuple[int, ...], int]:
    if not isinstance(condition, tuple):
        raise InvalidValue(
            "A condition must compare one bit or one register with a number, as in "
            f"if_test((bit, 1)), but the circuit has {quote(condition)}."
        )
    tested, value = condition
    bits = tested if isinstance(tested, ClassicalRegister) else [tested]
    return tuple(bit_at[bit] for bit in bits), int(value)


def _unconvertible(operation: Any, advice: str) -> InvalidValue:
    return InvalidValue(
        f"The circuit has the instruction {quote(operation.name)}, which cannot be converted to "
        f"PennyLane. {advice}"
    )


def _without_idle_steps(instructions: Sequence[Instruction]) -> list[Instruction]:
    """Drops measurements and barriers that nothing follows, and resets that nothing precedes."""
    needed: list[Instruction] = []
    busy, read = set[int](), set[int]()
    for item in reversed(instructions):
        is_final = busy.isdisjoint(item.qubits) and read.isdisjoint(item.bits)
        if is_final and isinstance(item.operation, Measure | Barrier):
            continue
        needed.append(item)
        if not isinstance(item.operation, Barrier | Delay):
            busy.update(item.qubits)
        read.difference_update(item.bits)
        read.update(bit for condition in item.conditions for bit in condition.bits)
    result, used = [], set[int]()
    for item in reversed(needed):
        if isinstance(item.operation, Barrier):  # on an idle qubit it would only add a wire
            result.append(item._replace(qubits=tuple(q for q in item.qubits if q in busy)))
        elif not (isinstance(item.operation, Reset) and used.isdisjoint(item.qubits)):
            result.append(item)
            used.update(item.qubits)
    return result
