"""Notices the transforms that act while a quantum function runs, and can skip them.

A target must leave out a transform such as `qml.add_noise`, or the noise would count as intended.
But a transformed function queues only the transform's output, and nothing marks those gates.
Following `__wrapped__` is not enough: the function may be called inside a plain one, or under
`qml.adjoint` or `qml.ctrl`. PennyLane has no hook for this. Every such function does hand its tape
to `Transform.__call__`, so that method is replaced for as long as the circuit runs.

Other threads are safe. The replacement passes their calls straight on, and it is made under
PennyLane's recording lock, so that two threads never replace the method at once.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import get_ident
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from .capture import unrecorded

# These add no error, and say which wires hold the state. A target has to follow them.
_MOVING_WIRES = (
    qml.map_wires,
    qml.transforms.transpile,
    qml.defer_measurements,
    qml.transforms.resolve_dynamic_wires,
)


@dataclass
class AppliedTransforms:
    """The transforms that acted while a function ran, except those that only move wires."""

    names: list[str] = field(default_factory=list)
    first_gates: tuple[Operator, ...] = ()  # those that the first of them was given
    is_routed_after: bool = False  # by `transpile`, which may route otherwise without them


@contextmanager
def watching_transforms(skip: bool = False) -> Iterator[AppliedTransforms]:
    """Note each transform of a tape in this thread. With `skip`, the tape passes unchanged."""
    seen, thread, is_inside = AppliedTransforms(), get_ident(), False

    def call(transform: Transform, *args: Any, **kwargs: Any) -> Any:
        nonlocal is_inside
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if is_inside or get_ident() != thread or not _rewrites_circuit(transform, args, caller):
            return original(transform, *args, **kwargs)
        if any(transform is moving for moving in _MOVING_WIRES):
            seen.is_routed_after |= transform is qml.transforms.transpile and bool(seen.names)
        else:
            if not seen.names:
                seen.first_gates = tuple(args[0].operations)  # some transforms empty the tape
            seen.names.append(transform_name(transform))
            if skip:
                return [args[0]], lambda results: results[0]
        is_inside = True  # a transform may be built of others
        try:
            return original(transform, *args, **kwargs)
        finally:
            is_inside = False

    with unrecorded():
        original = Transform.__call__
        Transform.__call__ = call
        try:
            yield seen
        finally:
            Transform.__call__ = original


def transform_name(transform: Any) -> str:
    return getattr(transform.tape_transform, "__name__", None) or transform.pass_name or "unnamed"


def _rewrites_circuit(transform: Transform, args: tuple, caller: str) -> bool:
    """PennyLane and its devices also transform tapes for their own ends, as to find a matrix."""
    if not args or not isinstance(args[0], QuantumScript) or transform.is_informative:
        return False
    return caller == Transform.__module__ or not caller.startswith("pennylane")
