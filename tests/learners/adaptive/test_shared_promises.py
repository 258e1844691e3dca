"""What the adaptive and known-basis learners both promise: budgets, noise, readout, sparsity."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import pl_sparse as ps

from ... import dense

RATES = np.array([[0.01, 0.04], [0.03, 0.0], [0.02, 0.02]])


@pytest.fixture(params=["adaptive", "known_basis"])
def name(request):
    return request.param


def test_a_complex_mixed_state_is_certified(name):
    matrix = dense.random_matrix(3, 2, np.random.default_rng(0))
    result = dense.learned(name, dense.embedded(dense.bits("0010", "1101", "0111"), matrix))
    assert result.certified
    assert result.history[-1] == (result.cost.shots, result.error_bound)


@pytest.mark.parametrize("limit", [1, 2, 5, 60, 3000])
def test_max_shots(name, limit):
    result = dense.learned(name, dense.ghz(3), max_shots=limit)
    assert result.cost.shots <= limit
    assert not result.certified
    assert f"max_shots={limit:,}" in result.reason


@pytest.mark.parametrize("limit", [1, 2, 3, 6, 7])
def test_max_circuits(name, limit):
    result = dense.learned(name, dense.dicke(4, 1), max_circuits=limit, max_shots=300_000)
    assert result.cost.circuits <= limit
    assert not result.certified
    assert "max_" in result.reason


def test_without_a_certificate_every_shot_goes_to_the_estimate(name):
    result = dense.learned(name, dense.ghz(4), certify=False, max_shots=20_001)
    assert (result.cost.shots, result.error_bound) == (20_001, 2)
    assert dense.truths(result.state, dense.ghz(4))[0] < 0.07


def test_the_same_seed_and_replies_give_the_same_result(name):
    first, second = (dense.learned(name, dense.ghz(3), 7, epsilon=0.3) for _ in range(2))
    assert (first.state, first.error_bound) == (second.state, second.error_bound)


def test_replies_with_fewer_rows(name):
    assert dense.learned(name, dense.ghz(3), kept=0.6, epsilon=0.2).certified
    assert dense.learned(name, dense.ghz(3), kept=0.0, max_shots=50_000).error_bound == 2


@pytest.mark.parametrize("options", [{}, {"sparsity": 4}])
def test_a_noisy_state_stops_early_with_its_sparse_part(name, options):
    result = dense.learned(name, dense.depolarized(dense.ghz(5), 0.02), **options)
    assert len(result.state.support) == 2
    assert "noisy" in result.reason
    assert result.cost.shots < 200_000
    assert max(np.ptp(result.leakage), np.ptp(result.fidelity)) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_state_just_outside_the_target_is_not_certified(name, seed):
    # The nearest state with two entries is the diagonal, and that is 0.11 away.
    rho = dense.embedded(dense.bits("000", "111"), [[0.5, 0.055], [0.055, 0.5]])
    assert not dense.learned(name, rho, seed, sparsity=2, max_shots=400_000).certified


def test_a_number_of_amplitudes_is_noticed(name):
    result = dense.learned(name, dense.dicke(3, 1), sparsity=3)
    assert "number of amplitudes" in result.reason
    assert "sparsity=9" in result.reason


@pytest.mark.parametrize(
    "matrix",
    [
        block_diag(0.6 * dense.projector([1, 1j]), 0.4 * dense.projector([2, -1])),
        np.array([[1, 0.7j, 0, 0], [-0.7j, 1, 0.7, 0], [0, 0.7, 1, 0], [0, 0, 0, 0]]) / 3,
    ],
    ids=["blocks", "chain"],
)
def test_the_bound_covers_the_repair(name, matrix):
    rho = dense.embedded(dense.bits("00000", "11100", "00111", "11011"), matrix)
    result = dense.learned(name, rho, sparsity=np.count_nonzero(matrix), epsilon=0.2)
    assert result.certified
    assert result.state.sparsity == np.count_nonzero(matrix)


@pytest.mark.parametrize("readout", [RATES, "calibrate"], ids=["given", "calibrated"])
def test_readout_errors_are_mitigated(name, readout):
    rho = dense.embedded(dense.bits("001", "110"), dense.projector([0.8, 0.6j]))
    result = dense.learned(name, rho, rates=RATES, readout=readout, epsilon=0.25)
    assert result.certified
    assert len(result.state.support) == 2


def test_calibrating_a_flawless_readout_still_certifies(name):
    assert dense.learned(name, dense.ghz(3), readout="calibrate", epsilon=0.25).certified


def test_calibration_needs_a_sampler_that_can(name):
    with pytest.raises(ps.SparseError, match="ps.learn"):
        next(getattr(ps.learners, name)(2, readout="calibrate"))


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("epsilon", 0),
        ("epsilon", float("nan")),
        ("epsilon", "0.1"),
        ("delta", 1.0),
        ("sparsity", 2.5),
        ("max_shots", -3),
        ("max_circuits", float("inf")),
        ("certify", "no"),
        ("seed", -1),
        ("readout", "auto"),
        ("readout", [0.1, 0.1]),
        ("readout", [[0.98, 0.97]] * 2),
    ],
)
def test_bad_options_are_refused_at_once(name, option, value):
    with pytest.raises(ps.SparseError, match=option):
        getattr(ps.learners, name)(2, **{option: value})


def test_a_known_basis_is_kept_and_a_pauli_one_needs_only_pauli_axes():
    basis = ps.ProductBasis.from_paulis("XYZ")
    rho = dense.embedded(dense.bits("010", "101"), dense.projector([1, 0.5j]), basis.unitaries)
    sampler = dense.Sampler(rho)
    result = ps.run(ps.learners.known_basis(3, "XYZ", seed=0), sampler)
    assert result.certified and result.state.basis == basis
    axes = np.concatenate([request.axes for round_ in sampler.rounds for request in round_])
    assert np.abs(axes).max(1) == pytest.approx(1)
