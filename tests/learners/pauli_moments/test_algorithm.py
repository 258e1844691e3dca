"""Algorithm 1 from end to end."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ... import dense
from ...core.states.examples import random_state
from .. import sparse_families as families

RATES = np.array([[0.01, 0.04], [0.03, 0.0], [0.02, 0.02], [0.0, 0.01]])
STATES = {
    "product": lambda: families.pure(["0110"]),
    "nearly pure qubit": lambda: families.mixed(["0", "1"], np.diag([0.989, 0.011])),
    "ghz 40": lambda: families.ghz(40),
    "lopsided": lambda: families.ghz(7, (1, 0.17j)),
    "dicke": lambda: families.dicke(4, 2),
    "parity mixture": lambda: families.parity_mixture(4),
    "steane": families.steane,
    "bell and ghz": lambda: families.pure(["00000", "01010", "10101", "11111"]),
    "light neighbour": lambda: families.pure(["000000", "000001", "111111"], [1, 0.3j, 0.8]),
    "x state": families.x_state,
    "rank two": lambda: random_state(9, 4, 2, np.random.default_rng(1)),
}


def learned(truth, *args, **options):
    return families.learned("pauli_moments", truth, *args, **options)


@pytest.mark.parametrize("name", STATES)
def test_it_certifies_on_no_more_strings_than_the_truth_has(name):
    truth = STATES[name]()
    result = learned(truth)
    assert result.certified
    assert len(result.state.support) <= len(truth.support)


def test_a_generous_sparsity_still_gives_the_sparsest_basis():
    assert len(learned(families.dicke(4, 2), sparsity=256).state.support) == 6


def test_the_rounds_follow_the_steps_of_the_paper():
    measure, stages = families.sampler(families.ghz(5)), []

    def recording(requests):
        stages.append(requests.stage)
        return measure(requests)

    ps.run(ps.learners.pauli_moments(5, sparsity=4, seed=0), recording, progress=False)
    assert stages[:3] == ["moments", "bitstring test", "entry test"]
    assert stages[-1] == "certificate"


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize(
    "limit", [{"max_shots": s} for s in (1, 7, 2000)] + [{"max_circuits": c} for c in (1, 4, 12)]
)
def test_small_budgets_are_kept(limit, certify):
    result = learned(families.dicke(4, 1), certify=certify, **limit)
    ((name, value),) = limit.items()
    assert getattr(result.cost, name.removeprefix("max_")) <= value
    assert not result.certified
    assert not certify or name in result.reason


def test_without_a_certificate_the_shots_go_to_the_estimate():
    truth = families.dicke(4, 1)
    result = learned(truth, certify=False, max_shots=100_000)
    assert result.error_bound == 2
    assert 99_900 < result.cost.shots <= 100_000
    assert result.state.distance(truth) < 0.1


def test_known_readout_errors_are_undone():
    assert learned(families.ghz(4), rates=RATES, readout=RATES).certified


@pytest.mark.parametrize("truth", [families.ghz(4), families.dicke(4, 1)], ids=["ghz", "w"])
def test_noise_ends_the_run_with_the_sparse_part(truth):
    result = learned(truth, rates=np.full((4, 2), 0.03))
    assert "noisy" in result.reason
    assert result.cost.shots < 300_000
    # Flips also dephase the block, so only its leading ket is the noiseless one.
    ket = np.linalg.eigh(result.state.to_dense())[1][:, -1]
    assert np.vdot(ket, truth.to_dense() @ ket).real > 0.98


def test_a_number_of_amplitudes_is_pointed_out():
    assert "pass sparsity=16" in learned(families.dicke(4, 1), sparsity=4).reason


def test_a_dense_state_ends_promptly():
    result = learned(families.dense_ket(7), sparsity=4)
    assert "not sparse" in result.reason
    assert result.cost.shots < 200_000


@pytest.mark.parametrize("name", ["pauli_moments", "sparsity_test"])
def test_sparsity_is_required(name):
    with pytest.raises(ps.SparseError, match=f"{name} needs sparsity"):
        getattr(ps.learners, name)(3)


def test_it_runs_on_a_device_with_wires_out_of_order():
    def prepare():
        qml.RY(1.0, "b")
        qml.CNOT(["b", 0])
        qml.Rot(0.3, 0.8, 1.9, "b")
        qml.RX(0.7, "a")

    wires = [0, "a", "b"]
    device = qml.device("default.qubit", wires=["a", "b", 0], seed=2)
    options = {"method": "pauli_moments", "sparsity": 4, "epsilon": 0.3, "seed": 1}
    result = ps.learn(prepare, device, wires=wires, **options)
    ket = qml.matrix(prepare, wire_order=wires)()[:, 0]
    error = 2 * qml.math.trace_distance(result.state.to_dense(), np.outer(ket, ket.conj()))
    assert error <= result.error_bound <= 0.3


def test_flips_on_every_qubit_are_not_measured_as_strings():
    rho = dense.depolarized(dense.hidden(dense.ghz(8), np.random.default_rng(0)), 0.004)
    result = dense.learned("pauli_moments", rho, sparsity=4, epsilon=0.2)
    assert not result.certified and result.cost.circuits < 200
