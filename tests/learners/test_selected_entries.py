from itertools import product

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state

from .. import dense

ENTRIES = [("00000", "11111"), ("11111", "00000"), ("01101", "01101"), ("10000", "10110")]


def estimated(rho, entries, seed=0, rates=None, **options):
    n = len(entries[0][0])
    sampler = dense.Sampler(rho, seed, rates)
    result = ps.run(ps.learners.selected_entries(n, entries, seed=seed, **options), sampler)
    assert result.cost == sampler.cost
    return result


def exact(rho, entries):
    return np.array([rho[int(x, 2), int(y, 2)] for x, y in entries])


@pytest.mark.parametrize("seed", range(6))
def test_any_state_in_any_basis(seed):
    rng = np.random.default_rng(seed)
    # The uniform superposition has every entry as large as it can be, and all of one sign.
    matrix = dense.random_matrix(32, 2, rng) if seed else dense.projector(np.ones(32))
    unitaries = dense.random_unitaries(5, rng)
    rho = dense.embedded(list(product((0, 1), repeat=5)), matrix, unitaries)
    result = estimated(rho, ENTRIES, seed, basis=ps.ProductBasis(unitaries), epsilon=0.03)
    assert np.abs(result.values - exact(matrix, ENTRIES)).max() <= result.error_bound <= 0.03


def test_a_submatrix_is_hermitian():
    rho = dense.random_matrix(8, 1, np.random.default_rng(1))
    entries = list(product(["000", "011", "110"], repeat=2))
    block = estimated(rho, entries, epsilon=0.02).values.reshape(3, 3)
    assert block == pytest.approx(block.conj().T)
    assert np.linalg.norm(block.ravel() - exact(rho, entries)) < 3 * 0.02


def test_the_bound_counts_settings_as_well_as_shots():
    rho = dense.projector(np.ones(32))
    result = estimated(rho, ENTRIES[:1], epsilon=0.02, max_circuits=4)
    assert 0.02 < abs(result.values[0] - 1 / 32) <= result.error_bound
    assert "max_circuits" in result.reason


def test_a_flip_set_of_eighty_qubits_takes_a_few_circuits():
    rng = np.random.default_rng(2)
    truth = ps.SparseState(None, [[0] * 80, [1] * 80], dense.projector([0.8, 0.6j]))
    result = ps.run(
        ps.learners.selected_entries(80, [("0" * 80, "1" * 80)], epsilon=0.05, seed=2),
        lambda requests: [sample_state(truth, r.axes, r.shots, rng) for r in requests],
    )
    assert abs(result.values[0] + 0.48j) <= result.error_bound <= 0.05
    assert result.cost.circuits < 10


@pytest.mark.parametrize("calibrate", [False, True])
def test_readout_errors_are_mitigated(calibrate):
    rates, rho = np.tile([0.02, 0.06], (5, 1)), dense.ghz(5)
    readout = "calibrate" if calibrate else rates
    result = estimated(rho, ENTRIES, rates=rates, readout=readout, epsilon=0.08)
    assert np.abs(result.values - exact(rho, ENTRIES)).max() <= result.error_bound <= 0.08


@pytest.mark.parametrize("seed", range(8))
def test_strong_mitigation_on_few_shots_stays_within_the_bound(seed):
    rates, rho = np.full((5, 2), 0.35), dense.ghz(5)
    result = estimated(rho, ENTRIES, seed, rates, readout=rates, max_shots=200)
    assert np.abs(result.values).max() <= 1
    assert np.abs(result.values - exact(rho, ENTRIES)).max() <= result.error_bound


@pytest.mark.parametrize("limit", [1, 30, 1000])
def test_max_shots(limit):
    result = estimated(dense.ghz(5), ENTRIES, epsilon=0.02, max_shots=limit)
    assert result.cost.shots <= limit
    assert "max_shots" in result.reason


@pytest.mark.parametrize(
    "entries", [[], "01", ("01", "10"), [("01",)], [("01", "1")], [("01", "2x")], [(1, 2)], None]
)
def test_bad_entries_are_refused_at_once(entries):
    with pytest.raises(ps.SparseError, match="bitstring"):
        ps.learners.selected_entries(2, entries)
