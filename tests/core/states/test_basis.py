import pickle

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.states.basis import as_basis, unit_axes

from .examples import PAULI_VECTOR, random_axes, random_basis


def test_vector_zero_lies_along_the_axis_and_vector_one_against_it():
    near_poles = [[0, 0, 1], [0, 0, -1], [1e-9, 0, 1], [0, 1e-9, -1], [-0.0, 0, -1]]
    axes = np.vstack([random_axes(20, np.random.default_rng(0)), near_poles])
    basis = ps.ProductBasis.from_axes(axes)
    spins = np.tensordot(axes, PAULI_VECTOR, 1)
    np.testing.assert_allclose(spins @ basis.unitaries, basis.unitaries * [1, -1], atol=1e-14)
    np.testing.assert_allclose(basis.axes, axes, atol=1e-14)


def test_the_phase_convention_is_fixed():
    x, y, z = ps.ProductBasis.from_paulis("xYZ").unitaries
    np.testing.assert_allclose(x * np.sqrt(2), [[1, -1], [1, 1]])
    np.testing.assert_allclose(y * np.sqrt(2), [[1, 1j], [1j, 1]])
    assert np.array_equal(z, np.eye(2))
    assert np.array_equal(ps.ProductBasis.from_axes([[0, 0, -1]]).unitaries[0], [[0, -1], [1, 0]])


def test_checking_axes_twice_changes_nothing():
    once = unit_axes(random_axes(50, np.random.default_rng(1)).astype(np.float32))
    assert np.array_equal(unit_axes(once), once)


def test_a_basis_is_an_immutable_value():
    source = random_basis(3, np.random.default_rng(2)).unitaries.copy()
    basis = ps.ProductBasis(source)
    source[0] = 0
    twin = pickle.loads(pickle.dumps(basis))
    assert basis.unitaries[0].any() and twin == basis and hash(twin) == hash(basis)
    with pytest.raises(ValueError, match="read-only"):
        twin.unitaries[0] = 0
    with pytest.raises(AttributeError):
        basis.unitaries = source


@pytest.mark.parametrize(
    ("build", "value", "message"),
    [
        (ps.ProductBasis, np.eye(2), "shape"),
        (ps.ProductBasis, np.zeros((0, 2, 2)), "shape"),
        (ps.ProductBasis, [np.eye(2), np.ones((2, 2))], r"unitaries\[1\]"),
        (ps.ProductBasis, [1e200 * np.ones((2, 2))], "orthonormal"),
        (ps.ProductBasis, "ZX", "numbers"),
        (ps.ProductBasis.from_axes, [[0, 0, 1], [1, 1, 0]], r"axes\[1\].*length 1.414"),
        (ps.ProductBasis.from_axes, [[np.nan, 0, 1]], "finite"),
        (ps.ProductBasis.from_axes, [[1j, 0, 0]], "real"),
        (ps.ProductBasis.from_axes, [[0, 0, 1], [1, 0]], "rectangular"),
        (ps.ProductBasis.from_axes, [0, 0, 1], "shape"),
        (ps.ProductBasis.from_paulis, "ZIX", "X, Y and Z"),
        (ps.ProductBasis.from_paulis, "", "X, Y and Z"),
        (lambda basis: as_basis(basis, 3), "ZX", "3 qubits"),
        (lambda basis: as_basis(basis, 3), np.eye(3), "from_axes"),
    ],
)
def test_bad_input_is_explained(build, value, message):
    with pytest.raises(ps.SparseError, match=message):
        build(value)
