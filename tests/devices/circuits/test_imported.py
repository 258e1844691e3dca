"""Qiskit circuits and OpenQASM text, against Qiskit's own simulation of them."""

import sys

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.circuits.recording import read_circuit

pytest.importorskip("pennylane_qiskit")
pytest.importorskip("qiskit_qasm3_import")

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, qasm3  # noqa: E402
from qiskit.circuit import Gate, Parameter, ParameterVector, library  # noqa: E402
from qiskit.circuit.classical import expr  # noqa: E402
from qiskit.quantum_info import Statevector, random_clifford, random_unitary  # noqa: E402

TWO = 'OPENQASM 2.0; include "qelib1.inc"; '
THREE = 'OPENQASM 3; include "stdgates.inc"; '
FORMS = {"qiskit": lambda circuit: circuit, "qasm 2": qasm2.dumps, "qasm 3": qasm3.dumps}


def ket_of(circuit):
    """Qiskit's state, with qubit 0 as the most significant bit."""
    return Statevector(circuit).reverse_qargs().data


def assert_prepares(source, ket, *args, **kwargs):
    found = read_circuit(source, args, kwargs)
    tape = qml.tape.QuantumScript(found.operations, [qml.density_matrix(found.wires)])
    [rho] = qml.execute([tape], qml.device("default.qubit"))
    assert np.allclose(rho, np.outer(ket, ket.conj()), atol=1e-6)


def generic(n):
    circuit = QuantumCircuit(n)
    for qubit in range(n):
        circuit.u(0.4 + 0.5 * qubit, 0.3 * qubit + 0.2, 0.7, qubit)
    return circuit


def lopsided():
    """Two registers whose names are out of order, and idle qubits in the middle and at the end."""
    circuit = QuantumCircuit(QuantumRegister(2, "z0"), QuantumRegister(3, "a0"))
    circuit.ry(1.1, 3)
    circuit.cx(3, 0)
    circuit.p(0.8, 0)
    circuit.x(1)
    return circuit


def measured(circuit):
    return circuit.measure_all(inplace=False)


def test_every_standard_gate():
    for gate in library.get_standard_gate_name_mapping().values():
        if isinstance(gate, Gate):
            circuit = generic(5)
            angles = [0.9, -0.4, 1.7, 0.3][: len(gate.params)]
            circuit.append(gate.base_class(*angles), [3, 0, 4, 1, 2][: gate.num_qubits])
            assert_prepares(circuit, ket_of(circuit))


def impostor():
    inner = QuantumCircuit(2, name="cx")
    inner.cry(0.6, 1, 0)
    return inner.to_gate()


@pytest.mark.parametrize(
    "gate",
    [
        library.UnitaryGate(random_unitary(4, seed=1)),
        library.UnitaryGate(random_unitary(8, seed=2)),
        library.CXGate(ctrl_state=0),
        library.RYGate(0.7).control(3, ctrl_state="011", annotated=False),
        library.SGate().control(2, annotated=True),
        library.StatePreparation([0.6, 0, 0.8j, 0]),
        library.PermutationGate([2, 0, 1]),
        library.QFTGate(3),
        random_clifford(3, seed=3),
        impostor(),
    ],
    ids=lambda gate: gate.name,
)
def test_gates_that_the_converter_alone_gets_wrong(gate):
    circuit = generic(4)
    circuit.append(gate, [3, 0, 2, 1][: gate.num_qubits])
    assert_prepares(circuit, ket_of(circuit))


def test_initialize_needs_no_measurement():
    circuit = QuantumCircuit(3)
    circuit.initialize([0, 0.6, 0, 0.8j], [2, 0])
    assert_prepares(circuit, ket_of(circuit))
    assert not read_circuit(circuit, (), {}).is_dynamic


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_registers_and_idle_qubits_keep_their_order(form, recwarn):
    source = form(measured(lopsided()))
    assert_prepares(source, ket_of(lopsided()))
    sampler = ps.DeviceSampler(source)
    [bits] = sampler([ps.MeasurementRequest("ZZZZZ", 200)])
    assert sampler.wires == (0, 1, 2, 3, 4)
    assert set(map(tuple, bits.tolist())) == {(0, 1, 0, 0, 0), (1, 1, 0, 1, 0)}
    assert not [warning for warning in recwarn if warning.category is UserWarning]


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_feedback_and_resets(form):
    """A state is teleported to qubit 0, and the other two are reset."""
    first, second = ClassicalRegister(1, "first"), ClassicalRegister(2, "second")
    circuit = QuantumCircuit(QuantumRegister(3), first, second)
    circuit.u(1.1, 0.8, 0, 2)
    circuit.h(1)
    circuit.cx([1, 2], [0, 1])
    circuit.h(2)
    circuit.measure([1, 2], [first[0], second[1]])
    with circuit.if_test((first, 1)):
        circuit.x(0)
    with circuit.if_test((second, 2)):
        circuit.z(0)
    circuit.reset([1, 2])
    circuit.measure(0, first[0])
    expected = QuantumCircuit(3)
    expected.u(1.1, 0.8, 0, 0)
    assert_prepares(form(circuit), ket_of(expected))


def test_loops_and_both_branches():
    text = (
        THREE + "qubit[3] q; bit a; bit b; bit never; x q[2]; a = measure q[2];"
        "for int k in [1:3] { ry(0.1 * k) q[1]; } b = measure q[0];"
        "if (b) { h q[0]; } else { if (a) { cx q[1], q[0]; } }"
        "if (never) { y q[1]; } else { s q[1]; }"
    )
    expected = QuantumCircuit(3)
    expected.x(2)
    expected.ry(0.6, 1)
    expected.cx(1, 0)
    expected.s(1)
    assert_prepares(text, ket_of(expected))


def test_the_texts_own_definition_counts_and_comments_do_not():
    text = '\ufeff// include "other.inc"; qreg r[99999];\n' + TWO
    text += "gate sx a { ry(0.5) a; } qreg q[2]; sx q[1]; swap q[0], q[1];"
    assert_prepares(text, np.array([np.cos(0.25), 0, np.sin(0.25), 0]))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_gates_that_an_exporter_defines(form):
    circuit = generic(4)
    circuit.rzx(0.7, 2, 0)
    circuit.ecr(3, 1)
    circuit.mcx([3, 0, 1], 2)
    circuit.unitary(random_unitary(4, seed=4), [2, 1])
    assert_prepares(form(circuit), ket_of(circuit))


def test_modifiers_and_hardware_qubits():
    expected = QuantumCircuit(3)
    expected.ry(-0.6, 2)
    expected.crx(0.5, 2, 0, ctrl_state=0)
    text = "inv @ pow(2) @ ry(0.3) $2; negctrl @ rx(0.5) $2, $0;"
    assert_prepares(THREE + text, ket_of(expected))


def test_a_barrier_stays_between_gates_and_a_delay_is_reported():
    circuit = QuantumCircuit(40)
    circuit.x(7)
    circuit.barrier()
    circuit.delay(100, 7)
    circuit.cx(7, 30)
    with pytest.warns(UserWarning, match="delay"):
        gates = read_circuit(measured(circuit), (), {}).operations
        sampler = ps.DeviceSampler(circuit, wires=[30, 2])  # the idle qubits need no memory
    assert list(gates) == [qml.X(7), qml.Barrier([7, 30]), qml.CNOT([7, 30])]
    assert sampler([ps.MeasurementRequest("ZZ", 1)])[0].tolist() == [[1, 0]]


def parametrised():
    circuit, weights = QuantumCircuit(2), ParameterVector("w", 2)
    circuit.ry(2 * weights[1], 0)
    circuit.crx(weights[0], 0, 1)
    circuit.rz(Parameter("a"), 1)
    return circuit


def test_args_and_kwargs_bind_the_parameters():
    circuit = parametrised()
    ket = ket_of(circuit.assign_parameters([0.3, 0.9, 0.5]))
    assert_prepares(circuit, ket, 0.3, 0.9, 0.5)
    assert_prepares(circuit, ket, qml.numpy.array([0.3, 0.9, 0.5]))
    assert_prepares(circuit, ket, 0.3, w=[0.9, 0.5])
    assert_prepares(THREE + "input float a; qubit q; ry(a) q;", np.array([0, 1]), a=np.pi)
    assert circuit.num_parameters == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"'a', 'w\[0\]', 'w\[1\]'.*assign_parameters"),
        ({"args": (1, 2, 3, 4)}, "4 numbers"),
        ({"args": (1, 2, 3), "kwargs": {"a": 1}}, "kwargs names 'a'"),
        ({"kwargs": {"b": 1}}, "kwargs names 'b'"),
        ({"args": (1, 2, np.nan)}, "finite"),
    ],
)
def test_wrong_parameters(options, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.learn(parametrised(), **options)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_it_stands_for_a_circuit_and_a_target(form):
    source, ket = form(measured(lopsided())), ket_of(lopsided())
    options = {"precision": 0.1, "delta": 1e-6, "seed": 1}
    for result in (
        ps.verify(source, **options),
        ps.verify(qml.StatePrep(ket, range(5)), target=source, **options),
        ps.rehearse(source, method="verification", target=ket, **options).result,
    ):
        assert result.target.fidelity(ket) == pytest.approx(1)
        assert result.fidelity.low > 0.75


def test_it_is_a_target_for_learned_states_and_for_records():
    circuit = lopsided()
    result = ps.learn(circuit, method="known_basis", epsilon=0.3, delta=1e-4, seed=1)
    assert result.fidelity_with(qasm2.dumps(circuit)).low > 0.8
    assert result.fidelity_with(circuit) == pytest.approx(
        result.fidelity_with(ket_of(circuit)), abs=1e-3
    )
    assert result.fidelity_with(circuit.reverse_bits()).high < 0.3
    counts = {"ZZZZZ": {"01000": 720, "11010": 280}}
    for wires in (None, list("edcba"), [9, 1, 2, 3, 4]):
        found = ps.verify_records(counts, target=circuit, wires=wires)
        assert found.target.fidelity(ket_of(circuit)) == pytest.approx(1)


def test_a_journal_resumes_in_any_form_and_refuses_another_circuit(tmp_path):
    options = {"journal": tmp_path / "run", "precision": 0.1, "seed": 1}
    first = ps.verify(measured(lopsided()), **options)
    device = qml.device("default.qubit")
    with qml.Tracker(device) as tracker:
        for form in FORMS.values():
            assert ps.verify(form(lopsided()), device, **options).fidelity == first.fidelity
    assert not tracker.totals
    with pytest.raises(ps.SparseError, match="different circuit"):
        ps.verify(lopsided().reverse_bits(), **options)


def doubling(header, levels):
    gates = "".join(f"gate g{k + 1} a {{ g{k} a; g{k} a; }} " for k in range(levels))
    return f"{header} gate g0 a {{ x a; }} {gates} qreg q[1]; g{levels} q[0];"


def with_condition_as_expression():
    circuit = QuantumCircuit(1, 2)
    with circuit.if_test(expr.bit_and(*circuit.clbits)):
        circuit.x(0)
    return circuit


REFUSED = {
    "a path": ("bell.qasm", "pass its text"),
    "version": ("OPENQASM 4.0; qubit q;", "version 2 or 3"),
    "syntax 2": (TWO + "qreg q[1];\nfoo q[0];", "OpenQASM 2.*2,0.*foo"),
    "syntax 3": (THREE + "qubit q;\nh q q;", "OpenQASM 3.*line 2"),
    "opaque": (TWO + "opaque magic a; qreg q[1]; magic q[0];", "'magic'"),
    "while": (THREE + "qubit q; bit c; while (!c) { h q; c = measure q; }", "while_loop"),
    "reset if": (TWO + "qreg q[1]; creg c[1]; h q; if (c == 0) reset q[0];", "under a condition"),
    "expression": (with_condition_as_expression(), "one bit or one register"),
    "long": (TWO + " " * 2_000_000, "characters"),
    "statements": (THREE + "qubit q;" + "x q;" * 20_000, "20,000 statements"),
    "wide": (QuantumCircuit(5000), "4,096"),
    "qubits 2": (TWO + "qreg q[4000000000];", "4,096"),
    "qubits 3": (THREE + "qubit[4000] q; qubit[4000] r;", "8,000 qubits"),
    "bits": (TWO + "qreg q[1]; creg c[4000000000];", "bits"),
    "size by formula": (THREE + "qubit[99999 * 99999] q;", "plain number"),
    "hardware qubit": (THREE + "x $4000000000;", "4,096"),
    "controls": (THREE + "qubit[2] q; ctrl(999999999) @ x q[0], q[1];", "more controls"),
    "power": (THREE + "qubit q; pow(0.5) @ wide " + "q, " * 30 + "q;", "7 qubits at most"),
    "broadcasts": (TWO + "qreg q[4000];" + "x q;" * 100, "200,000 gates"),
    "loop": (THREE + "qubit q; for int k in [0:999999999999] { x q; }", "200,000 gates"),
    "angle": (TWO + "gate g(a) b { rx(1 / a) b; } qreg q[1]; g(0) q[0];", "'g'.*by zero"),
    "doubling 2": (doubling(TWO, 60), "200,000 gates"),
    "doubling 3": (doubling(THREE, 60), "200,000 gates"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_refused(case):
    source, message = REFUSED[case]
    with pytest.raises(ps.SparseError, match=message):
        ps.DeviceSampler(source)


def test_definitions_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr("pl_sparse.devices.circuits.imported.flattening.MAX_GATES", 1000)
    with pytest.raises(ps.SparseError, match="gates once"):
        ps.DeviceSampler(qasm2.loads(doubling(TWO, 60)))


@pytest.mark.parametrize("header", [TWO, THREE])
def test_no_file_is_included(header, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mine.inc", "qelib1.inc", "stdgates.inc"):
        (tmp_path / name).write_text("gate x a { U(0, 0, 0) a; }")
    assert_prepares(header + "qreg q[1]; x q[0];", np.array([0, 1]))
    for name in ("mine.inc", tmp_path / "qelib1.inc"):
        with pytest.raises(ps.SparseError, match="no file is ever read"):
            ps.DeviceSampler(f'{header} include // this one\n"{name}"; qreg q[1];')


@pytest.mark.parametrize("module", ["pennylane_qiskit", "qiskit_qasm3_import"])
def test_a_missing_converter_names_the_extra(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ps.SparseError, match=rf"{module}.*pl-sparse\[qiskit\]"):
        ps.verify_records({"Z": {"1": 10}}, target=THREE + "qubit q; x q;")
