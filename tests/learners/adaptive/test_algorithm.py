from functools import reduce

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.learners.adaptive import basis_discovery
from pl_sparse.learners.adaptive.refinement import Refinement

from ... import dense

SINGLET = dense.embedded(dense.bits("01", "10"), dense.projector([1, -1]))


def code_state(*generators):
    """|0...0> projected on the given stabilizers."""
    letters = dict(zip("IXYZ", [np.eye(2), *dense.PAULIS], strict=True))
    ket = np.eye(2 ** len(generators[0]))[0]
    for word in generators:
        ket = ket + reduce(np.kron, [letters[letter] for letter in word]) @ ket
    return dense.projector(ket)


def random_sparse_state(n, k, least_rank, most_rank, rng):
    support = dense.bits(*[f"{i:0{n}b}" for i in rng.choice(2**n, k, replace=False)])
    matrix = dense.random_matrix(k, rng.integers(least_rank, most_rank + 1), rng)
    return dense.embedded(support, matrix, dense.random_unitaries(n, rng))


# Each with the number of strings in its sparsest basis.
DIFFICULT = {
    "mixed qubit": (np.diag([0.9, 0.1]), 2),
    "product": (dense.embedded(dense.bits("0110"), [[1]]), 1),
    "two singlets": (np.kron(SINGLET, SINGLET), 4),
    "Dicke": (dense.dicke(4, 2), 6),
    "W": (dense.dicke(4, 1, [1, 2j, -1, 1 + 1j]), 4),
    "two W": (np.kron(dense.dicke(3, 1), dense.dicke(3, 1)), 9),
    "five-qubit code": (code_state("XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"), 8),
    "parity mixture": (np.diag([1, 0, 0, 1, 0, 1, 1, 0]) / 4, 4),
    "GHZ and a coin": (np.kron(dense.ghz(4), np.eye(2) / 2), 4),
    "lopsided": (dense.ghz(6, [0.99, 0.14j]), 2),
}


@pytest.mark.parametrize("name", DIFFICULT)
def test_difficult_states_are_certified_in_their_sparsest_basis(name):
    rho, strings = DIFFICULT[name]
    result = dense.learned("adaptive", dense.hidden(rho, np.random.default_rng(1)), epsilon=0.15)
    assert result.certified
    assert len(result.state.support) == strings


# With these seeds one string dominates, and its heavy neighbours could pass for flipped bits.
@pytest.mark.parametrize("seed", [22, 83])
def test_heavy_neighbours_of_one_string_are_not_noise(seed):
    rng = np.random.default_rng(seed + 100)
    k = rng.integers(2, 5)
    rho = random_sparse_state(4, k, 2, k, rng)
    assert dense.learned("adaptive", rho, seed).certified


@pytest.mark.parametrize("seed", range(12))
def test_random_supports_ranks_and_bases(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 7))
    k = int(rng.integers(1, min(2**n, 5) + 1))
    rho = random_sparse_state(n, k, 1, min(k, 3), rng)
    result = dense.learned("adaptive", rho, seed, epsilon=0.15)
    assert result.certified
    assert len(result.state.support) <= k


@pytest.mark.parametrize("seed", range(6))
def test_a_faint_second_string_is_found_and_certified(seed):
    rho = dense.hidden(np.diag([0.996, 0.004]), np.random.default_rng(seed))
    assert dense.learned("adaptive", rho, seed).certified


def test_seventy_qubits():
    rng = np.random.default_rng(2)
    basis = ps.ProductBasis(dense.random_unitaries(70, rng))
    truth = ps.SparseState(basis, rng.integers(2, size=(3, 70)), dense.projector([1, 0.7j, -0.5]))
    result = ps.run(
        ps.learners.adaptive(70, epsilon=0.25, seed=2),
        lambda requests: [sample_state(truth, r.axes, r.shots, rng) for r in requests],
    )
    assert result.state.distance(truth) <= result.error_bound <= 0.25


def noisy_ghz_learned(n, flip, seed, **options):
    rng = np.random.default_rng(seed)
    basis = ps.ProductBasis(dense.random_unitaries(n, rng))
    ideal = ps.SparseState(basis, [[0] * n, [1] * n], dense.projector([1, 1j]))

    def sampler(requests):
        clean = [sample_state(ideal, r.axes, r.shots, rng) for r in requests]
        return [rows ^ (rng.random(rows.shape) < flip) for rows in clean]

    return ideal, ps.run(ps.learners.adaptive(n, seed=seed, **options), sampler)


def test_a_wide_state_with_a_flip_in_most_shots_keeps_no_extra_string():
    support = noisy_ghz_learned(300, 0.0033, 4, max_shots=200_000)[1].state.support
    assert len(support) == 2 and (support[0] != support[1]).all()


def test_fifty_noisy_qubits_yield_two_strings_and_their_fidelity():
    n, flip = 50, 0.005
    ideal, result = noisy_ghz_learned(n, flip, 3)
    fidelity = ((1 - flip) ** n + (1 - 2 * flip) ** n) / 2
    assert len(result.state.support) == 2
    assert result.state.fidelity(ideal) > 0.99
    assert result.fidelity.low < fidelity < result.fidelity.high < result.fidelity.low + 0.06


@pytest.mark.parametrize("seed", range(6))
def test_the_flipped_strings_of_a_w_state_stay_outside_its_support(seed):
    rho = dense.hidden(dense.depolarized(dense.dicke(5, 1), 0.02), np.random.default_rng(seed))
    result = dense.learned("adaptive", rho, seed)
    assert len(result.state.support) == 5
    assert dense.truths(result.state, rho)[2] > np.linalg.eigvalsh(rho)[-1] - 0.01


@pytest.mark.parametrize("seed", range(3))
def test_faults_along_a_cnot_chain_are_noise_and_not_strings(seed):
    # A flip after the i-th CNOT spreads to every later qubit, which gives many light strings.
    n, rho = 6, 0.9 * dense.ghz(6)
    for cut in range(1, n):
        support = dense.bits("0" * cut + "1" * (n - cut), "1" * cut + "0" * (n - cut))
        rho = rho + 0.02 * dense.embedded(support, dense.projector([0.8, 0.6j]))
    noisy = dense.hidden(dense.depolarized(rho, 0.003), np.random.default_rng(seed))
    result = dense.learned("adaptive", noisy, seed)
    assert len(result.state.support) == 2
    assert "noisy" in result.reason
    assert result.cost.shots < 300_000


@pytest.mark.parametrize("seed", range(4))
def test_a_search_that_returns_a_wrong_basis_is_never_certified(monkeypatch, seed):
    tilted = np.tile([np.sin(0.06), 0, np.cos(0.06)], (4, 1))  # an error of 0.12, just too much
    monkeypatch.setattr(basis_discovery, "low_order_guesses", lambda *_: [tilted])
    real_pinned = Refinement._pinned

    def stuck(self, model):
        unitaries = ps.ProductBasis.from_axes(tilted).unitaries
        support, factor = dense.bits("0000", "1111"), np.array([[0.8], [0.6j]])
        return real_pinned(self, type(model)(unitaries, support, factor, model.readout, 0.0))

    monkeypatch.setattr(Refinement, "_pinned", stuck)
    result = dense.learned("adaptive", dense.ghz(4), seed, max_shots=400_000)
    assert dense.truths(result.state, dense.ghz(4))[0] > 0.1
    assert not result.certified


def test_the_result_reads_like_the_circuit():
    rho = dense.embedded(dense.bits("1100", "0011"), dense.projector([0.9, 0.3 + 0.3j]))
    state = dense.learned("adaptive", rho, epsilon=0.2).state
    assert state.support.tolist() == [[0, 0, 1, 1], [1, 1, 0, 0]]
    assert np.angle(state.matrix[0, 1]) == pytest.approx(np.pi / 4, abs=0.1)
    w = dense.learned("adaptive", dense.hidden(dense.dicke(5, 1), np.random.default_rng(4)))
    assert w.state.support.sum(1).tolist() == [1] * 5


def test_a_dense_state_ends_early():
    result = dense.learned("adaptive", dense.random_matrix(256, 2, np.random.default_rng(5)))
    assert not result.certified
    assert "not sparse" in result.reason
    assert result.cost.shots < 200_000


def test_several_w_states_side_by_side_are_found_by_their_polarisation():
    """Their coherences are the stronger pair moments, and point away from the basis."""
    rho = reduce(np.kron, [dense.dicke(3, 1)] * 3)
    result = dense.learned("adaptive", dense.hidden(rho, np.random.default_rng(0)), epsilon=0.3)
    assert result.certified and len(result.state.support) == 27


def test_a_noisy_run_names_the_cap_that_it_used_up():
    rho = dense.depolarized(dense.ghz(4), 0.03)
    assert "used up max_shots=9,000" in dense.learned("adaptive", rho, max_shots=9000).reason
    assert "used up" not in dense.learned("adaptive", rho, epsilon=0.2).reason
