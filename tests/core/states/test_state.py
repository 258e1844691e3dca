import copy

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import sqrtm

import pl_sparse as ps

from ...dense import projector, random_matrix, random_unitaries, trace_norm
from .examples import dense, ghz, random_basis, random_state

LABELS = ["b", 7, "a", 0]


@pytest.mark.parametrize("seed", range(10))
def test_every_method_agrees_with_dense_matrices(seed):
    rng = np.random.default_rng(seed)
    a, b = (random_state(4, rng.integers(1, 17), rng.integers(1, 4), rng, LABELS) for _ in "ab")
    rho, sigma = dense(a), dense(b)
    np.testing.assert_allclose(a.to_dense(), rho, atol=1e-12)
    assert a.distance(b) == pytest.approx(2 * qml.math.trace_distance(rho, sigma), abs=1e-6)
    assert a.fidelity(b) == pytest.approx(qml.math.fidelity(rho, sigma), abs=1e-6)
    reduced = a.reduce([0, "b"])
    assert reduced.wires == (0, "b")
    np.testing.assert_allclose(dense(reduced), qml.math.reduce_dm(rho, [3, 0]), atol=1e-12)


def test_qubits_are_paired_by_label_or_else_by_position():
    state = random_state(4, 5, 2, np.random.default_rng(0), LABELS)
    assert state.distance(state.reduce(LABELS[::-1])) < 1e-6
    assert state.distance(ps.SparseState(state.basis, state.support, state.matrix)) < 1e-6
    assert (
        state.distance(ps.SparseState(state.basis, state.support, state.matrix, LABELS[::-1])) > 1
    )


def test_a_phase_is_resolved_on_a_thousand_qubits():
    basis = random_basis(1000, np.random.default_rng(1))
    a, b = ghz(1000, 0.2, basis), ghz(1000, 0.7, basis)
    assert a.fidelity(b) == pytest.approx(np.cos(0.25) ** 2)
    assert a.distance(b) == pytest.approx(2 * np.sin(0.25), abs=1e-5)
    assert (a.sparsity, a.reduce(range(999)).sparsity) == (4, 2)


def test_one_state_in_two_bases_is_at_distance_zero():
    in_y = ps.SparseState("YY", ["01", "10"], np.full((2, 2), 0.5))
    assert ghz(2).distance(in_y) < 1e-6
    assert ghz(2).distance(ghz(2, np.pi)) == pytest.approx(2)


def test_a_state_is_an_immutable_value():
    state = random_state(3, 4, 2, np.random.default_rng(2))
    twin = copy.deepcopy(state)
    assert twin == state and hash(twin) == hash(state) and state != ghz(3)
    for array in (twin.support, twin.matrix):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        state.wires = (1, 2, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"support": ["01", "01"]}, "'01' repeats"),
        ({"support": ["01", "1"]}, "bitstring"),
        ({"support": [[0, 1], [2, 0]]}, "only 0 and 1"),
        ({"support": []}, "shape"),
        ({"matrix": [0.6, 0.8]}, "np.outer"),
        ({"matrix": np.eye(2)}, "trace 1"),
        ({"matrix": [[0.5, 0.5j], [0.5j, 0.5]]}, "Hermitian"),
        ({"matrix": [[0.5, 0.9], [0.9, 0.5]]}, "eigenvalue -0.4"),
        ({"matrix": [[np.inf, 0], [0, 0]]}, "finite"),
        ({"wires": ["a", "a"]}, "'a' is repeated"),
        ({"wires": "ab"}, "all 2 qubits"),
        ({"wires": [[0], [1]]}, "hashable"),
        ({"basis": "ZZZ"}, "2 qubits"),
    ],
)
def test_bad_descriptions_are_explained(change, message):
    arguments = {"basis": None, "support": ["01", "10"], "matrix": np.eye(2) / 2} | change
    with pytest.raises(ps.SparseError, match=message):
        ps.SparseState(**arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda state: state.to_dense(), "13 qubits"),
        (lambda state: state.reduce(["x"]), "no wire 'x'"),
        (lambda state: state.reduce([]), "at least one"),
        (lambda state: state.distance(ghz(3)), "40 and 3 qubits"),
        (lambda state: state.fidelity("00"), "SparseState"),
        (lambda state: state.fidelity(np.eye(2)), "a ket has length"),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(ps.SparseError, match=message):
        call(ghz(40))


def test_kets_and_matrices_are_compared_as_dense_ones_are():
    rng = np.random.default_rng(5)
    basis = ps.ProductBasis(random_unitaries(3, rng))
    state = ps.SparseState(basis, ["110", "001", "011"], random_matrix(3, 2, rng), ["c", "a", "b"])
    own, ket = state.to_dense(), rng.normal(size=(8, 2)) @ [1, 1j]
    mixed, root = random_matrix(8, 3, rng), sqrtm(own + 1e-14 * np.eye(8)).astype(complex)
    for other, rho in [(ket, projector(ket)), (mixed, mixed), (mixed.tolist(), mixed)]:
        exact = np.sqrt(np.linalg.eigvalsh(root @ rho @ root).clip(0)).sum() ** 2
        assert state.fidelity(other) == pytest.approx(exact, abs=1e-5)
        assert state.distance(other) == pytest.approx(trace_norm(own - rho), abs=1e-5)
    assert ps.SparseState(None, ["0"], [[1]]).fidelity(np.diag([0, 1])) == 0
    for wrong in (2 * mixed, np.diag([2, -1, 0, 0, 0, 0, 0, 0]), np.zeros(8)):
        with pytest.raises(ValueError, match="other"):
            state.fidelity(wrong)
    info = pytest.importorskip("qiskit.quantum_info")
    assert ps.SparseState(None, ["10"], [[1]]).fidelity(info.Statevector.from_label("01")) == 1
