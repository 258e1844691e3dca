"""Reads the user's circuit, whatever its form, into the gates that prepare the state."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...core.checks import of_type, quote
from ...core.errors import InvalidType, InvalidValue
from ...core.states.state import checked_wires
from .capture import uncaptured, unrecorded
from .correction_gates import has_correction
from .function_transforms import AppliedTransforms, watching_transforms
from .imported import is_imported
from .imported.limits import optional_module
from .imported.qasm import parsed

Labels = tuple[Hashable, ...]

_MAX_WIRES = 1_000_000  # past any device; it stops an endless iterable


@dataclass(frozen=True)
class Preparation:
    """The gates before a QNode's transforms, and what else the QNode brought with it.

    A transform of the quantum function itself has already acted on `operations`. It is listed in
    `transformed`, and `call` runs that function again.
    """

    operations: tuple[Operator, ...]
    wires: Labels
    pipeline: qml.CompilePipeline = field(default_factory=qml.CompilePipeline)
    device: Any = None
    shots: int | None = None  # never used, but the user is told so
    mcm_method: str | None = None
    postselect_mode: str | None = None
    transformed: AppliedTransforms = field(default_factory=AppliedTransforms)
    call: Callable[[], object] | None = None
    has_correction: bool = False  # whether some gates are those of an earlier result's correction

    @property
    def is_dynamic(self) -> bool:
        """Whether a device may need spare wires, to defer a measurement or to lend an ancilla."""
        kinds = (qml.ops.MidMeasure, qml.allocation.Allocate)
        return any(isinstance(op, kinds) for op in self.operations)

    @property
    def postselects(self) -> bool:
        return any(getattr(op, "postselect", None) is not None for op in self.operations)

    @property
    def measured_last(self) -> set[Hashable]:
        """The wires that end in a mid-circuit measurement whose outcome nothing uses."""
        last: dict[Hashable, Operator] = {}
        used = set()
        for op in self.operations:
            if isinstance(op, qml.ops.Conditional):
                used |= {measurement.meas_uid for measurement in op.meas_val.measurements}
            if not isinstance(op, qml.Barrier | qml.GlobalPhase | qml.Identity | qml.Snapshot):
                last |= dict.fromkeys(op.wires, op)
        return {
            wire
            for wire, op in last.items()
            if isinstance(op, qml.ops.MidMeasure)
            and not (op.reset or op.postselect is not None or op.meas_uid in used)
        }


@uncaptured
def read_circuit(circuit: object, args: Any, kwargs: Any) -> Preparation:
    """Call or unpack `circuit` once. Its terminal measurements are dropped."""
    advice = "For a single argument, write args=(value,)."
    of_type("args", args, tuple | list, "a tuple of the circuit's arguments", advice)
    kwargs = of_type("kwargs", {} if kwargs is None else kwargs, Mapping, "a dict")
    if isinstance(circuit, partial):  # a QNode inside it would be executed instead of recorded
        return read_circuit(circuit.func, (*circuit.args, *args), {**circuit.keywords, **kwargs})
    if type(circuit).__module__.startswith("jax") and hasattr(circuit, "__wrapped__"):
        return read_circuit(circuit.__wrapped__, args, kwargs)  # jax.jit would run it, unrecorded
    if type(circuit).__name__ == "QJIT" and hasattr(circuit, "original_function"):
        return _from_qjit(circuit.original_function, args, kwargs)
    if isinstance(circuit, qml.QNode):
        return _from_qnode(circuit, args, kwargs)
    if isinstance(circuit, QuantumScript | Operator):
        if args or kwargs:
            raise InvalidValue(
                "args and kwargs go with a quantum function or a QNode, but the circuit is a "
                f"{type(circuit).__name__}, which takes none."
            )
        is_tape = isinstance(circuit, QuantumScript)
        return Preparation(*_gates_and_wires(circuit if is_tape else QuantumScript([circuit])))
    if is_imported(circuit):
        return _from_imported(circuit, args, kwargs)
    if callable(circuit):
        return _from_function(circuit, args, kwargs)
    advice = "Pass the function itself, without calling it."
    if isinstance(circuit, str | bytes | PathLike):
        advice = "For an OpenQASM file, pass its text: pathlib.Path(name).read_text()."
    raise InvalidType(
        "circuit must be a quantum function, a tape, an operator or a QNode, or else a Qiskit "
        f"circuit or OpenQASM text, but got {quote(circuit)}. {advice}"
    )


def read_wires(wires: object) -> Labels:
    """The user's `wires` as a tuple of distinct labels."""
    if isinstance(wires, np.ndarray):
        wires = wires.tolist()
    if isinstance(wires, str):
        return (wires,)
    if isinstance(wires, Integral):
        raise InvalidType(
            f"wires={quote(wires)} could be a label or a count. Write wires=[{quote(wires)}] for "
            f"that one wire, or wires=range({quote(wires)}) for the first so many."
        )
    if not isinstance(wires, Iterable) or isinstance(wires, set | frozenset):
        order = " A set has no order." if isinstance(wires, Set) else ""
        raise InvalidType(f"wires must be a list of wire labels, but got {quote(wires)}.{order}")
    labels = [w.item() if isinstance(w, np.generic) else w for w in islice(wires, _MAX_WIRES + 1)]
    if len(labels) > _MAX_WIRES:
        raise InvalidValue(f"wires may hold at most {_MAX_WIRES:,} labels.")
    return checked_wires(labels)


def static_wires(tape: QuantumScript) -> list[Hashable]:
    """The tape's wires, without ancillas that the device allocates."""
    return [wire for wire in tape.wires if not isinstance(wire, qml.allocation.DynamicWire)]


def _from_qnode(qnode: qml.QNode, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Preparation:
    if qnode.compile_pipeline.is_informative:
        raise InvalidValue(
            "The QNode has a transform that reports on the circuit instead of running it. "
            "Pass the QNode without that transform."
        )
    # The transforms come later, so that they also see the rotations and the measurement.
    return replace(
        _from_function(qnode.func, args, kwargs),
        pipeline=qnode.compile_pipeline,
        device=qnode.device,
        shots=qnode.shots.total_shots if qnode.shots != qnode.device.shots else None,
        mcm_method=qnode.execute_kwargs.get("mcm_method"),
        postselect_mode=qnode.execute_kwargs.get("postselect_mode"),
    )


def _from_qjit(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Preparation:
    """Calling what `qml.qjit` made would run it on its device, so only a QNode in it will do."""
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    if not isinstance(inner, qml.QNode):
        raise InvalidValue(
            f"Under qml.qjit the circuit must be a QNode, but it is {quote(function)}. Pass the "
            "QNode or the quantum function itself."
        )
    try:
        return read_circuit(function, args, kwargs)
    except Exception as error:
        if not type(error).__module__.startswith("catalyst"):
            raise
        raise InvalidValue(
            f"The circuit is recorded without qml.qjit, and that fails: {error} Use PennyLane's "
            "own functions, such as qml.measure and qml.cond, in place of Catalyst's."
        ) from error


def _from_imported(source: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Preparation:
    """All of the circuit's qubits are its wires, the idle ones too."""
    optional_module("pennylane_qiskit", "Reading a Qiskit circuit or OpenQASM")
    from .imported.conversion import converted

    circuit = parsed(source) if isinstance(source, str) else source
    gates, _ = _gates_and_wires(converted(circuit, args, kwargs))
    return Preparation(gates, tuple(range(circuit.num_qubits)))


def _from_function(
    function: Callable, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> Preparation:
    return replace(_record(function, args, kwargs), call=partial(function, *args, **kwargs))


def without_transforms(call: Callable[[], object]) -> Preparation:
    """Record a quantum function with its transforms skipped."""
    return _record(call, (), {}, skip_transforms=True)


def _record(
    function: Callable,
    args: Sequence[Any],
    kwargs: Mapping[str, Any],
    skip_transforms: bool = False,
) -> Preparation:
    try:
        inspect.signature(function, follow_wrapped=False).bind(*args, **kwargs)
    except TypeError as error:
        raise InvalidType(
            f"The circuit cannot be called with args={quote(args)} and kwargs={quote(kwargs)}: "
            f"{error}. Pass its arguments as args=(...) and kwargs={{...}}."
        ) from None
    except ValueError:
        pass  # a callable that has no signature to check
    with watching_transforms(skip_transforms) as seen, qml.queuing.AnnotatedQueue() as queue:
        returned = function(*args, **kwargs)
    if not queue and returned is not None and not _is_empty_or_measurement(returned):
        # Carrying on would certify |0...0> in place of the state that was meant.
        raise InvalidValue(
            f"The circuit applied no gates, and returned {quote(returned)}. If it calls a QNode "
            "or builds a tape, pass that QNode or tape itself."
        )
    gates, wires = _gates_and_wires(QuantumScript.from_queue(queue))
    return Preparation(gates, wires, transformed=seen, has_correction=has_correction(queue))


def _is_empty_or_measurement(value: object) -> bool:
    return isinstance(value, MeasurementProcess) or (isinstance(value, list | tuple) and not value)


def _gates_and_wires(tape: QuantumScript) -> tuple[tuple[Operator, ...], Labels]:
    wires: list[Any] = static_wires(tape)
    if all(isinstance(wire, Integral) for wire in wires):
        wires = sorted(map(int, wires))
    gates = QuantumScript(tape.operations)
    if gates.batch_size is not None:
        raise InvalidValue(
            f"The circuit is broadcast over {gates.batch_size} sets of parameters, so it prepares "
            "several states. Pass one set of parameters at a time."
        )
    with unrecorded():
        [gates], _ = qml.transforms.convert_to_numpy_parameters(gates)
    for op in gates.operations:
        for value in map(np.asarray, op.data):
            if value.dtype.kind in "fc" and not np.isfinite(value).all():
                raise InvalidValue(f"Gate parameters must be finite, but got {quote(op)}.")
    return tuple(gates.operations), tuple(wires)
