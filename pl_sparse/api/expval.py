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
from ..results.verification import VerificationResult

_Bounded = Result | VerificationResult


@overload
def expval(state: SparseState, observable: Operator) -> float: ...
@overload
def expval(state: _Bounded, observable: Operator) -> Interval: ...
def expval(state: SparseState | _Bounded, observable: Operator) -> float | Interval:
    """The mean of an observable, on any number of qubits.

    Given a result, it is an `Interval` on the mean in the device's true state. It takes no further
    shot, and holds for all observables at once whenever the result's own bounds do. So the
    observable may be chosen after seeing the result.

    Given a `SparseState`, it is a float. On a noisy device `result.state` is only the sparse part
    of the true state, so `expval(result.state, H)` is not the device's energy.

    Args:
        state: A `SparseState`, or the result of `learn`, `fit`, `verify` or `verify_records`.
        observable: An operator on the state's wires: Pauli words, projectors on bitstrings and
            matrices on up to 6 wires, and their sums, multiples and products.

    >>> import pennylane as qml
    >>> bell = SparseState(None, ["00", "11"], [[0.5, 0.5], [0.5, 0.5]], wires=["a", "b"])
    >>> round(expval(bell, qml.X("a") @ qml.X("b") - 0.5 * qml.Y("a") @ qml.Y("b")), 6)
    1.5
    """
    of_type(
        "state", state, SparseState | _Bounded, "a SparseState, or a result that bounds a state"
    )
    estimate = _centre(state)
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
    if isinstance(state, SparseState):
        return float(total.real)
    if not is_hermitian(terms):
        raise InvalidValue(f"observable must be Hermitian, but {quote(observable)} is not.")
    return _limits(state, terms)


def _centre(state: SparseState | _Bounded) -> SparseState:
    if isinstance(state, SparseState):
        return state
    return state.state if isinstance(state, Result) else state.target


def _limits(result: _Bounded, terms: list[Product]) -> Interval:
    # A large constant, such as a core energy, would only cost digits.
    offset = sum(weight.real for weight, factors in terms if not factors)
    found = compression(_centre(result), [term for term in terms if term[1]])
    return Interval(*(float(offset + value) for value in result._allowed_states.mean(found)))
