"""Exported circuits, as Qiskit and Cirq read them, against PennyLane's own state."""

import json
import re

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import unitary_group

import pl_sparse as ps

from ..examples import WIRES, born, lopsided, random_axes

KET = np.array([0.5, 0, 0.1j, -0.3, 0, 0.6 + 0.2j, 0, 0.5])
HOSTILE = ["../up", "q[0];\nx q[1]", ("a", 1)]
# The gates of the specification's own qelib1.inc, and the keywords. Qiskit's legacy copy has more.
STANDARD = "u3 u2 u1 cx id x y z h s sdg t tdg rx ry rz cz cy ch ccx crz cu1 cu3"
KEYWORDS = "OPENQASM include qreg creg measure"


def templates():
    qml.StatePrep(KET / np.linalg.norm(KET), [7, "a", "b"])
    qml.StronglyEntanglingLayers(np.arange(9).reshape(1, 3, 3) / 7, ["a", "b", 7])
    qml.adjoint(qml.QFT)(["b", "a"])
    qml.QubitUnitary(unitary_group.rvs(4, random_state=1), [7, "b"])


def beyond_the_standard():
    lopsided()
    qml.CRX(0.7, [7, "b"])
    qml.CSWAP(["b", "a", 7])
    qml.SX("a")
    qml.Barrier(WIRES)
    qml.ctrl(qml.GlobalPhase(0.9), "a")
    qml.GlobalPhase(0.3)
    qml.IsingXY(1e-5, ["a", 7])
    qml.adjoint(qml.T("b"))
    qml.adjoint(qml.S(7))
    qml.PhaseShift(0.4, "a")


def traced_out():
    lopsided()
    qml.RY(0.9, 0)
    qml.Toffoli([0, 7, "b"])
    qml.MultiControlledX([0, "a", "b", 7], control_values=[1, 0, 1], work_wires=["work"])


def allocated():
    lopsided()
    with qml.allocate(1, state="zero", restored=False) as (spare,):
        qml.CRY(1.3, ["a", spare])
    with qml.allocate(1, state="zero", restored=False) as (spare,):
        qml.CNOT([spare, 7])


def allocated_by_hand():
    lopsided()
    qml.CRY(1.3, ["a", "spare"])


def measured():
    lopsided()
    qml.cond(qml.measure(7, reset=True), qml.RX)(0.9, "b")
    qml.measure("a")


def measured_by_hand():
    lopsided()
    qml.CNOT([7, "first"])
    qml.CNOT(["first", 7])
    qml.CRX(0.9, ["first", "b"])
    qml.CNOT(["a", "second"])


def sparse_state():
    matrix = [[0.64, -0.48j], [0.48j, 0.36]]
    state = ps.SparseState(ps.ProductBasis.from_paulis("XZY"), [[0, 0, 1], [1, 1, 0]], matrix)
    ps.SparseStatePrep(state, ["a", "b", 7])


def hostile_labels():
    qml.RY(1.1, HOSTILE[1])
    qml.CNOT(HOSTILE[1::-1])
    qml.RX(0.4, [HOSTILE[2]])


CASES = {
    "templates": (templates, templates, WIRES),
    "gates": (beyond_the_standard, beyond_the_standard, ["a", "idle", "b", 7]),
    "ancillas": (traced_out, traced_out, WIRES),
    "allocated": (allocated, allocated_by_hand, [8, *WIRES]),
    "measured": (measured, measured_by_hand, WIRES),
    "sparse": (sparse_state, sparse_state, WIRES),
    "labels": (hostile_labels, hostile_labels, HOSTILE),
}


def asking(n, *, axes):
    yield [ps.MeasurementRequest(each, 10) for each in axes]


def exported(path, circuit, wires, axes):
    folder = ps.Folder(path, bit_order="qiskit")
    with pytest.raises(ps.Pending) as caught:
        ps.learn(circuit, folder, wires=wires, method=asking, axes=axes)
    entries = json.loads((caught.value.path / "manifest.json").read_text())["circuits"]
    return [(e["axes"], (caught.value.path / f"{e['name']}.qasm").read_text()) for e in entries]


def in_qiskit(text):
    qasm2 = pytest.importorskip("qiskit.qasm2")
    from qiskit.quantum_info import Statevector

    circuit = qasm2.loads(text, strict=True)
    read = {step.clbits[0]: step.qubits[0] for step in circuit.data if step.name == "measure"}
    qubits = [circuit.find_bit(read[bit]).index for bit in circuit.clbits]
    return Statevector(circuit.remove_final_measurements(inplace=False)).probabilities(qubits[::-1])


def in_cirq(text):
    cirq = pytest.importorskip("cirq")
    pytest.importorskip("ply")
    from cirq.contrib.qasm_import import circuit_from_qasm

    circuit = circuit_from_qasm(text)
    steps = filter(cirq.is_measurement, circuit.all_operations())
    read = {cirq.measurement_key_name(step): step.qubits[0] for step in steps}
    qubits = [read[f"c_{bit}"] for bit in range(len(read))]
    order = [*qubits, *(circuit.all_qubits() - set(qubits))]
    ket = cirq.drop_terminal_measurements(circuit).final_state_vector(
        qubit_order=order, dtype=np.complex128
    )
    return (np.abs(ket) ** 2).reshape(2 ** len(qubits), -1).sum(1)


@pytest.mark.filterwarnings("ignore:The circuit ends by measuring")
@pytest.mark.parametrize("reader", [in_qiskit, in_cirq])
@pytest.mark.parametrize("case", CASES)
def test_another_library_finds_pennylanes_probabilities(tmp_path, case, reader):
    circuit, plain, wires = CASES[case]
    gates = qml.tape.make_qscript(plain)().operations
    tape = qml.tape.QuantumScript(gates, [qml.density_matrix(wires)])
    labels = list(dict.fromkeys([*wires, *tape.wires]))
    (rho,) = qml.execute([tape], qml.device("default.qubit", wires=labels))
    axes = [random_axes(len(wires), 1), "YXZY"[: len(wires)], -np.eye(3)[np.arange(len(wires)) % 3]]
    for axis, text in exported(tmp_path, circuit, wires, axes):
        assert np.allclose(reader(text), born(rho, np.array(axis)), atol=1e-9, rtol=0)
        words = set(re.findall(r"^\w+", text, re.MULTILINE))
        assert words <= {*STANDARD.split(), *KEYWORDS.split()}


def test_labels_reach_neither_a_path_nor_the_code(tmp_path):
    labelled = exported(tmp_path / "a" / "run", hostile_labels, HOSTILE, ["XYZ"])
    numbered = qml.map_wires(hostile_labels, {label: i for i, label in enumerate(HOSTILE)})
    assert labelled == exported(tmp_path / "b", numbered, range(3), ["XYZ"])
    names = {path.name for path in (tmp_path / "a").rglob("*")}
    (qasm,) = names - {"run", "journal", "round01", "manifest.json"}
    assert re.fullmatch(r"round01_0000_x[0-9a-f]{6}\.qasm", qasm)


def test_a_routed_qnode_is_still_read_in_the_order_of_its_wires(tmp_path):
    def circuit():
        qml.RY(1.1, 0)
        qml.CNOT([0, 2])
        qml.RX(0.4, 1)
        return qml.probs([0, 1, 2])

    node = qml.QNode(circuit, qml.device("default.qubit"))
    routed = qml.transforms.transpile(node, coupling_map=[(0, 1), (1, 2)])
    [(_, text)] = exported(tmp_path, routed, [0, 1, 2], ["ZZZ"])
    assert np.allclose(in_qiskit(text), node())


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (lambda: qml.BitFlip(0.1, 0), "BitFlip.* not supported with OpenQASM 2"),
        (lambda: (qml.measure(0, postselect=1), qml.H(0)), "cannot postselect"),
        (lambda: qml.RX(np.nan, 0), "finite"),
    ],
)
def test_what_openqasm_cannot_say_is_refused_before_any_file(tmp_path, gate, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learn(gate, ps.Folder(tmp_path / "run", bit_order="qiskit"))
    assert not (tmp_path / "run").exists()
