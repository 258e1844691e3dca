"""Product bases, as unitaries and as Bloch axes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import finite_array, read_only
from ..checks import of_type, quote
from ..errors import InvalidValue
from .display import basis_html

# Wide enough for values that passed through single precision.
TOLERANCE = 1e-6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ProductBasis:
    """An orthonormal basis for each of n qubits.

    Args:
        unitaries: (n, 2, 2). Column b of `unitaries[i]` is qubit i's basis vector b.

    Raises:
        SparseError: The array has another shape, or a matrix is not unitary.

    >>> basis = ProductBasis.from_paulis("ZX")
    >>> basis.axes.round(6)
    array([[0., 0., 1.],
           [1., 0., 0.]])
    """

    unitaries: np.ndarray

    def __init__(self, unitaries: ArrayLike) -> None:
        array = finite_array("unitaries", unitaries, complex)
        if array.shape[1:] != (2, 2) or not len(array):
            raise InvalidValue(
                f"unitaries must have shape (n, 2, 2) with n >= 1, but got shape {array.shape}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            defects = np.abs(array.conj().mT @ array - np.eye(2)).max(axis=(1, 2))
        if not (defects <= TOLERANCE).all():
            qubit = int(np.argmin(defects <= TOLERANCE))
            raise InvalidValue(
                f"unitaries[{qubit}] must have orthonormal columns, "
                f"but got {quote(array[qubit].tolist())}."
            )
        object.__setattr__(self, "unitaries", read_only(array))

    @classmethod
    def from_axes(cls, axes: ArrayLike) -> "ProductBasis":
        """The basis whose vector 0 points along each of the (n, 3) unit Bloch vectors.

        At polar angle t and azimuth p the vectors are (cos t/2, e^{ip} sin t/2) and
        (-e^{-ip} sin t/2, cos t/2), with p = 0 on the poles.
        """
        return cls(axis_unitaries(unit_axes(axes)))

    @classmethod
    def from_paulis(cls, paulis: str) -> "ProductBasis":
        """The eigenbasis of a string such as "ZZX", with the phases of `from_axes`."""
        return cls(axis_unitaries(pauli_axes(paulis)))

    @property
    def axes(self) -> np.ndarray:
        """(n, 3): the Bloch vector of each qubit's basis vector 0."""
        up, down = self.unitaries[:, :, 0].T
        cross = 2 * up.conj() * down
        axes = np.stack([cross.real, cross.imag, np.abs(up) ** 2 - np.abs(down) ** 2], axis=1)
        return axes / np.linalg.norm(axes, axis=1, keepdims=True) + 0.0

    def __len__(self) -> int:
        return len(self.unitaries)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ProductBasis):
            return NotImplemented
        return np.array_equal(self.unitaries, other.unitaries)

    def __hash__(self) -> int:
        return hash((self.unitaries + 0.0).tobytes())

    def __reduce__(self) -> tuple:
        return type(self), (self.unitaries,)

    def _repr_html_(self) -> str:
        return basis_html(self.axes)

    def __repr__(self) -> str:
        return f"<ProductBasis: qubits={len(self)}>"


def unit_axes(axes: object) -> np.ndarray:
    """A fresh (n, 3) array of unit Bloch vectors. Anything else is refused."""
    array = finite_array("axes", axes, float)
    if array.shape[1:] != (3,) or not len(array):
        raise InvalidValue(
            "axes must have shape (n, 3), one Bloch vector for each qubit, "
            f"but got shape {array.shape}."
        )
    with np.errstate(over="ignore"):
        lengths = np.linalg.norm(array, axis=1)
    defects = np.abs(lengths - 1)
    if defects.max() > TOLERANCE:
        qubit = int(defects.argmax())
        raise InvalidValue(
            f"axes must be unit vectors, but axes[{qubit}] = {array[qubit].tolist()} has length "
            f"{lengths[qubit]:.7g}. Divide each axis by its length."
        )
    # Axes that are already unit stay bit for bit, so that checking twice changes nothing.
    return array / np.where(defects > 1e-14, lengths, 1.0)[:, None]


def pauli_axes(text: str) -> np.ndarray:
    """The (n, 3) axes of a string of X, Y and Z, in either case."""
    of_type("A Pauli string", text, str, "a str such as 'ZZX'")
    if not text or not set(text) <= set("XYZxyz"):
        raise InvalidValue(
            f"A Pauli string needs one of X, Y and Z for each qubit, but got {quote(text)}."
        )
    return np.eye(3)[["XYZ".index(letter) for letter in text.upper()]]


def axis_unitaries(axes: np.ndarray) -> np.ndarray:
    """(..., 3) unit axes to (..., 2, 2) unitaries, as in `ProductBasis.from_axes`. No checks."""
    x, y, z = np.moveaxis(np.asarray(axes, dtype=float), -1, 0)
    radius = np.hypot(x, y)
    # The smaller of cos t/2 and sin t/2 comes from their product, to stay exact near a pole.
    large = np.sqrt((1 + np.abs(z)) / 2)
    small = radius / (2 * large)
    cos, sin = np.where(z >= 0, large, small), np.where(z >= 0, small, large)
    off_pole = radius > 0
    scale = np.where(off_pole, radius, 1.0)
    lower = sin * np.where(off_pole, x / scale + 1j * (y / scale), 1.0)
    return np.stack([cos, -lower.conj(), lower, cos], axis=-1).reshape(*z.shape, 2, 2)


def as_basis(basis: ProductBasis | str | None, n: int) -> ProductBasis:
    """A basis of n qubits from a `ProductBasis`, a Pauli string, or None for Z."""
    if basis is None:
        return ProductBasis.from_paulis("Z" * n)
    wanted = "a ProductBasis, a Pauli string such as 'ZZX' or None"
    of_type(
        "basis", basis, ProductBasis | str, wanted, "For Bloch vectors, use ProductBasis.from_axes."
    )
    if len(basis) != n:
        raise InvalidValue(f"basis must cover {n} qubits, but {quote(basis)} covers {len(basis)}.")
    return ProductBasis.from_paulis(basis) if isinstance(basis, str) else basis
