"""Reading a target that is given as a `SparseState`, a ket or a dict."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..core.bits import from_indices, parse_bitstring
from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue
from ..core.states.basis import TOLERANCE, ProductBasis, as_basis
from ..core.states.dense import dense_array
from ..core.states.state import SparseState
from ..core.states.target import Target
from .basis.ket_basis import NEGLIGIBLE, sparsest_basis

MAX_TARGET_STRINGS = 1024
MAX_KET_QUBITS = 22  # the search for a basis takes about a minute here
MAX_SLACK = 2e-3  # the most that rounding a target may move a fidelity; intervals allow for it
_DOUBLE_ROUNDING = 1e-14  # a basis this near to unitary is kept bit for bit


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


def sparse_target(
    basis: ProductBasis, support: np.ndarray, amplitudes: np.ndarray, slack: float = 0.0
) -> Target:
    """Normalised, heaviest first and without the strings that rounding left."""
    amplitudes = _normalised(amplitudes)
    kept, lost = _heaviest(amplitudes, "its basis")
    support, amplitudes = support[kept].astype(np.uint8), _normalised(amplitudes[kept])
    basis = nearest_basis(basis.unitaries)
    axes = basis.axes
    nearest = np.eye(3)[np.abs(axes).argmax(1)]
    tilts = np.linalg.norm(np.cross(axes, nearest), axis=1)
    if tilts.max() < TOLERANCE:
        # The vectors of a Pauli basis may have any phase and order. With the standard ones, the
        # basis's own X and Y are Pauli axes too.
        standard = ProductBasis.from_axes(nearest)
        changes = standard.unitaries.conj().mT @ basis.unitaries
        moved = support ^ ((axes * nearest).sum(1) < 0)
        phases = np.angle(changes[np.arange(len(axes)), moved, support]).sum(1)
        basis, support, amplitudes = standard, moved, amplitudes * np.exp(1j * phases)
        slack += tilts.sum() / 2
    slack = float(slack + lost)
    return Target(basis, support, amplitudes, tuple(range(len(axes))), slack * (slack > 1e-10))


def nearest_basis(matrices: np.ndarray) -> ProductBasis:
    """Made exactly unitary, if they have passed through single precision."""
    left, stretches, right = np.linalg.svd(matrices)
    return ProductBasis(
        left @ right if np.abs(stretches - 1).max() > _DOUBLE_ROUNDING else matrices
    )


def _from_state(state: SparseState, labels: tuple[Hashable, ...]) -> Target:
    column = state.matrix[:, state.matrix.diagonal().real.argmax()]
    ket = _normalised(state.matrix @ column)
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
    support = np.array([parse_bitstring(text, n) for text in target]).reshape(-1, n)
    amplitudes = [dense_array("Each of target's amplitudes", value) for value in target.values()]
    if any(amplitude.ndim for amplitude in amplitudes):
        raise InvalidValue(f"target must map each bitstring to a number, but is {quote(target)}.")
    return sparse_target(as_basis(None, n), support, np.array(amplitudes))


def ket_target(target: object, n: int, pauli: bool) -> Target:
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
    ket, basis = _normalised(ket.ravel()), as_basis(None, n)
    where = "the computational basis"
    if n <= MAX_KET_QUBITS:
        axes, ket = sparsest_basis(ket, pauli)
        basis = ProductBasis.from_axes(axes)
        where = f"the sparsest {'Pauli' if pauli else 'product'} basis found"
    kept, lost = _heaviest(ket, where)
    return sparse_target(basis, from_indices(kept, n), ket[kept], lost)


def _normalised(amplitudes: np.ndarray) -> np.ndarray:
    largest = np.abs(amplitudes).max(initial=0)
    if not 0 < largest < np.inf:
        raise InvalidValue("target needs an amplitude that is not zero, but has none.")
    scaled = amplitudes / largest
    return scaled / np.linalg.norm(scaled)


def _heaviest(ket: np.ndarray, where: str) -> tuple[np.ndarray, float]:
    """The places of the strings to keep, heaviest first, and the angle that the rest make."""
    weights = np.abs(ket) ** 2
    present = np.flatnonzero(weights > NEGLIGIBLE)
    # Rounded, so that equal weights keep their order on every machine.
    order = np.argsort(-weights[present].astype(np.float32), kind="stable")
    kept = present[order[:MAX_TARGET_STRINGS]]
    lost = float(np.delete(weights, kept).sum())
    if lost > MAX_SLACK**2:
        raise InvalidValue(
            f"The target is not sparse: in {where} it has {len(present):,} strings, and those "
            f"beyond the heaviest {MAX_TARGET_STRINGS:,} carry {lost:.2g} of its weight. Verify "
            "fewer qubits, or pass a sparse approximation as target."
        )
    return kept, float(np.arcsin(lost**0.5))
