"""Rounding a user's ket to a sparse target, and what the rounding adds to a fidelity's limits.

Each step turns the ket by a known angle. Angles between kets obey the triangle inequality, so their
sum, the target's `slack`, covers them all. A search may choose the basis, but not the amplitudes.
"""

import numpy as np

from ..core.bits import from_indices
from ..core.errors import InvalidValue
from ..core.states.basis import TOLERANCE, ProductBasis
from ..core.states.target import Target

MAX_TARGET_STRINGS = 1024
MAX_SLACK = 2e-3  # the largest angle by which dropping strings may turn a target
NEGLIGIBLE = 1e-12  # a weight below this is rounding, even of single precision
_DOUBLE_ROUNDING = 1e-14  # a basis this near to unitary stays as it is, bit for bit


def widened(target: Target, low: float, high: float) -> tuple[float, float]:
    """Limits on a fidelity with the user's own ket, from limits on that with `target`."""
    if not target.slack:
        return low, high
    angles = np.arcsin(np.sqrt(np.clip([low, high], 0, 1))) + [-target.slack, target.slack]
    low, high = np.sin(angles.clip(0, np.pi / 2)) ** 2
    return float(low), float(high)


def dense_target(ket: np.ndarray, basis: ProductBasis, where: str, slack: float = 0.0) -> Target:
    """A ket of length 2ⁿ on its heaviest strings of `basis`, which an error calls `where`."""
    ket = normalised(ket)
    for qubit, unitary in enumerate(basis.unitaries):
        if (unitary != np.eye(2)).any():
            ket = (unitary.conj().T @ ket.reshape(2**qubit, 2, -1)).ravel()
    places, angle = _heaviest(ket, where)
    return sparse_target(basis, from_indices(places, len(basis)), ket[places], slack + angle)


def sparse_target(
    basis: ProductBasis, support: np.ndarray, amplitudes: np.ndarray, slack: float = 0.0
) -> Target:
    """Normalised, heaviest first and without faint strings. `slack` is from earlier rounding."""
    amplitudes = normalised(amplitudes)
    places, angle = _heaviest(amplitudes, "its basis")
    support, amplitudes = support[places].astype(np.uint8), normalised(amplitudes[places])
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
    slack = float(slack + angle)
    return Target(basis, support, amplitudes, tuple(range(len(axes))), slack * (slack > 1e-10))


def pruned(amplitudes: np.ndarray, slack: float) -> tuple[np.ndarray, float]:
    """Which amplitudes a circuit's simulation keeps after a gate, and the slack from then on."""
    is_faint = np.abs(amplitudes) ** 2 < NEGLIGIBLE
    return ~is_faint, slack + float(np.linalg.norm(amplitudes[is_faint]))


def postselected(amplitudes: np.ndarray, slack: float) -> tuple[np.ndarray, float]:
    """The amplitudes that a projector left, normalised. That stretches the slack with them."""
    norm = float(np.linalg.norm(amplitudes))
    return amplitudes / norm, 2 * slack / norm


def nearest_basis(matrices: np.ndarray) -> ProductBasis:
    """Made exactly unitary, if they have passed through single precision."""
    left, stretches, right = np.linalg.svd(matrices)
    return ProductBasis(
        left @ right if np.abs(stretches - 1).max() > _DOUBLE_ROUNDING else matrices
    )


def normalised(amplitudes: np.ndarray) -> np.ndarray:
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
    places = present[order[:MAX_TARGET_STRINGS]]
    lost = float(np.delete(weights, places).sum())
    if lost > MAX_SLACK**2:
        raise InvalidValue(
            f"The target is not sparse: in {where} it has {len(present):,} strings, and those "
            f"beyond the heaviest {MAX_TARGET_STRINGS:,} carry {lost:.2g} of its weight. Verify "
            "fewer qubits, or pass a sparse approximation as target."
        )
    return places, float(np.arcsin(lost**0.5))
