"""Describes a circuit, so that a journal is resumed only on the state that it began with.

Names, wires and other discrete facts go into a digest. Real numbers stay beside it as floats,
because the journal compares those with a tolerance.
"""

import re
from collections.abc import Hashable, Mapping, Sequence
from hashlib import sha256
from numbers import Integral, Number
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy import sparse

from ..providers.base import Provider, device_transforms
from .capture import uncaptured, unrecorded
from .compiler import GENERIC_AXIS, measured_tape
from .gate_records import gate_record
from .recording import Preparation
from .rotations import Rotations, standard_gates

_MAX_NUMBERS = 2048  # kept one by one; more would swell a journal's first line
_PROJECTIONS = 32  # weighted sums that replace a longer list; a change will hardly keep them all
_MAX_DEPTH = 40  # deeper than operators nest, and within Python's recursion limit
_MAX_BRANCH_BITS = 10  # a condition's truth table is sampled beyond 1,024 rows
# Between them these bring out every kind of rotation gate, and so any noise that is tied to one.
_PROBE_AXES = (GENERIC_AXIS, (0.0, 1.0, 0.0), (0.0, 0.0, -1.0))


@uncaptured
def fingerprint(
    preparation: Preparation, wires: Sequence[Hashable], provider: Provider | None
) -> dict[str, Any]:
    """A JSON value. Every ideal simulator gives the same one."""
    with unrecorded():
        noise = provider.noise() if provider else {}
        settings = {name: value for name, value in noise.items() if value is not None}
        on_device = _describe_transforms(
            device_transforms(provider and provider.device), preparation, wires
        )
        return {
            "measured wires": [stable_repr(wire) for wire in wires],
            "gates": _describe(preparation.operations),
            "transforms and noise": _describe_transforms(preparation.pipeline, preparation, wires),
            "device": {
                "hardware": provider and provider.hardware(),
                "noise": _describe(settings) if settings else None,
                "transforms": on_device,
            },
        }


def same_gates(first: Sequence[Operator], second: Sequence[Operator]) -> bool:
    """Unlike `qml.equal`, this overlooks the random ids of measurements and ancillas."""
    return _describe(first) == _describe(second)


def _describe_transforms(
    pipeline: qml.CompilePipeline, preparation: Preparation, wires: Sequence[Hashable]
) -> Any:
    """What the transforms make of a few tapes, since their arguments may be opaque functions."""
    if not pipeline:
        return None
    rotate = Rotations(standard_gates)
    probes = [
        measured_tape([*gates, *rotate(np.tile(axis, (len(wires), 1)), wires)], wires, 2)
        for gates, axis in zip([preparation.operations, (), ()], _PROBE_AXES, strict=True)
    ]
    first, *again = (_describe(pipeline(probes)[0]) for _ in range(3))
    if all(other == first for other in again):
        return first
    # A random transform, such as twirling, can be known only by its name.
    return [getattr(step.tape_transform, "__name__", "") for step in pipeline]


def _describe(value: object) -> dict[str, Any]:
    description = _Description()
    description.add(value)
    numbers = np.concatenate([np.zeros(0), *description.numbers])
    numbers = np.nan_to_num(numbers, posinf=0.0, neginf=0.0)
    if len(numbers) > _MAX_NUMBERS:
        # Each number adds to one of a few sums, with a weight that depends on its place.
        places = np.arange(len(numbers))
        weights = 1 + (places * 0.6180339887498949) % 1
        numbers = np.bincount(places % _PROJECTIONS, numbers * weights)
    digest = sha256("\n".join(description.facts).encode(errors="backslashreplace")).hexdigest()
    return {"structure": digest[:32], "parameters": numbers.tolist()}


def stable_repr(value: object) -> str:
    """A repr that is the same in every process."""
    plain = value.item() if isinstance(value, np.generic) else value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(plain))


class _Description:
    """Walks operators and whatever they hold, leaving out ids that differ between processes."""

    def __init__(self) -> None:
        self.facts: list[str] = []
        self.numbers: list[np.ndarray] = []
        self._first_uses: dict[Hashable, int] = {}  # numbers that replace the random ids
        self._being_walked: set[int] = set()  # so that a value that holds itself is walked once

    def add(self, value: Any) -> None:
        if id(value) in self._being_walked or len(self._being_walked) > _MAX_DEPTH:
            return
        self._being_walked.add(id(value))
        self._add(value)
        self._being_walked.remove(id(value))

    def _add(self, value: Any) -> None:
        if value is None or isinstance(value, str | bytes | bool | Integral):
            self.facts.append(stable_repr(value))
        elif isinstance(value, Number | np.ndarray | np.generic):
            self._add_array(value)
        elif sparse.issparse(value):
            entries = sparse.coo_array(value)
            self.add([entries.shape, *entries.coords, entries.data])
        elif isinstance(value, qml.allocation.DynamicWire):
            self._add_by_first_use(value)
        elif isinstance(value, QuantumScript):
            self.add([value.operations, [measurement.wires for measurement in value.measurements]])
        elif isinstance(value, Operator):
            self._add_operator(value)
        elif isinstance(value, qml.ops.MeasurementValue):
            self._add_condition(value)
        elif isinstance(value, Mapping):
            self.add([[key, value[key]] for key in sorted(value, key=stable_repr)])
        elif isinstance(value, set | frozenset):
            self.add(sorted(value, key=stable_repr))
        elif isinstance(value, Sequence):
            self.facts.append(f"[{len(value)}")
            for item in value:
                self.add(item)
        elif hasattr(value, "__qualname__"):  # a function or a class
            self.facts.append(value.__qualname__)
        elif hasattr(value, "__dataclass_fields__"):
            self.add({name: getattr(value, name) for name in value.__dataclass_fields__})
        else:
            self.facts.append(stable_repr(value))

    def _add_array(self, value: Any) -> None:
        array = np.asarray(value)
        self.facts.append(str(array.shape))
        if array.dtype.kind not in "biufc":
            self.facts.append(stable_repr(str(array.tolist())))
            return
        self.numbers.append(array.real.astype(float).ravel())
        if array.ndim or array.imag:  # so that a real and a complex copy of an array agree
            self.numbers.append(array.imag.astype(float).ravel())

    def _add_operator(self, op: Operator) -> None:
        name, parameters, settings = gate_record(op)
        if "meas_uid" in settings:
            self._add_by_first_use(settings.pop("meas_uid"))
        self.facts.append(name)
        self.add(op.wires)
        for parameter in parameters:
            self.add(parameter if sparse.issparse(parameter) else qml.math.toarray(parameter))
        self.add(settings)
        self.add(getattr(op, "operands", None))

    def _add_condition(self, condition: qml.ops.MeasurementValue) -> None:
        """A condition is a function of earlier outcomes, known by its truth table."""
        count = len(condition.measurements)
        # PennyLane orders the measurements by their random ids, so put them in circuit order.
        places = [self._first_uses.get(m.meas_uid, -1) for m in condition.measurements]
        self.add(sorted(places))
        if count <= _MAX_BRANCH_BITS:
            outcomes = np.arange(2**count)[:, None] >> np.arange(count) & 1
        else:
            outcomes = np.random.default_rng(0).integers(2, size=(2**_MAX_BRANCH_BITS, count))
        outcomes = outcomes[:, np.argsort(np.argsort(places))]
        self.add(np.array([condition.processing_fn(*row) for row in outcomes.tolist()]))

    def _add_by_first_use(self, key: Hashable) -> None:
        self.facts.append(f"#{self._first_uses.setdefault(key, len(self._first_uses))}")
