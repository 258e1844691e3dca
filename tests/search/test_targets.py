"""Targets in each form, and the sparsest basis of a ket."""

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.target_rounding import widened
from pl_sparse.search.targets import checked_target

from .. import dense


def ket_of(rho):
    return np.linalg.eigh(rho)[1][:, -1]


def overlap(target, rho):
    return np.vdot(target.as_state().to_dense(), rho).real


PHASES = np.exp(1j * np.arange(20) ** 2)
SPARSE = {
    "bell": (dense.ghz(2, (1, 1)), 2),
    "ghz": (dense.ghz(7, (1, 1j)), 2),
    "w": (dense.dicke(5, 1, [1, 2j, -1, 0.5, 3]), 5),
    "dicke": (dense.dicke(6, 3, PHASES), 20),
    "two pairs": (np.kron(dense.ghz(2, (1, 1)), dense.ghz(3, (1, -1))), 4),
    "neighbours": (
        dense.embedded(
            dense.bits("00000", "00001", "01101", "11010"), dense.projector([3, 1, 2j, 1])
        ),
        4,
    ),
}


@pytest.mark.parametrize("name", SPARSE)
def test_a_hidden_ket_gets_its_sparsest_basis(name):
    plain, strings = SPARSE[name]
    rho = dense.hidden(plain, np.random.default_rng(1))
    target = checked_target(ket_of(rho), len(rho).bit_length() - 1)
    assert len(target.support) <= strings
    assert overlap(target, rho) == pytest.approx(1, abs=1e-12)
    assert target.slack < 1e-5


@pytest.mark.parametrize("name", SPARSE)
def test_the_computational_basis_wins_a_tie_even_in_single_precision(name):
    rho, strings = SPARSE[name]
    target = checked_target(ket_of(rho).astype(np.complex64), len(rho).bit_length() - 1)
    assert len(target.support) == strings
    assert np.array_equal(target.basis.axes[:, 2], np.ones(len(target.basis)))


@pytest.mark.parametrize(("answer", "is_plain"), [(0.997, True), (0.6, False)])
def test_one_heavy_string_keeps_the_computational_basis(answer, is_plain):
    ket = np.full(32, ((1 - answer) / 31) ** 0.5)
    ket[22] = answer**0.5
    target = checked_target(ket, 5)
    assert (target.basis.axes[:, 2] == 1).all() == is_plain
    assert target.as_state().fidelity(ket) == pytest.approx(1)


def test_a_pauli_basis_with_any_phases_and_order_becomes_the_standard_one():
    unitaries = ps.ProductBasis.from_paulis("XYZ").unitaries * np.exp([0.3j, 1.1j])
    unitaries[1:] = unitaries[1:, :, ::-1]
    state = ps.SparseState(ps.ProductBasis(unitaries), ["010", "101"], dense.projector([1, 2j]))
    target = checked_target(state, 3)
    assert target.basis == ps.ProductBasis.from_paulis("XYZ")
    assert overlap(target, state.to_dense()) == pytest.approx(1)


def test_a_state_is_paired_by_label_and_a_dict_is_normalised():
    state = ps.SparseState(None, ["001", "110"], dense.projector([3, 4j]), wires=["a", "b", 7])
    expected = dense.embedded(dense.bits("100", "011"), dense.projector([3, 4j]))
    assert overlap(checked_target(state, 3, [7, "a", "b"]), expected) == pytest.approx(1)
    target = checked_target({"100": 3e200, "011": 4e200j, "111": 0}, 3)
    assert len(target.support) == 2
    assert overlap(target, expected) == pytest.approx(1)


def test_a_qiskit_statevector_keeps_its_order_of_qubits():
    vector = pytest.importorskip("qiskit.quantum_info").Statevector.from_label("001")
    assert checked_target(vector, 3).support.tolist() == [[1, 0, 0]]


def test_a_light_tail_is_rounded_off_and_allowed_for():
    amplitudes = {f"{x:011b}": 1e-5 for x in range(2048)} | {"0" * 11: 1}
    target = checked_target(amplitudes, 11)
    assert target.slack == pytest.approx(1e-5 * 1024**0.5, rel=1e-3)
    assert widened(target, 0.5, 0.5) == pytest.approx((0.5 - target.slack, 0.5 + target.slack))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (None, "must be a pure SparseState"),
        ("ghz", "must be a pure SparseState"),
        ({}, "not zero"),
        ({"0": 1}, "each of the 11 qubits"),
        ({"0" * 11: np.nan}, "finite"),
        (np.zeros(2048), "not zero"),
        (np.eye(4), r"length 2\*\*11"),
        (np.random.default_rng(0).normal(size=2048), "not sparse"),
        (ps.SparseState(None, ["0" * 11, "1" * 11], np.eye(2) / 2), "purity is 0.5"),
        (ps.SparseState(None, ["00"], [[1]]), "2 qubits, but 11"),
    ],
)
def test_what_is_no_target_is_refused(target, message):
    with pytest.raises(ps.SparseError, match=message):
        checked_target(target, 11)
