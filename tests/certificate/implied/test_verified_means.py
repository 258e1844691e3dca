"""Intervals on an observable's mean after a verification, against dense matrices."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.certificate.voiding import voided
from pl_sparse.core.states.target import Target
from pl_sparse.results.verification import VerificationResult

from ... import dense
from ... import recorded_data as ex

WIRES = ("b", 7, "a")


def exact_result(target, named, rho):
    """With no margins. The fidelity is with the `named` ket, which was rounded to `target`."""
    leakage = dense.truths(target.as_state(), rho)[1]
    return VerificationResult(
        ket=target,
        fidelity=ps.Interval(*[np.vdot(named, rho @ named).real] * 3),
        leakage=ps.Interval(*[max(leakage, 0)] * 3),
        entanglement_threshold=1.0,
        delta=0.05,
        reason="",
        cost=ps.Cost(1, 1, 1),
    )


def random_target(k, slack, rng):
    """A target, and a ket at the angle `slack` from it."""
    support = np.array(ex.all_strings(3), np.uint8)[rng.permutation(8)[:k]]
    amplitudes = rng.normal(size=(k, 2)) @ [1, 1j] * 0.6 ** np.arange(k)
    basis, amplitudes = ex.random_basis(3, rng), amplitudes / np.linalg.norm(amplitudes)
    target = Target(basis, support, amplitudes, WIRES, slack)
    vectors = np.linalg.eigh(target.as_state().to_dense())[1]
    return target, vectors[:, -1] * np.cos(slack) + vectors[:, 0] * np.sin(slack)


@pytest.mark.parametrize("slack", [0, 0.05])
@pytest.mark.parametrize("k", [1, 3, 7, 8])
def test_the_truth_is_inside_when_the_intervals_just_hold(k, slack, tmp_path):
    rng = np.random.default_rng(k)
    target, named = random_target(k, slack, rng)
    matrix = dense.random_matrix(8, 8, rng) - dense.random_matrix(8, 2, rng)
    observable = qml.Hermitian(matrix, ["a", "b", 7])
    operator = qml.matrix(observable, wire_order=WIRES)
    for push, noise in [(0, 0), (0.3, 0), (-0.3, 0), (1, 0.1)]:
        rho = dense.depolarized(dense.projector(named + push * operator @ named), noise)
        exact_result(target, named, rho).save(tmp_path / "result.json")
        low, best, high = ps.expval(ps.load(tmp_path / "result.json"), observable)
        assert low <= np.vdot(operator, rho).real <= high and low <= best <= high


def test_a_voided_verification_allows_the_whole_spectrum():
    target, named = random_target(3, 0, np.random.default_rng(0))
    result = voided(exact_result(target, named, dense.projector(named)), "The source drifted.")
    assert ps.expval(result, qml.X("a") + 2 * qml.Z(7))[::2] == pytest.approx((-3, 3))


@pytest.mark.parametrize("up_to", [None, "phases"])
def test_the_mean_is_that_of_the_postselected_state_before_any_correction(up_to):
    rng, rates = np.random.default_rng(0), np.array([[0.02, 0.05], [0, 0], [0.04, 0.01]])
    passing = dense.depolarized(dense.ghz(2, (0.8, 0.6 * np.exp(1.5j))), 0.01)
    blocks = np.kron(np.diag([0, 0.7]), passing) + np.kron(np.diag([0.3, 0]), np.eye(4) / 4)
    rho = blocks.reshape([2] * 6).transpose(1, 0, 2, 4, 3, 5).reshape(8, 8)  # the flag is wire 7
    settings = np.insert(ex.pauli_settings(2), 1, [0, 0, 1], axis=1)
    result = ps.verify_records(
        [(axes, dense.sample(rho, axes, 50_000, rng, rates)) for axes in settings],
        target={"00": 0.8, "11": 0.6},
        wires=WIRES,
        postselect={7: 1},
        readout=rates,
        up_to=up_to,
        delta=0.001,
    )
    observable = qml.Y("b") @ qml.X("a") + 0.3 * qml.Z("a")
    low, _, high = ps.expval(result, observable)
    assert low < np.vdot(qml.matrix(observable, wire_order=["b", "a"]), passing).real < high
    assert low > 0.5 or up_to is None
    with pytest.raises(ps.SparseError, match="no wire 7"):
        ps.expval(result, qml.Z(7))
