import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.implied.claims import Claim
from pl_sparse.search.records.point_estimates import within

from ... import recorded_data as ex


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def assert_covers(result, rho):
    error, leakage, fidelity = ex.exact_figures(result.state, rho)
    assert error <= result.error_bound
    assert result.leakage.low - 1e-9 <= leakage <= result.leakage.high + 1e-9
    assert result.fidelity.low - 1e-9 <= fidelity <= result.fidelity.high + 1e-9


def ghz_data(state, rng, settings=None, **noise):
    count = settings or len(state.wires)
    axes = ex.parity_settings(state.basis, np.arange(count) * np.pi / count)
    return ex.measure(state, axes, [1000] + [50] * count, rng, **noise)


def test_a_pauli_set_finds_a_mixed_state_in_a_hidden_basis(rng):
    truth = ex.mixed(["001", "110", "011"], 2, rng, ex.random_basis(3, rng))
    result = ps.fit(ex.measure(truth, ex.pauli_settings(3), 20_000, rng), epsilon=0.2, seed=1)
    assert len(result.state.support) == 3
    assert result.state.distance(truth) < 0.03
    assert result.certified and not result.undetermined
    assert result.cost == ps.Cost(shots=540_000, circuits=27, rounds=1)
    assert_covers(result, truth.to_dense())


def test_sparsity_keeps_the_sparse_part_of_a_noisy_state(rng):
    ideal = ex.pure(["000", "110"], [0.8, 0.6j], ex.random_basis(3, rng))
    rho = 0.85 * ideal.to_dense() + 0.15 * ex.mixed(ex.all_strings(3), 8, rng).to_dense()
    truth = ps.SparseState(None, ex.all_strings(3), rho)
    result = ps.fit(ex.measure(truth, ex.pauli_settings(3), 2000, rng), sparsity=4, seed=1)
    assert result.state.sparsity <= 4
    assert ex.exact_figures(result.state, rho)[2] > np.linalg.eigvalsh(rho)[-1] - 0.01
    assert result.leakage.low > 0 and not result.certified
    assert_covers(result, rho)


def test_readout_errors_are_undone(rng):
    truth = ex.pure(["001", "110"], [0.8, 0.6j], ex.random_basis(3, rng))
    records = ex.measure(truth, ex.pauli_settings(3), 2000, rng, flips=(0.02, 0.1))
    result = ps.fit(records, readout=[[0.02, 0.1]] * 3, seed=1)
    assert result.state.distance(truth) < 0.06
    assert result.fidelity.low > 0.93
    assert_covers(result, truth.to_dense())


@pytest.mark.parametrize("rotated", [False, True])
def test_the_usual_ghz_data_on_30_qubits(rng, rotated):
    truth = ex.ghz(30, basis=ex.random_basis(30, rng) if rotated else None)
    result = ps.fit(ghz_data(truth, rng), seed=1)
    assert result.state.sparsity == 4 and not result.undetermined
    assert result.state.distance(truth) <= result.error_bound < 0.25
    assert result.fidelity.low > 0.98


def test_noisy_ghz_data_bracket_the_closed_form(rng):
    n, flip = 30, 0.005
    result = ps.fit(ghz_data(ex.ghz(n), rng, flips=(flip, flip)), seed=1)
    assert len(result.state.support) == 2
    assert 0.08 < result.leakage.low < 1 - (1 - flip) ** n < result.leakage.high < 0.2
    fidelity = ((1 - flip) ** n + (1 - 2 * flip) ** n) / 2
    assert 0.6 < result.fidelity.low < fidelity < result.fidelity.high
    assert "noisy" in result.reason


def test_n_even_angles_miss_the_sign_of_the_phase_and_one_more_finds_it(rng):
    truth = ex.ghz(12, phase=1.0)
    blind = ps.fit(ghz_data(truth, rng), seed=1)
    assert blind.undetermined == (("0" * 12, "1" * 12),)
    assert blind.error_bound >= max(blind.state.distance(ex.ghz(12, p)) for p in (1.0, -1.0))
    seeing = ps.fit(ghz_data(truth, rng, settings=13), seed=1)
    assert not seeing.undetermined and seeing.state.distance(truth) < 0.15


@pytest.mark.parametrize("strings", [["0" * 20, "1" * 20], ["00", "01"], ["100", "010", "001"]])
def test_z_data_leave_every_coherence_open(rng, strings):
    truth = ex.pure(strings, [1, 0.5, 0.7j][: len(strings)])
    result = ps.fit(ex.measure(truth, [truth.basis.axes], 3000, rng), seed=1)
    expected = {(x, y) for x in strings for y in strings if x < y}
    assert set(result.undetermined) == expected
    assert "do not determine" in result.reason
    assert result.state.distance(truth) <= result.error_bound
    assert result.leakage.high < 0.01


def test_z_data_certify_a_single_string():
    result = ps.fit({"ZZZZZZZZ": {"01100101": 10_000}}, seed=1)
    assert result.certified and not result.undetermined
    assert result.state.distance(ex.pure(["01100101"], [1])) < 1e-6


@pytest.mark.parametrize("purity, is_open", [(1.0, False), (0.5, True)])
def test_positivity_fixes_an_unmeasured_coherence_only_in_a_pure_state(rng, purity, is_open):
    ket = ex.pure(["100", "010", "001"], [1, 1j, -1]).matrix
    matrix = purity * ket + (1 - purity) * np.eye(3) / 3
    truth = ps.SparseState(None, ["100", "010", "001"], matrix)
    axes = [ps.ProductBasis.from_paulis(p).axes for p in ("ZZZ", "XXZ", "XYZ", "ZXX", "ZXY")]
    result = ps.fit(ex.measure(truth, axes, 5000, rng), seed=1)
    assert result.undetermined == (("001", "100"),) * is_open


def test_random_bases_find_the_state_and_too_few_prove_little(rng):
    truth = ex.pure(["00000000", "11110110", "01011101"], [1, 1j, 0.7], ex.random_basis(8, rng))
    result = ps.fit(ex.measure(truth, ex.random_settings(8, 80, rng), 100, rng), seed=1)
    assert len(result.state.support) == 3 and result.state.distance(truth) < 0.2
    assert result.fidelity.low < 0.9
    assert_covers(result, truth.to_dense())


@pytest.mark.parametrize("n", [3, 24])
def test_a_journal_gives_nearly_the_bound_of_its_run(rng, tmp_path, n):
    truth = ex.ghz(n, 0.7, ex.random_basis(n, rng))

    def sampler(requests):
        shots = [request.shots for request in requests]
        return [bits for _, bits in ex.measure(truth, [r.axes for r in requests], shots, rng)]

    run = ps.run(ps.learners.adaptive(n, epsilon=0.2, seed=1), sampler, journal=tmp_path / "run")
    result = ps.fit(ps.read_journal(tmp_path / "run"), seed=1)
    assert result.state.distance(truth) <= result.error_bound < 2 * run.error_bound
    assert result.cost == run.cost


def test_uniform_outcomes_are_not_called_sparse(rng):
    result = ps.fit([("Z" * 40, rng.integers(2, size=(500, 40)))], seed=1)
    assert result.leakage.best > 0.7 and "heaviest part" in result.reason
    assert result.error_bound == 2


def test_fractional_counts_give_an_estimate_and_no_bound():
    result = ps.fit([("ZZ", {"01": 999.5})], seed=1)
    assert result.state.distance(ex.pure(["01"], [1])) < 1e-6
    assert (result.error_bound, result.leakage.low, result.leakage.high) == (2, 0, 1)
    assert "whole numbers" in result.reason


def test_records_passed_twice_give_no_bound(rng):
    result = ps.fit(2 * ghz_data(ex.ghz(8), rng), seed=1)
    assert result.error_bound == 2 and "twice" in result.reason


def test_a_number_of_amplitudes_is_recognised(rng):
    result = ps.fit(ghz_data(ex.ghz(8), rng), sparsity=2, seed=1)
    assert result.state.sparsity <= 2 and "pass sparsity=4" in result.reason


@pytest.mark.parametrize(
    "records", [{"X": {"1": 1}}, {"XY": {"01": 1}, "ZZ": {"11": 2}}, {"ZZZ": {"010": 2**52}}]
)
def test_extreme_counts(records):
    result = ps.fit(records, seed=3)
    assert result.certified == (result.cost.shots > 100)


def test_bit_order_wires_seed_and_saving(tmp_path):
    records = {"zzx": {"0 01": 70, "0 10": 30}}
    result = ps.fit(records, bit_order="qiskit", wires=["b", 7, "a"], seed=5)
    assert result.undetermined == (("010", "100"),)
    assert result.state.reduce(["b"]).to_dense()[1, 1] == pytest.approx(0.7, abs=0.01)
    again = ps.fit(records, bit_order="qiskit", wires=["b", 7, "a"], seed=5)
    assert (again.state, again.fidelity) == (result.state, result.fidelity)
    result.save(tmp_path / "fit.json")
    assert ps.load(tmp_path / "fit.json").undetermined == result.undetermined


@pytest.mark.parametrize(
    "option, message",
    [
        ({"wires": [0]}, "all 2 recorded qubits"),
        ({"readout": "calibrate"}, "no device"),
        ({"readout": [0.1, 0.1]}, "shape"),
        ({"sparsity": 0}, "sparsity"),
        ({"delta": 1}, "delta"),
        ({"epsilon": "small"}, "epsilon"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(option, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.fit({"ZZ": {"00": 5}}, **option)


@pytest.mark.parametrize("n", [5, 20])
def test_runs_of_flipped_qubits_bring_no_tilt_and_keep_the_bound(rng, n):
    truth, fidelity = ex.worn_ghz(n)
    settings = ex.parity_settings(truth.basis, np.arange(1, n + 1) * np.pi / n)
    records = ex.measure(truth, settings, [2000] + [2000 // n] * n, rng, flips=(0.002, 0.002))
    result = ps.fit(records, seed=1)
    assert np.abs(result.state.basis.axes[:, 2]) == pytest.approx(1)
    assert fidelity - 0.16 < result.fidelity.low < result.fidelity.best < fidelity + 0.02


@pytest.mark.parametrize("shots", [100, 1000])
def test_the_best_fidelity_of_a_noisy_singlet_is_that_of_maximum_likelihood(rng, shots):
    noise = 0.8 * np.eye(4) / 4 + 0.2 * ex.mixed(ex.all_strings(2), 4, rng).to_dense()
    rho = (ex.pure(["01", "10"], [1, -1]).to_dense() + noise) / 2
    truth = ps.SparseState(None, ex.all_strings(2), rho)
    records = ex.measure(truth, ex.pauli_settings(2), shots, rng)
    kets = np.vstack([ex.outcome_kets(axes).T[bits @ [2, 1]] for axes, bits in records])
    likeliest = np.eye(4) / 4
    for _ in range(300):  # the iteration R rho R
        pull = (kets.T / ((kets.conj() @ likeliest) * kets).sum(1).real) @ kets.conj()
        likeliest = pull @ likeliest @ pull / np.trace(pull @ likeliest @ pull).real
    for sparsity in (None, 4):
        result = ps.fit(records, sparsity=sparsity, seed=1)
        _, leakage, fidelity = ex.exact_figures(result.state, likeliest)
        assert result.fidelity.best == pytest.approx(fidelity, abs=0.005)
        assert result.leakage.best == pytest.approx(leakage, abs=0.005)


def test_one_shot_in_each_of_many_random_bases(rng):
    truth = ex.ghz(7, 1.0)
    result = ps.fit(ex.shadow(truth, 4000, rng), seed=1)
    assert result.fidelity.low > 0.7 and "drawn" not in result.reason
    assert_covers(result, truth.to_dense())


def test_a_dephased_pair_gets_an_error_bound_of_first_order(rng):
    truth = ps.SparseState(None, ["0" * 12, "1" * 12], [[0.6, 0.2j], [-0.2j, 0.4]])
    settings = ex.parity_settings(truth.basis, np.arange(13) * np.pi / 13)
    result = ps.fit(ex.measure(truth, settings, [10_000] + [1000] * 13, rng), seed=1)
    assert result.state.distance(truth) <= result.error_bound < 0.25


def test_one_qubit_loses_little_to_the_split():
    counts = {"X": {"0": 490, "1": 510}, "Y": {"0": 507, "1": 493}, "Z": {"0": 1000}}
    result = ps.fit(counts, seed=1)
    assert result.error_bound < 0.16 and result.fidelity.low > 0.99


NOISES = {
    "bit flips": ex.pauli_noise(x=0.03),
    "dephasing": ex.pauli_noise(z=0.03),
    "depolarizing": ex.pauli_noise(0.015, 0.015, 0.015),
}


@pytest.mark.parametrize("shots, tolerance", [(2000, 0.06), (100_000, 0.012)])
@pytest.mark.parametrize("noise", NOISES)
def test_the_matrix_is_the_noisy_states_own_block(rng, noise, shots, tolerance):
    """Without its noise the state is over 0.1 from its block, but for the bit flips."""
    ideal = ex.pure(["00000", "11101", "01111"], [0.8, 0.5j, 0.4 * np.exp(2j)])
    rho = ex.through(ideal.to_dense(), NOISES[noise])
    equators = np.eye(3)[rng.integers(2, size=(16, 5))]
    settings = [ideal.basis.axes, *equators, *np.eye(3)[rng.integers(3, size=(8, 5))]]
    result = ps.fit(ex.counts_of(rho, settings, [6 * shots] + [shots] * 24, rng), seed=1)
    assert np.abs(result.state.basis.axes[:, 2]) == pytest.approx(1)
    block = ex.block_of(result.state, rho)
    weight = block.trace().real
    assert len(block) == 3
    assert np.linalg.norm(result.state.matrix - block / weight, "nuc") < tolerance
    assert result.leakage.best == pytest.approx(1 - weight, abs=tolerance / 3)
    assert result.fidelity.best + result.leakage.best <= 1 + 1e-12


@pytest.mark.parametrize("shots", [1000, 100_000])
def test_bit_flips_on_a_faded_ghz_state_bring_no_tilt_and_keep_its_coherence(rng, shots):
    coherence = 0.36 * np.exp(0.9j)
    core = ps.SparseState(None, ["0" * 7, "1" * 7], [[0.6, coherence], [coherence.conj(), 0.4]])
    rho = ex.through(core.to_dense(), ex.pauli_noise(x=0.025))
    settings = ex.parity_settings(core.basis, np.arange(8) * np.pi / 8)
    result = ps.fit(ex.counts_of(rho, settings, [8 * shots] + [shots] * 8, rng), sparsity=4, seed=1)
    assert np.abs(result.state.basis.axes[:, 2]) == pytest.approx(1)
    assert result.state.distance(core) < 3 / shots**0.5
    assert_covers(result, rho)


def test_best_values_are_those_of_one_state():
    pair, single = ex.ghz(4), ex.pure(["0110"], [1])
    leakage, fidelity = within(Claim(pair, 2.0, (0.2, 0.3), (0.6, 0.8)), 0.1, 0.9)
    assert (leakage.best, fidelity.best) == pytest.approx((0.2, 0.8))
    leakage, fidelity = within(Claim(pair, 2.0, (0.2, 0.3), (0.6, 0.8)), 0.26, 0.79)
    assert (leakage.best, fidelity.best) == pytest.approx((0.26, 0.74))
    leakage, fidelity = within(Claim(single, 2.0, (0.2, 0.3), (0.7, 0.8)), 0.25, 0.71)
    assert leakage.best + fidelity.best == pytest.approx(1)


def test_a_generator_that_cannot_spawn_will_do_as_seed():
    counts = {"ZZ": {"00": 500, "11": 500}, "XX": {"00": 500, "11": 500}}
    result = ps.fit(counts, seed=np.random.Generator(np.random.Philox(key=1)))
    assert result.fidelity.low > 0.9
