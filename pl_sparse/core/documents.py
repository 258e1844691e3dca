"""States and arrays as the JSON objects that results and journals hold."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .bits import bitstring, parse_bitstring
from .checks import quote
from .errors import InvalidValue
from .states.basis import ProductBasis
from .states.state import SparseState

Document = dict[str, Any]


def state_document(state: SparseState) -> Document:
    return {
        "basis": complex_document(state.basis.unitaries),
        "support": [bitstring(row) for row in state.support],
        "matrix": complex_document(state.matrix),
    }


def state_from(document: Document, wires: tuple[Hashable, ...] | None = None) -> SparseState:
    basis = ProductBasis(complex_field(document, "basis"))
    support = np.array(
        [parse_bitstring(text, len(basis)) for text in typed_field(document, "support", list)]
    )
    return SparseState(basis, support, complex_field(document, "matrix"), wires)


def complex_document(array: np.ndarray) -> Document:
    return {"real": array.real.tolist(), "imag": array.imag.tolist()}


def typed_field(document: Document, name: str, kind: type) -> Any:
    if not isinstance(document[name], kind):
        raise InvalidValue(f"{name} must be a {kind.__name__}, but is {quote(document[name])}.")
    return document[name]


def complex_field(document: Document, name: str) -> np.ndarray:
    parts = typed_field(document, name, dict)
    try:
        # As objects, since one long string would widen every item of an array of text.
        items = np.array([parts["real"], parts["imag"]], dtype=object)
        if not set(map(type, items.ravel())) <= {int, float}:
            raise ValueError
        real, imag = items.astype(float)
    except (ValueError, OverflowError):
        real = imag = np.array(np.inf)
    if not (np.abs([real, imag]) < 1e100).all():
        raise InvalidValue(f"{name} must hold real and imag: finite numbers, in equal shapes.")
    return real + 1j * imag
