import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.ket import Ket
from tests.core.states.examples import assert_follows

from .circuits import LABELS, ghz_circuit, random_circuit, rotations, run, w_circuit, word

CHANNELS = [
    lambda wire: qml.BitFlip(0.2, wire),
    lambda wire: qml.PhaseFlip(0.3, wire),
    lambda wire: qml.DepolarizingChannel(0.25, wire),
    lambda wire: qml.PauliError("Y", 0.15, wire),
    lambda wire: qml.AmplitudeDamping(0.3, wire),
    lambda wire: qml.PhaseDamping(0.4, wire),
    lambda wire: qml.ResetError(0.1, 0.2, wire),
]


def mixed(operations, measurements, wires):
    return run(operations, measurements, device="default.mixed", wires=wires)


@pytest.mark.parametrize("seed", range(len(CHANNELS)))
def test_noise_after_the_entangling_gates_is_exact(seed):
    rng = np.random.default_rng(seed)
    operations = w_circuit(4) + rotations(4, rng)
    for offset in range(2):
        operations += [CHANNELS[(seed + offset * wire) % 7](wire) for wire in range(3)]
        operations += rotations(4, rng)
    measurements = [qml.probs([2, 0, 3, 1]), qml.density_matrix([0, 2]), qml.expval(word("XYZX"))]
    expected = mixed(operations, measurements, 4)
    for ours, theirs in zip(run(operations, measurements), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    assert_follows(run(operations, [qml.sample(wires=[2, 0, 3, 1])], 30_000), expected[0])


@pytest.mark.filterwarnings("ignore:Casting complex values")  # from qml.PauliError
@pytest.mark.parametrize("seed", range(14))
def test_trajectories_match_default_mixed(seed):
    rng, labels = np.random.default_rng(seed), LABELS[:4]
    operations = random_circuit(rng, 4, labels)
    for channel in (CHANNELS[seed % 7], CHANNELS[2], CHANNELS[seed % 4]):
        operations += [channel(labels[rng.integers(4)]), *random_circuit(rng, 2, labels)]
    if seed % 2:
        operations.insert(5, qml.PauliError("XZ", 0.2, labels[1:3]))
    operations = [op for op in operations if "GlobalPhase" not in op.name]
    expected = mixed(operations, [qml.probs(labels)], labels)
    assert_follows(run(operations, [qml.sample(wires=labels)], 15_000), expected)


@pytest.mark.parametrize("circuit", [ghz_circuit(4), w_circuit(3)], ids=["ghz", "w"])
def test_settings_that_share_trajectories_keep_their_own_rotations(circuit):
    rng = np.random.default_rng(0)
    noisy = [op for gate in circuit for op in (gate, qml.DepolarizingChannel(0.1, gate.wires[-1]))]
    circuits = [noisy + rotations(3, rng) for _ in range(3)]
    tapes = [
        qml.tape.QuantumScript(operations, [qml.sample(wires=[1, 2, 0])], shots=shots)
        for operations, shots in zip(circuits, (9000, 150, 20_000), strict=True)
    ]
    results = qml.execute(tapes, qml.device("sparse.qubit", seed=0))
    for operations, samples in zip(circuits, results, strict=True):
        assert_follows(samples, mixed(operations, [qml.probs([1, 2, 0])], 4))


@pytest.mark.parametrize("shots", [None, 10_000])
def test_final_noise_shrinks_the_parity_of_fifty_qubits(shots):
    operations = ghz_circuit(50) + [qml.PhaseFlip(0.005, wire) for wire in range(50)]
    value = run(operations, [qml.expval(word("X" * 50))], shots)
    assert value == pytest.approx(0.99**50, abs=0.03 if shots else 1e-9)


def test_pauli_errors_pass_clifford_gates_without_new_simulations(monkeypatch):
    monkeypatch.delattr(Ket, "copy")
    gates = ghz_circuit(50)
    noisy = [op for gate in gates for op in (gate, qml.DepolarizingChannel(0.01, gate.wires[-1]))]
    value = run(noisy, [qml.expval(word("X" * 50))], 10_000)
    assert value == pytest.approx((1 - 0.04 / 3) ** 50, abs=0.03)


def test_what_noise_rules_out_is_explained():
    with pytest.raises(ps.SparseError, match="need shots"):
        run([qml.BitFlip(0.1, 0), qml.CNOT([0, 1])], [qml.probs()])
    with pytest.raises(ps.SparseError, match="density_matrix"):
        run([qml.BitFlip(0.1, 0)], [qml.state()])
