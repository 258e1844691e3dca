"""Expectation values of PennyLane observables in a sparse state, and their limits after a run."""

from typing import overload

import numpy as np

from ..certificate.implied.operator_sums import Product, compression, is_hermitian, on_support
from ..core.checks import of_type, quote
from ..core.errors import InvalidValue
from ..core.intervals import Interval
from ..core.states.state import SparseState, wire_columns
from ..devices.observables import Operator, product_terms, read_observable
from ..results.kinds import Result


@overload
def expval(state: SparseState, observable: Operator) -> float: ...
@overload
def expval(state: Result, observable: Operator) -> Interval: ...
def expval(state: SparseState | Result, observable: Operator) -> float | Interval:
    """Tr(ρ O), on any number of qubits: a float for a state, and an `Interval` for a result.

    The intervals take no further shot. They hold for all observables at once, whenever the result's
    own bounds do, so the observable may be chosen after seeing it.

    Args:
        state: A `SparseState`, or the `Result` of `learn` or `fit`.
        observable: An operator on `state.wires`: Pauli words, projectors on bitstrings and
            matrices on up to 6 wires, and their sums, multiples and products.

    >>> import pennylane as qml
    >>> bell = SparseState(None, ["00", "11"], [[0.5, 0.5], [0.5, 0.5]], wires=["a", "b"])
    >>> round(expval(bell, qml.X("a") @ qml.X("b") - 0.5 * qml.Y("a") @ qml.Y("b")), 6)
    1.5
    """
    estimate = state.state if isinstance(state, Result) else state
    of_type("state", estimate, SparseState, "the result of learn or fit, or its result.state")
    observable = read_observable(observable)
    columns = dict(zip(observable.wires, wire_columns(estimate, observable.wires), strict=True))
    terms = [
        (weight, {columns[wire]: matrix for wire, matrix in factors.items()})
        for weight, factors in product_terms(observable)
    ]
    total = sum(w * np.vdot(estimate.matrix, on_support(estimate, f)) for w, f in terms) + 0j
    if not abs(total.imag) <= 1e-6 * sum(abs(weight) for weight, _ in terms):
        raise InvalidValue(
            f"observable must be finite and Hermitian, but {quote(observable)} has the "
            f"expectation value {total:.4g}."
        )
    if not isinstance(state, Result):
        return float(total.real)
    if not is_hermitian(terms):
        raise InvalidValue(f"observable must be Hermitian, but {quote(observable)} is not.")
    return _limits(state, terms)


def _limits(result: Result, terms: list[Product]) -> Interval:
    # A large constant, such as a core energy, would only cost digits.
    offset = sum(weight.real for weight, factors in terms if not factors)
    found = compression(result.state, [term for term in terms if term[1]])
    return Interval(*(float(offset + value) for value in result._allowed_states.mean(found)))
