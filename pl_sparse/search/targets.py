"""Reading a target that is given as a `SparseState`, a ket or a dict."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..certificate.target_rounding import (
    MAX_TARGET_STRINGS,
    NEGLIGIBLE,
    dense_target,
    normalised,
    sparse_target,
)
from ..core.bits import parse_bitstring
from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue
from ..core.states.basis import TOLERANCE, ProductBasis, as_basis
from ..core.states.dense import dense_array
from ..core.states.state import SparseState
from ..core.states.target import Target
from .basis.ket_basis import sparsest_basis

MAX_KET_QUBITS = 22  # the search for a basis takes many seconds here


def checked_target(
    target: object, n: int, wires: Sequence[Hashable] | None = None, pauli: bool = False
) -> Target:
    """The user's `target` on n qubits, which are `wires` if given.

    A `SparseState` keeps its basis, and its qubits are paired by label if it has the same labels.
    A dict is in the computational basis. A ket gets its sparsest basis, and with `pauli` its
    sparsest Pauli basis. `devices.targets.read_target` also reads a circuit.
    """
    labels = tuple(range(n) if wires is None else wires)
    if isinstance(target, Target):
        found = target
    elif isinstance(target, SparseState):
        found = _from_state(target, labels if wires is not None else ())
    elif isinstance(target, Mapping):
        found = _from_amplitudes(target, n)
    else:
        found = ket_target(target, n, pauli)
    if found.support.shape[1] != n:
        raise InvalidValue(
            f"target has {found.support.shape[1]} qubits, but {n} are measured. Pass a target on "
            "the same qubits, or name them with wires."
        )
    return replace(found, wires=labels)


def _from_state(state: SparseState, labels: tuple[Hashable, ...]) -> Target:
    column = state.matrix[:, state.matrix.diagonal().real.argmax()]
    ket = normalised(state.matrix @ column)
    weight = float(np.vdot(ket, state.matrix @ ket).real)
    if weight < 1 - TOLERANCE:
        raise InvalidValue(
            f"target must be a pure state, but its purity is {np.sum(abs(state.matrix) ** 2):.6g}. "
            "Pass the state that you meant to make, such as this one's leading eigenvector."
        )
    order = np.arange(len(state.wires))
    if set(labels) == set(state.wires):
        places = {wire: place for place, wire in enumerate(state.wires)}
        order = np.array([places[wire] for wire in labels])
    return sparse_target(ProductBasis(state.basis.unitaries[order]), state.support[:, order], ket)


def _from_amplitudes(target: Mapping, n: int) -> Target:
    if narrow := [text for text in target if isinstance(text, str) and 0 < len(text) < n]:
        raise InvalidValue(
            f"A bitstring needs one character for each of the {n} qubits, but target has "
            f"{quote(narrow[0])}. To measure fewer qubits, name them with wires=, or with qubits= "
            "on recorded data."
        )
    support = np.array([parse_bitstring(text, n) for text in target]).reshape(-1, n)
    amplitudes = [dense_array("Each of target's amplitudes", value) for value in target.values()]
    if any(amplitude.ndim for amplitude in amplitudes):
        raise InvalidValue(f"target must map each bitstring to a number, but is {quote(target)}.")
    return sparse_target(as_basis(None, n), support, np.array(amplitudes))


def ket_target(
    target: object, n: int, pauli: bool, slack: float = 0.0, rival: Target | None = None
) -> Target:
    """A ket in the best basis found. A `rival` is the same ket, in a basis that is known."""
    if target is None or isinstance(target, str) or not hasattr(target, "__len__"):
        raise InvalidType(
            "target must be a pure SparseState, a ket, a circuit, or a dict from bitstrings to "
            f"amplitudes such as {{'00': 1, '11': 1}}, but got {quote(target)}."
        )
    ket = dense_array("target", target)
    if ket.shape not in ((2**n,), (2**n, 1)):
        raise InvalidValue(
            f"A ket on {n} qubits has length 2**{n}, but target has shape {ket.shape}. Pass the "
            "amplitudes of a pure state on the measured qubits, not a density matrix."
        )
    ket = normalised(ket.ravel())
    plain = partial(dense_target, ket, as_basis(None, n), "the computational basis", slack)
    if n > MAX_KET_QUBITS:
        return plain()
    basis = ProductBasis.from_axes(sparsest_basis(ket, pauli))
    where = f"the sparsest {'Pauli' if pauli else 'product'} basis found"
    found = dense_target(ket, basis, where, slack)
    found = min(found, rival or found, key=lambda t: (len(t.support), not t.is_pauli))
    # The shots grow with the sum of the amplitudes' sizes. So one heavy string and many light
    # ones, as after a Grover search, are cheaper than a few of equal weight.
    fits = np.count_nonzero(np.abs(ket) ** 2 > NEGLIGIBLE) <= MAX_TARGET_STRINGS
    return plain() if fits and np.abs(ket).sum() < 0.99 * np.abs(found.amplitudes).sum() else found
