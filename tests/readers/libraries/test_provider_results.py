"""Results made by the providers' own libraries, of a state that differs from its mirror image."""

import inspect
import json

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.readers.records import parse_records

from ..parsed import tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BASES = ["ZXZ", "ZXY"]  # qubit 0 is 1, qubit 1 is +, and qubit 2 is 0 and then -i
EXPECTED = [("ZXZ", {"100": 20}), ("ZXY", {"101": 20})]


def qiskit_circuits(*registers):
    qiskit = pytest.importorskip("qiskit")
    circuits = []
    for last in (0, 1):
        circuit = qiskit.QuantumCircuit(
            qiskit.QuantumRegister(3), *(qiskit.ClassicalRegister(size) for size in registers)
        )
        circuit.x([0, 2][: 1 + last])
        if sum(registers) == 3 and len(registers) > 1:
            circuit.measure(range(3), range(3))
        else:
            circuit.measure_all()
        circuits.append(circuit)
    return circuits


def sampled(circuits):
    from qiskit.primitives import StatevectorSampler

    return StatevectorSampler().run(circuits, shots=20).result()


def executed(circuits):
    from qiskit.providers.basic_provider import BasicSimulator

    return BasicSimulator().run(circuits, shots=20).result()


@pytest.mark.parametrize("registers", [(), (1, 2), (3,)], ids=["one", "two", "and an idle one"])
@pytest.mark.parametrize("order", [{}, {"bit_order": "qiskit"}])
def test_qiskit_results_bring_their_order(registers, order):
    circuits = qiskit_circuits(*registers)
    primitive, result = sampled(circuits), executed(circuits)
    forms = [
        (BASES, primitive),
        [(BASES, result)],
        (BASES, result.get_counts()),
        (BASES, json.loads(json.dumps(result.to_dict(), default=str))),
        zip(BASES, primitive, strict=True),
        {basis: pub.data for basis, pub in zip(BASES, primitive, strict=True)},
        [(basis, executed(c)) for basis, c in zip(BASES, circuits, strict=True)],
    ]
    if not registers:
        forms.append((BASES, [pub.data.meas for pub in primitive]))
        forms.append((BASES, [result.data(i)["counts"] for i in (0, 1)]))
    for records in forms:
        assert tables(parse_records(records, **order)) == EXPECTED


def test_wide_and_swept_bit_arrays():
    primitives = pytest.importorskip("qiskit.primitives")
    bits = np.random.default_rng(0).integers(2, size=(2, 1, 70))
    array = primitives.BitArray.from_bool_array(bits, order="little")
    parsed = parse_records((["Z" * 70, "X" * 70], array))
    assert np.array_equal([record.outcomes for record in parsed], bits)
    with pytest.raises(ps.SparseError, match="2 circuits"):
        parse_records([("Z" * 70, array)])


def test_qiskit_s_paulis_and_counts_of_no_stated_width():
    info = pytest.importorskip("qiskit.quantum_info")
    from qiskit.result import Counts

    paulis = info.PauliList([basis[::-1] for basis in BASES])
    assert paulis[1].x[2] and paulis[1].z[2]  # Y is on qubit 2
    assert tables(parse_records((paulis, [Counts({1: 20}), Counts({"0x5": 20})]))) == EXPECTED


def test_typing_the_default_bit_order_changes_nothing(tmp_path):
    counts = pytest.importorskip("qiskit.result").Counts({"001": 20})
    path = tmp_path / "counts.json"
    path.write_text('{"ZZZ": {"0x1": 20}}')

    def default(call):
        return {"bit_order": inspect.signature(call).parameters["bit_order"].default}

    assert default(ps.fit) == default(ps.verify_records) == default(ps.read_counts)
    first = {"bit_order": "pennylane"}
    for options, string in [({}, "100"), (default(ps.fit), "100"), (first, "001")]:
        assert ps.read_counts(path, **options) == [("ZZZ", {string: 20})]
        (bits,) = ps.fit({"ZZZ": counts}, seed=1, **options).state.support
        assert "".join(map(str, bits)) == string
        assert ps.verify_records({"ZZZ": counts}, target={string: 1}, **options).fidelity.low > 0.5


def test_qiskit_mistakes_are_named():
    result = sampled(qiskit_circuits())
    for records, options, message in [
        (result, {}, r"\(bases, result\)"),
        ((BASES[:1], result), {}, "1 bases for the 2 circuits"),
        ([("ZZ", result[0])], {}, "3 bits in the registers.*meas"),
        ((BASES, result), {"bit_order": "pennylane"}, "Leave it out"),
    ]:
        with pytest.raises(ps.SparseError, match=message):
            parse_records(records, **options)
    with pytest.warns(UserWarning, match="bit_order"):
        parse_records([("ZXZ", result[0]), ("ZXY", {"001": 3})])


def test_braket_columns_go_by_measured_qubit():
    circuits = pytest.importorskip("braket.circuits")
    from braket.devices import LocalSimulator
    from braket.program_sets import ProgramSet

    made = [circuits.Circuit().x(1).i(4).i(7), circuits.Circuit().x(1).i(4).x(7)]
    device = LocalSimulator()
    program_set = device.run(ProgramSet(made, 20), shots=40).result()
    results = [device.run(c.measure([4, 7, 1]), shots=20).result() for c in made]
    assert results[0].measured_qubits == [4, 7, 1]
    for records in ((BASES, results), (BASES, program_set)):
        assert tables(parse_records(records)) == EXPECTED
    assert tables(parse_records((BASES, results), bit_order="qiskit")) == EXPECTED
    with pytest.raises(ps.SparseError, match="different qubits"):
        other = device.run(circuits.Circuit().x([0, 1, 2]), shots=5).result()
        parse_records((BASES, [results[0], other]))
    with pytest.raises(ps.SparseError, match="shots > 0"):
        parse_records([("Z", device.run(circuits.Circuit().x(0).state_vector()).result())])


@pytest.mark.parametrize(("chance", "is_raw"), [(0.333333, True), (0.3331, False)])
def test_braket_probabilities_give_a_bound_only_if_they_are_frequencies(chance, is_raw):
    tasks = pytest.importorskip("braket.tasks")
    document = {
        "measurementProbabilities": {"01": chance, "11": 1 - chance},
        "measuredQubits": [1, 0],
        "taskMetadata": {"id": "task", "shots": 3000, "deviceId": "device"},
        "additionalMetadata": {"action": {"source": "OPENQASM 3;"}},
    }
    document["additionalMetadata"]["action"]["braketSchemaHeader"] = {
        "name": "braket.ir.openqasm.program",
        "version": "1",
    }
    for data in (document, tasks.GateModelQuantumTaskResult.from_string(json.dumps(document))):
        ((_, counts),) = tables(parse_records([("ZZ", data)]))
        assert counts == pytest.approx({"10": 3000 * chance, "11": 3000 * (1 - chance)}, abs=0.01)
        assert (counts["10"] == 1000) == is_raw
        assert (ps.fit([("ZZ", data)], seed=0).leakage.high < 1) == is_raw


def test_a_classical_shadow_in_each_of_its_forms():
    @qml.set_shots(600)
    @qml.qnode(qml.device("default.qubit", seed=1))
    def circuit():
        qml.X(0)
        qml.Hadamard(1)
        qml.RX(np.pi / 2, 2)
        return qml.classical_shadow([0, 1, 2], seed=2)

    shadow = circuit()
    bits, recipes = shadow
    expected = {}
    for row, recipe in zip(bits, recipes, strict=True):
        counts = expected.setdefault("".join("XYZ"[i] for i in recipe), {})
        outcome = "".join(map(str, row))
        counts[outcome] = counts.get(outcome, 0) + 1
    assert list(expected["ZXY"]) == ["101"]
    halves = [shadow[:, :250], shadow[:, 250:]]
    for form in (shadow, (bits, recipes), qml.ClassicalShadow(bits, recipes), halves):
        assert tables(parse_records(form, bit_order="qiskit")) == list(expected.items())
    ket = np.kron(np.kron([0, 1], [1, 1]), [1, -1j])
    assert ps.fit(shadow, seed=0).state.fidelity(ket) > 0.95
    for form, message in [
        ((recipes, bits), "in that order"),
        (np.broadcast_to(np.int8(0), (2, 10**6, 100)), "may have"),
    ]:
        with pytest.raises(ps.SparseError, match=message):
            parse_records(form)
