"""Fingerprints stay those of the released journals, whatever PennyLane does to its gates.

`python -m tests.devices.circuits.test_upgrades` prints the sample, with whichever release is on the
path. Commit d1d63e5 wrote it, under PennyLane 0.45.1. Never write it again.
"""

import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.circuits.fingerprint import fingerprint
from pl_sparse.devices.circuits.recording import read_circuit

from ..examples import Spy, lopsided, scripted

SAMPLE = Path(__file__).parents[2] / "samples" / "fingerprints-v2.json"
FIXED_WIDTH = """
    X Y Z H S T SX SWAP ISWAP SISWAP ECR RX RY RZ PhaseShift Rot U1 U2 U3 IsingXX IsingXY IsingYY
    IsingZZ PSWAP CPhaseShift00 CPhaseShift01 CPhaseShift10 QubitCarry QubitSum SingleExcitation
    SingleExcitationMinus SingleExcitationPlus OrbitalRotation DoubleExcitation FermionicSWAP
    DoubleExcitationMinus DoubleExcitationPlus CNOT CY CZ CH CCZ CSWAP Toffoli CRX CRY CRZ CRot
    ControlledPhaseShift BitFlip PhaseFlip DepolarizingChannel AmplitudeDamping PhaseDamping
    GeneralizedAmplitudeDamping ResetError ThermalRelaxationError
"""
WIRES = ["b", 7, "a", 0]


def standard_gates():
    for name in FIXED_WIDTH.split():
        gate = getattr(qml, name)
        gate(*[0.125, 0.25, 0.375, 0.5][: gate.num_params], wires=WIRES[: gate.num_wires])


def gates_of_any_width():
    flip = np.array([[0, 1j], [1, 0]])
    qml.BasisState(np.array([1, 0]), WIRES[:2])
    qml.BasisEmbedding([0, 1], WIRES[:2])
    qml.StatePrep(np.array([0.6, 0.8j]), "a")
    qml.StatePrep(np.array([1.0]), "a", pad_with=0, normalize=True)
    qml.AmplitudeEmbedding([0.0, 1.0], [7])
    qml.MottonenStatePreparation(np.array([0.0, 1.0]), [7])
    qml.QubitUnitary(flip, 7)
    qml.DiagonalQubitUnitary(np.array([1, 1j]), 7)
    qml.QubitChannel([flip], 7)
    qml.PauliError("XZ", 0.25, WIRES[:2])
    qml.PauliRot(0.25, "XIY", WIRES[:3])
    qml.MultiRZ(0.25, WIRES)
    qml.GlobalPhase(0.25)
    qml.GlobalPhase(0.25, WIRES)
    qml.Identity(WIRES)
    qml.Barrier(WIRES)
    qml.QFT(WIRES)


def modified_gates():
    qml.ctrl(qml.RX(0.25, 7), "a", control_values=[0])
    qml.ctrl(qml.S(7), ["a", 0], control_values=[0, 1], work_wires=["b"], work_wire_type="zeroed")
    qml.ctrl(qml.CRY(0.25, [7, 0]), "a")
    qml.ctrl(qml.X(7), "a", work_wires=["b"])
    qml.ctrl(qml.X(7), ["a", 0], work_wires=["b"])
    qml.ctrl(qml.adjoint(qml.T(7)), "a")
    qml.ctrl(qml.GlobalPhase(0.25), ["a", 7])
    qml.MultiControlledX(WIRES, control_values=[1, 0, 1])
    qml.ControlledQubitUnitary(np.array([[0, 1j], [1, 0]]), WIRES[:3], control_values=[0, 1])
    qml.adjoint(qml.CRZ(0.25, WIRES[:2]))
    qml.pow(qml.ISWAP(WIRES[:2]), 0.5)
    qml.pow(qml.adjoint(qml.RX(0.25, 7)), 2)


def other_operators():
    qml.prod(qml.H(7), qml.CZ([7, 0]))
    qml.ctrl(qml.prod(qml.RX(0.25, 7), qml.Y(0)), "a")
    qml.adjoint(qml.prod(qml.RX(0.25, 7), qml.Y(0)))
    qml.cond(qml.measure(7, reset=True) | qml.measure(0), qml.CRX)(0.25, ["a", "b"])
    qml.StronglyEntanglingLayers(np.full((1, 2, 3), 0.25), WIRES[:2])
    ps.SparseStatePrep(ps.SparseState(None, ["00", "11"], np.full((2, 2), 0.5)))


STANDARD = (standard_gates, gates_of_any_width, modified_gates)


def described(circuit):
    return fingerprint(read_circuit(circuit, (), {}), WIRES, None)["gates"]


def rearrange(monkeypatch):
    """A release in which every gate has one more setting."""
    own = qml.operation.Operator.hyperparameters.fget

    class Grown(dict):
        def __init__(self, op):
            super().__init__(own(op), layout="new")
            self.stored = own(op)

        def __setitem__(self, key, value):
            self.stored[key] = value
            super().__setitem__(key, value)

    monkeypatch.setattr(qml.operation.Operator, "hyperparameters", property(Grown))


@pytest.mark.parametrize("circuit", [*STANDARD, other_operators])
def test_fingerprints_are_those_of_the_released_journals(circuit):
    stored, present = json.loads(SAMPLE.read_text())[circuit.__name__], described(circuit)
    assert present["structure"] == stored["structure"]
    assert present["parameters"] == pytest.approx(stored["parameters"], abs=1e-12)


@pytest.mark.parametrize("circuit", STANDARD)
def test_standard_gates_keep_their_fingerprint_when_pennylane_rearranges_them(circuit, monkeypatch):
    preparation = read_circuit(circuit, (), {})
    before = fingerprint(preparation, WIRES, None)
    rearrange(monkeypatch)
    assert any("layout" in op.hyperparameters for op in preparation.operations)
    assert fingerprint(preparation, WIRES, None) == before


def test_a_journal_resumes_after_such_an_upgrade(tmp_path, monkeypatch):
    options, tape = (
        {"method": scripted, "journal": tmp_path / "run"},
        qml.tape.make_qscript(lopsided)(),
    )
    first = ps.learn(tape, Spy(), **options)
    rearrange(monkeypatch)
    assert all(map(np.array_equal, first, ps.learn(tape, **options)))


if __name__ == "__main__":
    print(json.dumps({f.__name__: described(f) for f in (*STANDARD, other_operators)}))
