"""Intervals after a run, against dense matrices and closed forms."""

from functools import reduce
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.certificate.implied.operator_sums import compression, spectral_limits
from pl_sparse.devices.observables import product_terms

from ... import dense


def result_of(state, error=2.0, leakage=(0, 0, 1), fidelity=(0, 1, 1)):
    return ps.Result(
        state=state,
        error_bound=error,
        leakage=ps.Interval(*leakage),
        fidelity=ps.Interval(*fidelity),
        epsilon=0.1,
        delta=0.05,
        reason="",
        cost=ps.Cost(1, 1, 1),
        method="fit",
    )


def ghz(n):
    return ps.SparseState(None, ["0" * n, "1" * n], np.full((2, 2), 0.5))


def hamiltonian(n, terms, rng, width=3):
    letters = [qml.X, qml.Y, qml.Z]
    words = [
        qml.prod(*(letters[rng.integers(3)](int(w)) for w in rng.permutation(n)[:width]))
        for _ in range(terms)
    ]
    return qml.dot(rng.normal(size=terms), words)


@pytest.mark.parametrize(
    ("k", "rank", "noise"),
    [(1, 1, 0.1), (2, 1, 0.01), (3, 2, 0.2), (9, 1, 0.05), (12, 9, 0.3), (16, 1, 0.02)],
)
def test_the_truth_is_inside_when_the_stored_bounds_just_hold(k, rank, noise):
    rng = np.random.default_rng(k)
    support = rng.permutation(16)[:k, None] >> np.arange(4) & 1
    basis = ps.ProductBasis(dense.random_unitaries(4, rng))
    state = ps.SparseState(basis, support, dense.random_matrix(k, rank, rng))
    observable = hamiltonian(4, 5, rng) + 0.7 * qml.Projector([1, 0], [3, 1]) + 40 * qml.I(0)
    matrix, ket = qml.matrix(observable, wire_order=range(4)), rng.normal(size=(16, 2)) @ [1, 1j]
    ket = ket / 8 + np.linalg.eigh(state.to_dense())[1][:, -1]
    for operator, ask in [
        (matrix, lambda result: ps.expval(result, observable)),
        (dense.projector(ket), lambda result: result.fidelity_with(ket)),
    ]:
        for sign in (1, -1):  # pushed along the operator itself, which is nearly the worst
            push = np.eye(16) + sign * noise * (operator - np.eye(16) * operator.trace() / 16)
            rho = push @ state.to_dense() @ push
            rho /= rho.trace()
            error, leakage, fidelity = dense.truths(state, rho)
            low, best, high = ask(result_of(state, error, [leakage] * 3, [fidelity] * 3))
            assert low <= np.vdot(operator, rho).real <= high and low <= best <= high
            assert high - low <= error * np.ptp(np.linalg.eigvalsh(operator)) + 1e-5


def test_each_stored_bound_gives_its_closed_form():
    turned = {"000": np.cos(np.pi / 4 + 0.3), "111": np.sin(np.pi / 4 + 0.3)}
    low, _, high = result_of(ghz(3), fidelity=(0.96, 0.98, 1)).fidelity_with(turned)
    assert [low, high] == pytest.approx(np.cos(0.3 + np.arccos(0.96**0.5) * np.array([1, -1])) ** 2)
    assert result_of(ghz(3), 0.2).fidelity_with(ghz(3)).low == pytest.approx(0.9)
    leaky = result_of(ghz(3), leakage=(0.05, 0.1, 0.15))
    assert leaky.fidelity_with({"010": 1}).high == pytest.approx(0.15, abs=1e-5)
    assert ps.expval(leaky, qml.Z(0) @ qml.Z(2)).low == pytest.approx(0.7, abs=1e-3)


def test_a_noisy_result_still_answers_and_does_not_flatter():
    n = 1000
    result = result_of(ghz(n), 1.1, (0.09, 0.1, 0.11), (0.68, 0.7, 0.72))
    assert result.fidelity_with(ghz(n)) == pytest.approx(result.fidelity, abs=1e-5)
    minus = result.fidelity_with({"0" * n: 1, "1" * n: -1})
    assert minus == pytest.approx((0.17, 0.2, 0.23), abs=1e-5)
    parity = ps.expval(result, qml.prod(*map(qml.X, range(n))))
    assert parity == pytest.approx((0.36, 0.5, 0.66), abs=1e-3)


def test_an_eigenstate_s_energy_has_no_square_root():
    n = 40
    chain = qml.sum(*(-qml.Z(i) @ qml.Z(i + 1) for i in range(n - 1))) + 1e6 * qml.I(0)
    field = chain + qml.sum(*(0.01 * qml.X(i) for i in range(n)))
    result = result_of(ghz(n), 0.2, (0, 0, 0.01), (0.99, 1, 1))
    low, _, high = np.subtract(ps.expval(result, chain), 1e6)
    assert (low, high) == pytest.approx((-39, -39 + 0.78), abs=1e-3)
    low, _, high = np.subtract(ps.expval(result, field), 1e6)
    assert -39.1 < low < -39 < high < -38.1


@pytest.mark.parametrize(("listed", "strings"), [(9, 0), (0, 0), (0, 10**6)])
def test_spectra_and_squares_on_more_qubits_than_are_diagonalised(listed, strings, monkeypatch):
    limits = {"_EXACT_QUBITS": 3, "_CLUSTER_QUBITS": 3}
    for name, value in {**limits, "_LISTED_QUBITS": listed, "_MOST_STRINGS": strings}.items():
        monkeypatch.setattr(f"pl_sparse.certificate.implied.operator_sums.{name}", value)
    rng = np.random.default_rng(0)
    observable = hamiltonian(6, 8, rng, 2) + hamiltonian(6, 2, rng, 5)
    observable += qml.Hermitian(dense.random_matrix(4, 2, rng), [4, 1])
    observable -= 2 * qml.Projector([1, 0, 1, 1], [0, 2, 3, 5])
    basis, support = ps.ProductBasis(dense.random_unitaries(7, rng)), np.eye(7, dtype=int)[4:]
    kets = np.array([reduce(np.kron, basis.unitaries[range(7), :, x]) for x in support]).T
    matrix, terms = qml.matrix(observable, wire_order=range(7)), product_terms(observable)
    found = compression(ps.SparseState(basis, support, np.eye(3) / 3), terms)
    assert np.allclose(found.block, kets.conj().T @ matrix @ kets)
    assert np.allclose(found.squares, kets.conj().T @ matrix @ matrix @ kets)
    assert found.average == pytest.approx(matrix.trace().real / 128)
    (low, high), values = spectral_limits(terms), np.linalg.eigvalsh(matrix)
    assert low <= values[0] and values[-1] <= high and high - low < 2.5 * np.ptp(values)


@pytest.mark.parametrize("constant", [0, 1e6, 1e8, 1e10])
def test_a_large_constant_inside_a_matrix_does_not_hide_its_variance(constant):
    result = result_of(ps.SparseState(None, ["0"], [[1]]), leakage=(0, 0.01, 0.01))
    observable = qml.Hermitian([[constant, 1], [1, constant]], 0)
    low, _, high = np.subtract(ps.expval(result, observable), constant)
    reached = 2 * np.sqrt(0.01 * 0.99)  # by the ket with amplitudes √0.99 and ±√0.01
    assert -0.21 < low <= -reached
    assert reached <= high < 0.21


def test_a_conserved_number_is_limited_by_the_leakage_alone():
    n = 60
    w = ps.SparseState(None, np.eye(n, dtype=int), np.full((n, n), 1 / n))
    result = result_of(w, 1.5, (0, 0.005, 0.01), (0.4, 0.5, 0.6))
    low, _, high = ps.expval(result, qml.sum(*map(qml.Z, range(n))))
    assert (low, high) == pytest.approx((0.99 * 58 - 0.01 * 60, 0.99 * 58 + 0.01 * 60), abs=0.7)
    assert low <= 0.99 * 58 - 0.01 * 60


def test_every_kind_of_target_with_wires_out_of_order():
    def circuit():
        qml.RY(1.0, "b")
        qml.X("a")

    ket = np.kron([np.cos(0.5), np.sin(0.5)], [0, 1])
    state = ps.SparseState(None, ["01", "11"], dense.projector([0.8, 0.6j]), ["b", "a"])
    result = result_of(state, 0.1, (0, 0, 0.002), (0.99, 0.995, 1))
    swapped = ps.SparseState(None, ["10", "11"], dense.projector(ket[1::2]), ["a", "b"])
    expected = result.fidelity_with(ket)
    for target in (circuit, swapped, {"01": 2 * ket[1], "11": 2 * ket[3]}, dense.projector(ket)):
        assert result.fidelity_with(target) == pytest.approx(expected, abs=1e-5)
    for target, message in [(np.eye(4) / 4, "pure"), (ket[:3], "length"), (None, "target")]:
        with pytest.raises(ps.SparseError, match=message):
            result.fidelity_with(target)
    with pytest.raises(ps.SparseError, match="Hermitian"):
        ps.expval(result, 1j * qml.X("a"))


def test_no_bound_a_tie_and_an_empty_set_say_nothing():
    assert ps.expval(result_of(ghz(2)), 3 * qml.X(0) + qml.I(0))[::2] == pytest.approx((-2, 4))
    assert ps.expval(result_of(ghz(2)), 3 * qml.I(0)) == (3, 3, 3)
    tie = result_of(ps.SparseState(None, ["0", "1"], np.eye(2) / 2), fidelity=(0.9, 0.9, 1))
    empty = result_of(ghz(2), 0.01, fidelity=(0, 0.1, 0.2))
    assert tie.fidelity_with([0, 1])[::2] == empty.fidelity_with([1, 0, 0, 0])[::2] == (0, 1)


def test_results_of_runs_and_of_version_1():
    rho = dense.depolarized(dense.ghz(3), 0.02)
    result = dense.learned("known_basis", rho, sparsity=4, delta=0.005)
    low, _, high = result.fidelity_with({"000": 1, "111": 1j})
    assert low < np.vdot(dense.ghz(3, (1, 1j)), rho).real < high and high - low < 0.25
    stored = [ps.load(path) for path in (Path(__file__).parents[2] / "samples").rglob("*1*.json")]
    stored = [result for result in stored if hasattr(result, "state")]
    for result in stored:
        observable = qml.Z(result.state.wires[0])
        low, _, high = ps.expval(result, observable)
        assert low <= high <= low + 2 * result.error_bound + 1e-5
    assert stored
