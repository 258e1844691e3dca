"""Circuits for the device's tests."""

import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

LABELS = ["b", 7, "a", 0, "z", 3]


def run(operations, measurements, shots=None, device="sparse.qubit", wires=None, **options):
    if device == "sparse.qubit":
        options.setdefault("seed", 0)
    tape = qml.tape.QuantumScript(operations, measurements, shots=shots)
    return qml.execute([tape], qml.device(device, wires=wires, **options))[0]


def random_gate(rng, labels):
    w = [labels[index] for index in rng.permutation(len(labels))]
    a, b, c = rng.uniform(-3, 3, 3)
    builders = [
        lambda: qml.H(w[0]),
        lambda: qml.adjoint(qml.S(w[0])),
        lambda: qml.RY(a, w[0]),
        lambda: qml.RZ(a, w[0]),
        lambda: qml.Rot(a, b, c, w[0]),
        lambda: qml.CNOT(w[:2]),
        lambda: qml.CZ(w[:2]),
        lambda: qml.CRY(a, w[:2]),
        lambda: qml.ISWAP(w[:2]),
        lambda: qml.IsingXY(a, w[:2]),
        lambda: qml.Toffoli(w[:3]),
        lambda: qml.SingleExcitation(a, w[:2]),
        lambda: qml.DoubleExcitation(a, w[:4]),
        lambda: qml.QubitUnitary(unitary_group.rvs(4, random_state=rng), w[:2]),
        lambda: qml.ctrl(qml.RX(a, w[0]), w[1:4], control_values=[0, 1, 0]),
        lambda: qml.ctrl(qml.GlobalPhase(a), w[0], control_values=[0]),
        lambda: qml.PauliRot(a, "".join(rng.choice(list("IXYZ"), len(w))), w),
        lambda: qml.MultiRZ(a, w[:3]),
        lambda: qml.GlobalPhase(a),
        lambda: qml.prod(qml.X(w[0]), qml.RY(a, w[1]), qml.T(w[0])),
        lambda: qml.QFT(w[:5]),
    ]
    return builders[rng.integers(len(builders))]()


def random_circuit(rng, depth, labels=LABELS):
    return [random_gate(rng, labels) for _ in range(depth)]


def rotations(n, rng):
    return [qml.Rot(*rng.uniform(0, 6, 3), wire) for wire in range(n)]


def ghz_circuit(n):
    return [qml.H(0)] + [qml.CNOT([wire, wire + 1]) for wire in range(n - 1)]


def w_circuit(n):
    operations = [qml.X(0)]
    for wire in range(n - 1):
        operations.append(qml.CRY(2 * np.arccos((n - wire) ** -0.5), [wire, wire + 1]))
        operations.append(qml.CNOT([wire + 1, wire]))
    return operations


def word(letters):
    return qml.pauli.PauliWord(dict(enumerate(letters))).operation()
