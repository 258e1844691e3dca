from functools import reduce
from itertools import combinations, product

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state

TILTED_SET = np.array([[0, 0, 1], [0.6, 0, 0.8], [0, -0.8, 0.6], [2 / 3, 2 / 3, -1 / 3]])


def hidden(support, matrix, bases=None, seed=0):
    """The matrix, or the pure state of these amplitudes, in a random product of `bases`."""
    rng, n = np.random.default_rng(seed), len(support[0])
    matrix = np.outer(matrix, np.conj(matrix)) if np.ndim(matrix) == 1 else np.array(matrix)
    if bases is None:
        basis = ps.ProductBasis(unitary_group.rvs(2, n, random_state=rng).reshape(n, 2, 2))
    else:
        axes = np.eye(3) if isinstance(bases, str) else bases
        basis = ps.ProductBasis.from_axes(axes[rng.integers(len(axes), size=n)])
    return ps.SparseState(basis, np.array(support), matrix / np.trace(matrix))


def ghz(n):
    return [[0] * n, [1] * n], [0.8, 0.6j]


def dicke(n, weight):
    support = [[int(i in ones) for i in range(n)] for ones in combinations(range(n), weight)]
    return support, np.exp(1j * np.arange(len(support)) ** 2)


def dense(state):
    qubits = np.arange(len(state.basis))
    kets = np.array([reduce(np.kron, state.basis.unitaries[qubits, :, x]) for x in state.support])
    return kets.T @ state.matrix @ kets.conj()


def error(result, truth):
    return np.abs(np.linalg.eigvalsh(dense(result.state) - dense(truth))).sum()


def learn(truth, bases=None, *, flips=(0, 0), rounds=None, keep=1.0, journal=None, **options):
    rng = np.random.default_rng(1)

    def sampler(requests):
        if rounds is not None:
            rounds.append(requests)
        replies = [sample_state(truth, r.axes, r.shots, rng) for r in requests]
        replies = [bits[: int(keep * len(bits))] for bits in replies]
        return [bits ^ (rng.random(bits.shape) < np.array(flips)[bits]) for bits in replies]

    options = {"sparsity": truth.sparsity, "epsilon": 0.3, "seed": 2, **options}
    learner = ps.learners.tree_merging(len(truth.basis), bases, **options)
    return ps.run(learner, sampler, journal=journal)


STATES = {
    "one mixed qubit": ([[0], [1]], np.diag([0.75, 0.25])),
    "fewer qubits than log2 s": (list(product((0, 1), repeat=2)), [1, 2j, -1.5, 0.7 + 1j]),
    "product": ([[0, 1, 1, 0, 1]], [1]),
    "ghz with odd blocks": ghz(7),
    "lopsided": ([[0] * 6, [1] * 6], [0.97**0.5, 0.03**0.5 * 1j]),
    "w": dicke(5, 1),
    "dicke": dicke(4, 2),
    "bell pairs across the halves": (
        [[a, b, a, b] for a in (0, 1) for b in (0, 1)],
        [1, 1j, 1, 1j],
    ),
    "parity mixture": ([x for x in product((0, 1), repeat=3) if sum(x) % 2], np.eye(4)),
    "classical on all strings": (list(product((0, 1), repeat=2)), np.diag([5, 1, 2, 3])),
    "complex and mixed": (
        [[0, 0, 1, 0, 1], [1, 0, 0, 1, 1], [1, 1, 1, 1, 0]],
        [[3, 1j, 1], [-1j, 2, 0.5 - 0.5j], [1, 0.5 + 0.5j, 1.5]],
    ),
}


@pytest.mark.parametrize("bases", [None, "pauli"])
@pytest.mark.parametrize("name", STATES)
def test_certifies_within_the_sparsity(name, bases):
    truth = hidden(*STATES[name], bases)
    result = learn(truth, bases)
    assert result.certified and result.method == "tree_merging"
    assert error(result, truth) <= result.error_bound <= 0.3
    assert result.state.sparsity <= truth.sparsity
    assert len(result.state.support) <= len(truth.support)


@pytest.mark.parametrize("bases", [TILTED_SET, TILTED_SET[1:2], np.vstack([np.eye(3), -np.eye(3)])])
def test_the_basis_is_drawn_from_the_users_axes(bases):
    truth = hidden(*ghz(6), bases)
    result = learn(truth, bases)
    assert result.certified and error(result, truth) <= result.error_bound
    assert np.allclose((result.state.basis.axes @ bases.T).max(1), 1, atol=1e-12)
    assert np.allclose(np.abs((result.state.basis.axes * truth.basis.axes).sum(1)), 1)


def test_a_level_shares_its_copies_and_measures_only_pauli_axes():
    rounds = []
    assert learn(hidden(*ghz(33), "pauli"), "pauli", rounds=rounds).certified
    assert len(rounds[0]) == 9  # for all 16 merges
    assert {r.stage.split(":")[0] for r in rounds} >= {f"level {i} of 6" for i in range(1, 7)}
    axes = np.array([request.axes for r in rounds for request in r])
    assert np.abs(axes - axes.round()).max() < 1e-14


def test_sixty_qubits_on_a_clifford_device():
    n = 60
    paulis = "".join(np.random.default_rng(3).choice(list("XYZ"), n))

    def prepare():
        qml.Hadamard(0)
        for wire in range(n - 1):
            qml.CNOT([wire, wire + 1])
        for wire, pauli in enumerate(paulis):
            if pauli != "Z":
                qml.Hadamard(wire)
            if pauli == "Y":
                qml.S(wire)

    device = qml.device("default.clifford", wires=n, seed=4)
    result = ps.learn(
        prepare, device, method="tree_merging", bases="pauli", sparsity=4, epsilon=0.3, seed=5
    )
    gates = {"Z": np.eye(2), "X": qml.H(0).matrix(), "Y": qml.S(0).matrix() @ qml.H(0).matrix()}
    basis = ps.ProductBasis([gates[pauli] for pauli in paulis])
    truth = ps.SparseState(basis, np.array(ghz(n)[0]), np.full((2, 2), 0.5))
    assert result.certified
    assert result.state.distance(truth) <= result.error_bound
    assert np.allclose(np.abs(result.state.basis.axes), np.abs(basis.axes))


@pytest.mark.parametrize("bases", [None, "pauli"])
@pytest.mark.parametrize(
    "limit, value",
    [("max_shots", 1), ("max_shots", 40), ("max_shots", 900), ("max_circuits", 1)]
    + [("max_circuits", 11)],
)
def test_a_small_budget_is_kept_and_named(limit, value, bases):
    truth, rounds = hidden(*ghz(5), bases), []
    result = learn(truth, bases, rounds=rounds, **{limit: value})
    shots = [request.shots for r in rounds for request in r]
    assert (result.cost.shots, result.cost.circuits) == (sum(shots), len(shots))
    assert getattr(result.cost, limit.removeprefix("max_")) <= value
    assert not result.certified and limit in result.reason
    assert error(result, truth) <= result.error_bound + 1e-9


def test_without_a_certificate_all_shots_go_to_the_estimate():
    truth = hidden(*ghz(5))
    result = learn(truth, certify=False, max_shots=40_000)
    assert 39_900 <= result.cost.shots <= 40_000
    assert result.error_bound == 2 and error(result, truth) < 0.15


def test_short_replies_are_used_and_empty_ones_certify_nothing():
    truth = hidden(*ghz(3))
    result = learn(truth, keep=0.8)
    assert error(result, truth) <= result.error_bound < 0.4
    assert learn(truth, keep=0, max_shots=100_000).error_bound == 2


def test_readout_errors_are_mitigated():
    truth, flips = hidden(*ghz(5)), (0.01, 0.04)
    result = learn(truth, flips=flips, readout=np.tile(flips, (5, 1)))
    assert result.certified and error(result, truth) <= result.error_bound


def test_a_noisy_state_gives_its_sparse_part():
    truth = hidden(*ghz(5))
    result = learn(truth, flips=(0.02, 0.02))
    assert not result.certified and "noisy" in result.reason
    assert error(result, truth) < 0.25 and result.cost.shots < 600_000
    assert result.leakage.best == pytest.approx(1 - 0.98**5, abs=0.03)


def test_a_dense_state_is_called_so():
    result = learn(hidden(*ghz(9)), flips=(0.5, 0.5))
    assert "not sparse" in result.reason and result.leakage.low > 0.9
    assert result.cost.shots < 200_000


@pytest.mark.parametrize(
    "state, sparsity, advice",
    [(ghz(4), 2, "pass sparsity=4"), (ghz(4), 1, "raise sparsity"), (dicke(4, 1), 2, "raise spa")],
)
def test_too_small_a_sparsity_is_kept_and_explained(state, sparsity, advice):
    truth = hidden(*state)
    result = learn(truth, sparsity=sparsity)
    assert advice in result.reason and result.state.sparsity <= sparsity
    assert error(result, truth) <= result.error_bound


def test_a_journal_replays_the_run_without_a_shot(tmp_path):
    truth, rounds = hidden(*ghz(5)), []
    first = learn(truth, journal=tmp_path / "run", seed=None)
    again = learn(truth, journal=tmp_path / "run", seed=None, rounds=rounds)
    assert not rounds and again.error_bound == first.error_bound
    assert again.state.distance(first.state) < 1e-6


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sparsity": None}, "needs sparsity"),
        ({"bases": "ZZX"}, "known_basis"),
        ({"bases": [0, 0, 1]}, r"shape \(3,\)"),
        ({"bases": np.zeros((0, 3))}, r"shape \(0, 3\)"),
        ({"bases": [[0, 0, 1], [1, 1, 0]]}, r"bases\[1\]"),
        ({"bases": [[0, 0, np.nan]]}, "bases"),
        ({"bases": np.tile([0, 0, 1], (257, 1))}, "at most 256"),
    ],
)
def test_bad_input_is_refused_at_once(options, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learners.tree_merging(3, **{"sparsity": 4, **options})
