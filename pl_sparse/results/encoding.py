"""From a result to its versioned document. docs/reference/file-formats.md is the specification.

The result classes call this module, so it knows them only by their `_kind`.
"""

from collections.abc import Hashable, Iterable
from math import isfinite
from typing import Any

import numpy as np

from ..core.bits import bitstring
from ..core.checks import quote
from ..core.documents import (
    Document,
    complex_document,
    state_document,
)
from ..core.errors import InvalidValue

FORMAT = "pl-sparse result"
VERSION = 3  # a result from an older file does not say what it assumes, and keeps its version
_MAX_LABEL_DEPTH = 16  # of nested tuples; keeps a damaged file from the recursion limit


def to_document(result: Any, wires: list[Any]) -> Document:
    oldest = 2 if result._kind == "verification" else 1
    document = {
        "format": FORMAT,
        "version": VERSION if result._assumed else oldest,
        "kind": result._kind,
        "delta": float(result.delta),
        "reason": result.reason,
        "cost": {name: int(count) for name, count in vars(result.cost).items()},
        "wires": wires,
    }
    if result._assumed:
        document["assumes"] = result._assumed._asdict()
    if result.tasks is not None:
        document["tasks"] = int(result.tasks)
    if result.price is not None:
        document["price"] = float(result.price)
    if result._kind == "verification":
        return document | _verification_document(result)
    document |= {"error_bound": _from_number(result.error_bound), "epsilon": float(result.epsilon)}
    if result._kind == "entries":
        return document | {
            "basis": complex_document(result.basis.unitaries),
            "entries": result.entries,
            "values": complex_document(result.values),
        }
    if result._kind == "sparsity":
        document["verdict"] = result.verdict
    if result._kind == "fit":
        document["undetermined"] = result.undetermined
    return document | {
        "method": result.method,
        "leakage": [_from_number(x) for x in result.leakage],
        "fidelity": [_from_number(x) for x in result.fidelity],
        "history": [[int(shots), _from_number(bound)] for shots, bound in result.history],
        **state_document(result.state),
    }


def _verification_document(result: Any) -> Document:
    target, turned = result.ket, result._turned
    optional: Document = {} if result.phase_loss is None else {"phase_loss": result.phase_loss}
    if result.acceptance is not None:
        optional["acceptance"] = [float(x) for x in result.acceptance]
    if result._at_least is not None:
        optional["at_least"] = result._at_least
    if turned:
        optional |= {"up_to": turned.up_to, "correction": complex_document(turned.unitaries)}
        optional["uncorrected"] = [float(x) for x in turned.uncorrected]
    return optional | {
        "fidelity": [float(x) for x in result.fidelity],
        "leakage": [float(x) for x in result.leakage],
        "entanglement_threshold": float(result.entanglement_threshold),
        "precision": result.precision,
        "basis": complex_document(target.basis.unitaries),
        "support": [bitstring(row) for row in target.support],
        "amplitudes": complex_document(target.amplitudes),
        "slack": float(target.slack),
        "populations": None if result.populations is None else result.populations.tolist(),
        "flips": None if result.flips is None else result.flips.tolist(),
    }


def _from_number(value: float) -> float | str:
    """JSON has no numbers for infinity and NaN."""
    return float(value) if isfinite(value) else str(float(value))


def storable_labels(wires: Iterable[Hashable]) -> tuple[list[Any], list[Hashable]]:
    """The labels as JSON values, and those among them that had to become text."""
    labels, replaced, taken = [], [], set(wires)
    for wire in wires:
        try:
            labels.append(storable_label(wire))
        except InvalidValue:
            text = quote(wire)
            while text in taken:
                text += "'"
            taken.add(text)
            labels.append(text)
            replaced.append(wire)
    return labels, replaced


def storable_label(value: object, depth: int = 0) -> Any:
    """A wire label that JSON keeps. It writes tuples as lists, so lists are read as tuples."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple | list) and depth < _MAX_LABEL_DEPTH:
        return tuple(storable_label(item, depth + 1) for item in value)
    if (
        value is None
        or isinstance(value, str)
        or (isinstance(value, int) and value.bit_length() <= 1024)
        or (isinstance(value, float) and isfinite(value))
    ):
        return value
    raise InvalidValue(f"{quote(value)} is not a wire label.")
