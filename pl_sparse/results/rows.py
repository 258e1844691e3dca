"""A result as one flat row of plain values, for a table."""

from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from ..core.intervals import Interval

Row: TypeAlias = dict[str, bool | int | float | str | None]

_STATE = ("method", "certified", "error_bound", "epsilon", "fidelity", "leakage")
_COLUMNS = {
    "state": _STATE,
    "fit": _STATE,
    "sparsity": ("verdict", *_STATE),
    "entries": ("certified", "error_bound", "epsilon"),
    "verification": (
        "fidelity",
        "leakage",
        "entangled",
        "entanglement_threshold",
        "passed",
        "uncorrected",
        "phase_loss",
        "acceptance",
        "precision",
    ),
}
_INTERVALS = ("fidelity", "leakage", "uncorrected", "acceptance")


def as_row(result: Any) -> Row:
    """Every result of one kind has the same keys, so that their rows make a table."""
    row: Row = {"qubits": len(result._wires)}
    for name in _COLUMNS[result._kind]:
        value = getattr(result, name)
        row |= _interval_cells(name, value) if name in _INTERVALS else {name: value}
    row |= {"delta": result.delta, **asdict(result.cost)}
    row |= {"tasks": result.tasks, "price": result.price, "reason": result.reason}
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in row.items()}


def _interval_cells(name: str, interval: Interval | None) -> Row:
    low, best, high = interval or (None, None, None)
    return {name: best, f"{name}_low": low, f"{name}_high": high}
