"""The output of `qml.classical_shadow`: a bit and a recipe for each shot and qubit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...core.bits import row_keys
from ...core.errors import InvalidValue
from ..sources import is_a

MAX_SHADOW_BITS = 20_000_000  # shots times qubits; the axes of each take 24 bytes
MAX_SHADOW_SHOTS = 1_000_000  # nearly each may be a record, which costs about a kilobyte


def shadow_of(records: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The (shots, n) bits and recipes. None if `records` is no shadow, or list of shadows."""
    if isinstance(records, list | tuple) and records and all(map(_is_shadow, records)):
        parts = [checked_shadow(*_arrays(part)) for part in records]
        if len({bits.shape[1] for bits, _ in parts}) > 1:
            raise InvalidValue("The shadows differ in their numbers of qubits. Pass one state's.")
        return checked_shadow(*map(np.vstack, zip(*parts, strict=True)))
    return checked_shadow(*_arrays(records)) if _is_shadow(records) else None


def by_recipe(
    bits: np.ndarray, recipes: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each recipe's axes, distinct outcomes and counts, in the order of first appearance."""
    keys = row_keys(np.hstack([recipes & 1, recipes >> 1]))
    _, first, recipe = np.unique(keys, return_index=True, return_inverse=True)
    outcome = np.unique(row_keys(bits), return_inverse=True)[1]
    cells = first[recipe] * len(bits) + outcome
    cells, shots, counts = np.unique(cells, return_index=True, return_counts=True)
    starts = np.flatnonzero(np.diff(cells // len(bits), prepend=-1)).tolist()
    axes, rows, weights = np.eye(3)[recipes[np.sort(first)]], bits[shots], counts.astype(float)
    for setting, start, end in zip(axes, starts, [*starts[1:], len(cells)], strict=True):
        yield setting, rows[start:end], weights[start:end]


def _is_shadow(value: Any) -> bool:
    if is_a(value, "pennylane", "ClassicalShadow"):
        return True
    if isinstance(value, Mapping):
        return "bits" in value and "recipes" in value
    if not isinstance(value, list | tuple):
        return len(getattr(value, "shape", ())) == 3 and len(value) == 2
    # Axes and samples of three shots on three qubits look the same, but for the recipes' 2.
    shapes = [tuple(getattr(part, "shape", ())) for part in value[:3]]
    if len(shapes) != 2 or not len(shapes[0]) == len(shapes[1]) == 2:
        return False
    is_axes = shapes[0][1] == 3 and (shapes[0] == (3, 3) or shapes[0] != shapes[1])
    return not is_axes and np.asarray(value[0]).dtype.kind in "biuf"


def _arrays(shadow: Any) -> tuple[Any, Any]:
    if isinstance(shadow, Mapping):
        return shadow["bits"], shadow["recipes"]
    return (shadow.bits, shadow.recipes) if hasattr(shadow, "recipes") else (shadow[0], shadow[1])


def checked_shadow(bits: Any, recipes: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        bits, recipes = np.asarray(bits), np.asarray(recipes)
    except ValueError:
        raise InvalidValue("A shadow's bits and recipes must be rectangular arrays.") from None
    if bits.shape != recipes.shape or bits.ndim != 2 or not bits.size:
        raise InvalidValue(
            "A shadow's bits and recipes must both have shape (shots, n), but have shapes "
            f"{bits.shape} and {recipes.shape}."
        )
    if bits.size > MAX_SHADOW_BITS or len(bits) > MAX_SHADOW_SHOTS:
        raise InvalidValue(
            f"A shadow may have {MAX_SHADOW_SHOTS:,} shots and {MAX_SHADOW_BITS:,} bits, but this "
            f"has shape {bits.shape}. Pass its first shots, or fewer qubits."
        )
    for name, array, allowed in (("bits", bits, (0, 1)), ("recipes", recipes, (0, 1, 2))):
        if array.dtype.kind not in "biuf" or not np.isin(array, allowed).all():
            raise InvalidValue(
                f"A shadow's {name} may hold only {allowed}. Pass (bits, recipes) in that order, "
                "as qml.classical_shadow returns them, with the recipes 0, 1 and 2 for X, Y and Z."
            )
    return bits.astype(np.uint8), recipes.astype(np.uint8)
