"""Density matrices that are sparse in a product basis."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import finite_array, read_only
from ..bits import bitstring, distinct_rows, group_rows, parse_bitstring
from ..checks import quote
from ..errors import InvalidType, InvalidValue
from ..matrices import eigenpairs, eigenvalues, low_range, trace_norm
from .basis import TOLERANCE, ProductBasis, as_basis
from .dense import checked_dense, components
from .display import state_html

MAX_DENSE_QUBITS = 13  # a matrix of 1 GiB


@dataclass(frozen=True, init=False, eq=False, repr=False)
class SparseState:
    """The density matrix V M V†, where column x of V is the basis vector `support[x]`.

    Args:
        basis: A `ProductBasis`, a Pauli string, or None for the computational basis.
        support: k distinct bitstrings, or a (k, n) array of bits. Column i is `wires[i]`.
        matrix: M, of shape (k, k): Hermitian, positive and of trace 1.
        wires: n distinct labels; 0 to n - 1 by default.

    >>> bell = SparseState(None, ["00", "11"], [[0.5, 0.5], [0.5, 0.5]], wires=["a", "b"])
    >>> bell.sparsity
    4
    >>> bell.reduce(["b"]).to_dense().real
    array([[0.5, 0. ],
           [0. , 0.5]])
    """

    basis: ProductBasis
    support: np.ndarray
    matrix: np.ndarray
    wires: tuple[Hashable, ...]

    def __init__(
        self,
        basis: ProductBasis | str | None,
        support: ArrayLike,
        matrix: ArrayLike,
        wires: Iterable[Hashable] | None = None,
    ) -> None:
        bits = _checked_support(support)
        k, n = bits.shape
        labels = tuple(range(n)) if wires is None else checked_wires(wires)
        if len(labels) != n:
            raise InvalidValue(f"wires must name all {n} qubits, but got {quote(wires)}.")
        object.__setattr__(self, "basis", as_basis(basis, n))
        object.__setattr__(self, "support", read_only(bits))
        object.__setattr__(self, "matrix", read_only(_checked_matrix(matrix, k)))
        object.__setattr__(self, "wires", labels)

    @property
    def sparsity(self) -> int:
        """The number of non-zero density-matrix entries: 4 for GHZ, n² for W."""
        return int(np.count_nonzero(self.matrix))

    def distance(self, other: "SparseState | ArrayLike") -> float:
        """The trace norm of the difference, from 0 to 2: twice `qml.math.trace_distance`.

        `other` is a `SparseState`, a ket of length 2ⁿ, which is normalised, or a density matrix on
        up to 12 qubits. Qubits are paired by label if both states have the same labels, and
        otherwise by position. Rounding leaves an error of up to about 1e-6.
        """
        if isinstance(other, SparseState):
            inside, matrix = self._overlaps(other), other.matrix
        elif (dense := self._checked_dense(other)).ndim == 1:
            inside, matrix = self._components(dense[:, None]), np.eye(1)
        else:
            return min(2.0, trace_norm(dense - self.to_dense()))
        own, inside = _within_range(self.matrix, inside)
        matrix, adjoint = _within_range(matrix, inside.conj().T)
        inside = adjoint.conj().T
        # Coordinates for the part of the other support that lies outside the span of this one.
        outside = square_root_factor(np.eye(inside.shape[1]) - inside.conj().T @ inside, 1e-13)
        embedding = np.vstack([inside, outside.conj().T])
        difference = embedding @ matrix @ embedding.conj().T
        difference[: len(inside), : len(inside)] -= own
        return min(2.0, trace_norm(difference))

    def fidelity(self, other: "SparseState | ArrayLike") -> float:
        """(Tr √(√ρ σ √ρ))², as `qml.math.fidelity`. `other` is as in `distance`."""
        if isinstance(other, SparseState):
            factor = self._overlaps(other) @ square_root_factor(other.matrix)
        elif (dense := self._checked_dense(other)).ndim == 1:
            factor = self._components(dense[:, None])
        else:
            factor = square_root_factor(self._components(self._components(dense).conj().T))
        product = square_root_factor(self.matrix).conj().T @ factor
        return min(1.0, float(np.linalg.svdvals(product).sum() ** 2))

    def reduce(self, wires: Iterable[Hashable]) -> "SparseState":
        """The state of `wires`, in that order, with the other qubits traced out."""
        labels = checked_wires(wires)
        kept = wire_columns(self, labels)
        support, groups = group_rows(self.support[:, kept])
        _, rest = group_rows(np.delete(self.support, kept, axis=1))
        merge = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        matrix = merge @ (self.matrix * (rest[:, None] == rest)) @ merge.T
        return SparseState(ProductBasis(self.basis.unitaries[kept]), support, matrix, labels)

    def to_dense(self) -> np.ndarray:
        """The 2ⁿ × 2ⁿ matrix, with `wires[0]` the most significant bit. At most 13 qubits."""
        k, n = self.support.shape
        if n > MAX_DENSE_QUBITS:
            raise InvalidValue(
                f"to_dense is limited to {MAX_DENSE_QUBITS} qubits (1 GiB), but this state has "
                f"{n}. Call reduce(wires) first, or use distance, fidelity or ps.expval."
            )
        vectors = np.ones((1, k), dtype=complex)
        for unitary, bits in zip(self.basis.unitaries, self.support.T, strict=True):
            vectors = (vectors[:, None] * unitary[:, bits]).reshape(-1, k)
        return vectors @ self.matrix @ vectors.conj().T

    def _checked_dense(self, other: object) -> np.ndarray:
        if isinstance(other, str | dict) or not (np.iterable(other) or hasattr(other, "__array__")):
            raise InvalidType(
                "other must be a SparseState, such as result.state, a ket or a density matrix, but "
                f"got {quote(other)}."
            )
        return checked_dense("other", other, len(self.wires))

    def _components(self, kets: np.ndarray) -> np.ndarray:
        return components(self.basis.unitaries, self.support, kets)

    def _overlaps(self, other: "SparseState") -> np.ndarray:
        if len(other.wires) != len(self.wires):
            raise InvalidValue(
                f"Cannot compare states of {len(self.wires)} and {len(other.wires)} qubits. "
                "Call reduce(wires) on the larger one."
            )
        same_labels = set(other.wires) == set(self.wires)
        order = wire_columns(other, self.wires if same_labels else other.wires)
        return overlaps(
            self.basis.unitaries,
            self.support,
            other.basis.unitaries[order],
            other.support[:, order],
        )

    def __eq__(self, other: object) -> bool:
        """Whether the descriptions are identical. `distance` compares the states themselves."""
        if not isinstance(other, SparseState):
            return NotImplemented
        return (
            (self.wires, self.basis) == (other.wires, other.basis)
            and np.array_equal(self.support, other.support)
            and np.array_equal(self.matrix, other.matrix)
        )

    def __hash__(self) -> int:
        return hash((self.wires, self.basis, self.support.tobytes(), (self.matrix + 0.0).tobytes()))

    def __reduce__(self) -> tuple:
        return type(self), (self.basis, self.support, self.matrix, self.wires)

    def _repr_html_(self) -> str:
        return state_html(self.basis.axes, self.support, self.matrix, self.wires)

    def __repr__(self) -> str:
        k, n = self.support.shape
        return f"<SparseState: qubits={n}, strings={k}, sparsity={self.sparsity}>"


def overlaps(
    unitaries_a: np.ndarray, support_a: np.ndarray, unitaries_b: np.ndarray, support_b: np.ndarray
) -> np.ndarray:
    """The (ka, kb) inner products <a_x|b_y> of two sets of product vectors."""
    factors = unitaries_a.conj().mT @ unitaries_b
    vanishing = factors == 0
    logs = np.log(np.where(vanishing, 1, factors))
    chosen_a, chosen_b = (np.eye(2)[np.asarray(bits, np.uint8)] for bits in (support_a, support_b))

    def sum_over_qubits(table: np.ndarray) -> np.ndarray:
        rows = np.einsum("xia,iab->xib", chosen_a, table)
        return np.tensordot(rows, chosen_b, axes=([1, 2], [1, 2]))

    # A product over qubits is a sum of logarithms, and so a matrix product.
    products = np.exp(sum_over_qubits(logs.real) + 1j * sum_over_qubits(logs.imag))
    return np.where(sum_over_qubits(vanishing) > 0, 0, products)


def square_root_factor(matrix: np.ndarray, floor: float = 1e-14) -> np.ndarray:
    """F with F F† = matrix: orthogonal columns, lightest first, for eigenvalues above `floor`."""
    weights, vectors = eigenpairs(matrix)
    kept = weights > floor
    return vectors[:, kept] * np.sqrt(weights[kept])


def _within_range(matrix: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A matrix, and a row for each of its own, in fewer coordinates if its rank is low."""
    if (span := low_range(matrix)) is None:
        return matrix, rows
    return span.conj().T @ matrix @ span, span.conj().T @ rows


def wire_columns(state: SparseState, wires: Iterable[Hashable]) -> list[int]:
    """The position of each of `wires` in the state."""
    columns = {wire: column for column, wire in enumerate(state.wires)}
    try:
        return [columns[wire] for wire in wires]
    except KeyError as error:
        raise InvalidValue(
            f"The state has no wire {quote(error.args[0])}; its wires are {quote(state.wires)}."
        ) from None


def checked_wires(wires: Iterable[Hashable]) -> tuple[Hashable, ...]:
    if isinstance(wires, np.ndarray):
        wires = wires.tolist()
    try:
        # As in PennyLane, a lone string or number is one label.
        single = isinstance(wires, str) or not isinstance(wires, Iterable)
        labels: tuple = (wires,) if single else tuple(wires)
        counts = Counter(labels)
    except TypeError:
        raise InvalidType(f"wires must be hashable labels, but got {quote(wires)}.") from None
    if not labels:
        raise InvalidValue(f"wires={quote(wires)} is empty. Name at least one wire.")
    if len(counts) < len(labels):
        raise InvalidValue(
            f"wires must be distinct, but {quote(counts.most_common(1)[0][0])} is repeated."
        )
    return labels


def _checked_support(support: ArrayLike) -> np.ndarray:
    if isinstance(support, list | tuple) and support and isinstance(support[0], str):
        support = np.array([parse_bitstring(text, len(support[0])) for text in support])
    values = finite_array("support", support, float)
    if values.ndim != 2 or not values.size:
        raise InvalidValue(
            f"support must have shape (k, n) with k, n >= 1, but got shape {values.shape}."
        )
    others = values[(values != 0) & (values != 1)]
    if others.size:
        raise InvalidValue(f"support may hold only 0 and 1, but got {others[0]:g}.")
    bits = values.astype(np.uint8)
    rows, counts = distinct_rows(bits)
    if len(rows) < len(bits):
        repeated = bitstring(rows[counts.argmax()])
        raise InvalidValue(f"support must hold distinct strings, but {quote(repeated)} repeats.")
    return bits


def _checked_matrix(matrix: ArrayLike, k: int) -> np.ndarray:
    array = finite_array("matrix", matrix, complex)
    if array.shape != (k, k):
        raise InvalidValue(
            f"matrix must have shape ({k}, {k}) to match the support, but got shape "
            f"{array.shape}. For amplitudes a, pass np.outer(a, a.conj())."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        asymmetry, trace = np.abs(array - array.conj().T).max(), array.trace().real
    if not asymmetry <= TOLERANCE:
        raise InvalidValue(
            f"matrix must be Hermitian, but differs from its adjoint by {asymmetry:.3g}."
        )
    if not abs(trace - 1) <= TOLERANCE:
        raise InvalidValue(f"matrix must have trace 1, but has {trace:.7g}. Divide it by that.")
    array = array / 2 + array.conj().T / 2
    lowest = eigenvalues(array)[0]
    if not lowest >= -TOLERANCE:
        raise InvalidValue(f"matrix must be positive, but has the eigenvalue {lowest:.3g}.")
    return array
