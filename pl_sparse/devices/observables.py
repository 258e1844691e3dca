"""PennyLane's observables, as sums of tensor products."""

from collections.abc import Hashable
from itertools import product

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from ..core.checks import of_type, quote
from ..core.errors import InvalidType, InvalidValue
from .circuits.capture import unrecorded

# A coefficient times a tensor product of 2 × 2 matrices.
Term = tuple[complex, dict[Hashable, np.ndarray]]

PAULIS = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]).astype(complex),
}
_MATRIX_UNITS = np.eye(4, dtype=complex).reshape(2, 2, 2, 2)
_MAX_MATRIX_WIRES = 6
_MAX_PRODUCT_TERMS = 100_000


def read_observable(observable: object) -> Operator:
    """The user's observable as an operator, which no circuit is recording."""
    if isinstance(observable, qml.pauli.PauliWord | qml.pauli.PauliSentence):
        with unrecorded():
            observable = observable.operation()
    of_type("observable", observable, Operator, "a PennyLane operator, such as qml.Z(0) @ qml.X(1)")
    # Built as an argument inside a quantum function, it would otherwise act as a gate there.
    qml.QueuingManager.remove(observable)
    return observable


def product_terms(observable: Operator) -> list[Term]:
    """The observable as a sum of tensor products."""
    if observable.batch_size is not None:
        raise InvalidValue(f"{quote(observable)} is broadcast. Pass one observable at a time.")
    if observable.pauli_rep is not None:
        return [
            (complex(weight), {wire: PAULIS[letter] for wire, letter in word.items()})
            for word, weight in observable.pauli_rep.items()
        ]
    if isinstance(observable, qml.ops.SProd):
        scalar = complex(observable.scalar)
        return [(scalar * weight, factors) for weight, factors in product_terms(observable.base)]
    if isinstance(observable, qml.ops.Sum):
        return [term for operand in observable.operands for term in product_terms(operand)]
    if isinstance(observable, qml.ops.Prod):
        terms: list[Term] = [(1, {})]
        for operand in observable.operands:
            terms = multiply_terms(terms, product_terms(operand))
        return terms
    if isinstance(observable, qml.Projector) and len(observable.data[0]) == len(observable.wires):
        bits = zip(observable.wires, map(int, observable.data[0]), strict=True)
        return [(1, {wire: _MATRIX_UNITS[bit, bit] for wire, bit in bits})]
    return _matrix_terms(observable)


def multiply_terms(left: list[Term], right: list[Term]) -> list[Term]:
    """The operator product of two sums of tensor products."""
    if len(left) * len(right) > _MAX_PRODUCT_TERMS:
        raise InvalidValue(
            f"This product of observables expands to more than {_MAX_PRODUCT_TERMS:,} terms. "
            "Write it with fewer sums or many-wire matrices among its factors."
        )
    return [
        (
            a * b,
            first | second | {wire: first[wire] @ second[wire] for wire in first.keys() & second},
        )
        for (a, first), (b, second) in product(left, right)
    ]


def _matrix_terms(observable: Operator) -> list[Term]:
    wires = observable.wires
    if len(wires) > _MAX_MATRIX_WIRES:
        raise InvalidValue(
            f"{observable.name} is a matrix on {len(wires)} wires, and the limit is "
            f"{_MAX_MATRIX_WIRES}. Write it as a sum of Pauli words."
        )
    if not observable.has_matrix and not observable.has_sparse_matrix:
        raise InvalidType(f"{quote(observable)} has no matrix, so it is not an observable.")
    entries = np.asarray(qml.matrix(observable)).reshape((2,) * 2 * len(wires))
    return [
        (
            complex(entries[tuple(index)]),
            dict(zip(wires, _MATRIX_UNITS[tuple(index.reshape(2, -1))], strict=True)),
        )
        for index in np.argwhere(entries)
    ]
