"""What a fingerprint says of each of PennyLane's gates.

PennyLane rearranges a gate's `hyperparameters` from one release to the next, so the settings of its
standard gates are laid down here. Journals hold digests of these records: never change one.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pennylane as qml
from pennylane.operation import Operator

# Gates and channels that their wires and parameters fix.
_PLAIN = """
    PauliX PauliY PauliZ Hadamard S T SX SWAP ISWAP SISWAP ECR
    RX RY RZ PhaseShift Rot U1 U2 U3 GlobalPhase IsingXX IsingXY IsingYY IsingZZ PSWAP
    CPhaseShift00 CPhaseShift01 CPhaseShift10 QubitCarry QubitSum
    SingleExcitation SingleExcitationMinus SingleExcitationPlus OrbitalRotation
    DoubleExcitation DoubleExcitationMinus DoubleExcitationPlus FermionicSWAP
    BasisState BasisEmbedding MottonenStatePreparation QubitUnitary DiagonalQubitUnitary
    BitFlip PhaseFlip DepolarizingChannel AmplitudeDamping GeneralizedAmplitudeDamping
    PhaseDamping ResetError ThermalRelaxationError QubitChannel
"""
_CONTROLLED = """
    CNOT CY CZ CH CCZ CSWAP Toffoli CRX CRY CRZ CRot ControlledPhaseShift
    MultiControlledX ControlledQubitUnitary
"""
# Where the count of wires is a setting, the name of that setting.
_COUNTED = {"Identity": "n_wires", "MultiRZ": "num_wires", "QFT": "num_wires"}
# Further settings, with the values that stand in for those that a release has dropped.
_LOADING = {"normalize": False, "pad_with": None}
_SETTINGS: dict[str, dict[str, Any]] = {
    "PauliRot": {"pauli_word": None},
    "PauliError": {"operators": None},
    "Barrier": {"only_visual": False},
    "StatePrep": _LOADING | {"validate_norm": False},
    "AmplitudeEmbedding": _LOADING | {"validate_norm": True},
}
_NAMES = {
    getattr(qml, name): name
    for name in reversed([*_PLAIN.split(), *_CONTROLLED.split(), *_COUNTED, *_SETTINGS])
    if hasattr(qml, name)
}


class GateRecord(NamedTuple):
    name: str
    parameters: Sequence[Any]
    settings: dict[str, Any]


def gate_record(op: Operator) -> GateRecord:
    """A template, or a gate of the user's own, is taken as it describes itself."""
    name = _NAMES.get(type(op))
    if name is None:
        return _modified(op) or GateRecord(op.name, op.data, dict(op.hyperparameters))
    if name in _CONTROLLED.split():
        return _controlled(name, op)
    settings = {_COUNTED[name]: len(op.wires)} if name in _COUNTED else {}
    for key, default in _SETTINGS.get(name, {}).items():
        settings[key] = op.hyperparameters.get(key, getattr(op, key, default))
    return GateRecord(name, op.data, settings)


def _modified(op: Any) -> GateRecord | None:
    """The record of a controlled, inverted or raised gate, whichever class stands for that."""
    kind = re.fullmatch(r"(Controlled|Adjoint|Pow)(Op|Operation)?\d*", type(op).__name__)
    if kind is None or not type(op).__module__.startswith("pennylane."):
        return None
    base = gate_record(op.base)
    if kind[1] == "Controlled":
        return _controlled(f"C({base.name})", op)
    if kind[1] == "Adjoint":
        return GateRecord(f"Adjoint({base.name})", base.parameters, {"base": op.base})
    return GateRecord(op.name, base.parameters, {"base": op.base, "z": op.z})


def _controlled(name: str, op: Any) -> GateRecord:
    settings = {
        "base": op.base,
        "control_values": [bool(value) for value in op.control_values],
        "control_wires": op.control_wires,
        "work_wire_type": getattr(op, "work_wire_type", "borrowed"),
        "work_wires": getattr(op, "work_wires", ()),
    }
    return GateRecord(name, gate_record(op.base).parameters, settings)
