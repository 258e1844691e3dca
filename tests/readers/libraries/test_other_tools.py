"""Cirq, pytket, Catalyst and Mitiq. The literal samples always run; the libraries, if installed."""

import json
import warnings
from itertools import product

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.readers.records import parse_records

from ..parsed import tables

# Not its own mirror image.
TARGET = {"001": 0.8, "111": 0.6j}
ANGLE = 2 * np.arccos(0.8)
BASES = ["ZZZ", "XYZ", "YXZ"]

ROWS = [[0, 0, 1], [1, 1, 0], [0, 0, 1], [0, 1, 1]]
BITS = np.array(ROWS, np.int8)
COUNTS = {"001": 2, "011": 1, "110": 1}
TKET_BITS = [["c", [0]], ["c", [1]], ["c", [2]]]
TKET = {"qubits": [], "bits": TKET_BITS, "shots": {"width": 3, "array": [[32], [192], [32], [96]]}}
CATALYST = (np.arange(8), np.array([0, 2, 0, 1, 0, 0, 1, 0]))
FORMS = {
    "cirq, one key": {"m": BITS},
    "cirq, records": {"m": BITS[:, None]},
    "cirq, lists": {"m": ROWS},
    "cirq, named keys": {"alice": BITS[:, :1], "bob": BITS[:, 1:]},
    "cirq, numbered keys": {"q10": BITS[:, 2:], "q2": BITS[:, :1], "q9": BITS[:, 1:2]},
    "cirq, line qubits": {"q(5)": BITS[:, 1:2], "q(-1),q(10)": BITS[:, ::2]},
    "cirq, grid qubits": {"q(1, 0)": BITS[:, 2:], "q(0, 2),q(0, 11)": BITS[:, :2]},
    "pytket, shots": TKET,
    "pytket, counts of bits out of order": {
        "qubits": [],
        "bits": [["b", [0]], ["a", [2]], ["a", [10]]],
        "counts": [
            {"outcome": {"width": 3, "array": [[octet]]}, "count": count}
            for octet, count in [(128, 2), (96, 1), (160, 1)]
        ],
    },
    "catalyst": CATALYST,
    "catalyst, states as floats": (np.arange(8.0), CATALYST[1]),
}


def read(records, **options):
    return tables(parse_records(records, **options))


def assert_is_target(records):
    fidelity = ps.verify_records(records, target=TARGET).fidelity
    assert fidelity.low > 0.7 and fidelity.best > 0.9


@pytest.mark.parametrize("data", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_same_counts_wherever_it_stands(data, tmp_path):
    expected = [("XYZ", COUNTS), ("ZZX", COUNTS)]
    assert read([("XYZ", data), ("ZZX", data)]) == expected
    assert read({"XYZ": data, "ZZX": data}, bit_order="pennylane") == expected
    assert read((["XYZ", "ZZX"], [data, data])) == expected
    path = tmp_path / "counts.json"
    path.write_text(json.dumps({"XYZ": data, "ZZX": data}, default=np.ndarray.tolist))
    assert read(ps.read_counts(path)) == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"bob": BITS[:, 1:], "alice": BITS[:, :1]}, "do not tell the order"),
        ({"q(2),q(0),q(1)": BITS}, "out of order"),
        ({"q(0)": BITS[:, :1], "q(0),q(1)": BITS[:, 1:]}, "a qubit twice"),
        ({"m": BITS, "flag": BITS[:, :1]}, "hold 4 bits.*flag"),
        ({"a": BITS[:2, :1], "b": BITS[:, 1:]}, "different numbers of shots"),
        ({"m": np.stack([BITS, BITS], 1)}, "measured 2 times"),
        ({"m": 2 * BITS}, "row of bits"),
        ({"m": [[0, 1, 1], [0]]}, "differ in length"),
        ({"qubits": [], "bits": []}, "no shots"),
        (TKET | {"bits": TKET_BITS[:2]}, "has 2 bits"),
        (TKET | {"bits": TKET_BITS[:1] * 3}, "damaged"),
        (TKET | {"shots": {"width": 3, "array": [[1]]}}, "damaged"),
        (TKET | {"shots": {"width": 3, "array": [[288]]}}, "damaged"),
        (TKET | {"shots": {"width": 3, "array": ROWS}}, "damaged"),
        (TKET | {"shots": 100}, "damaged"),
        ((np.arange(4), np.arange(4)), "outcomes of 2 qubits"),
        ((np.arange(8), np.full(8, 1 / 8)), "probabilities"),
        (CATALYST[::-1], "shape"),
    ],
)
def test_doubtful_or_damaged_data_are_refused(data, message):
    with pytest.raises(ps.SparseError, match=f"Record 0.*{message}"):
        read([("XYZ", data)])


@pytest.mark.parametrize("data", [{"m": BITS}, TKET])
def test_an_order_that_contradicts_the_source_is_refused(data):
    with pytest.raises(ps.SparseError, match="have qubit 0 first"):
        read([("XYZ", data)], bit_order="qiskit")


def test_ones_from_cirq_are_bits_and_two_shots_are_not_catalysts_counts():
    assert read([("ZZ", {"m": np.ones((5, 2), np.int8)})]) == [("ZZ", {"11": 5})]
    assert read([("ZZ", [[0, 1], [1, 1]])]) == [("ZZ", {"01": 1, "11": 1})]
    assert read([("Z", ([0, 1], [1, 1]))]) == [("Z", {"0": 1, "1": 1})]


def test_results_of_different_cirq_qubits_are_refused():
    with pytest.raises(ps.SparseError, match="different qubits"):
        read([("Z", {"q(0)": BITS[:, :1]}), ("X", {"q(1)": BITS[:, :1]})])


LETTERS, STRINGS = ["XYZ", "zzx", "XYZ", "XYZ"], ["001", "110", "011", "001"]
SINGLE_SHOTS = {
    "mitiq": (STRINGS, LETTERS),
    "arrays": (np.array(STRINGS), np.array(LETTERS)),
    "bases first": (LETTERS, STRINGS),
    "pairs": list(zip(LETTERS, STRINGS, strict=True)),
}


@pytest.mark.filterwarnings("ignore:These outcomes look like")
@pytest.mark.parametrize("records", SINGLE_SHOTS.values(), ids=SINGLE_SHOTS)
def test_one_bitstring_for_each_basis(records):
    assert read(records) == [("XYZ", {"001": 2, "011": 1}), ("ZZX", {"110": 1})]
    turned = [("XYZ", {"100": 2, "110": 1}), ("ZZX", {"011": 1})]
    assert read(records, bit_order="qiskit") == turned


def test_a_bitstring_may_stand_beside_counts_and_any_axes():
    records = [(np.eye(3), "001"), ("ZZZ", {"110": 2})]
    assert read(records) == [("XYZ", {"001": 1}), ("ZZZ", {"110": 2})]


def test_mitiqs_shadow_is_read_from_a_file(tmp_path):
    (tmp_path / "shadow.json").write_text(json.dumps((STRINGS, LETTERS)))
    assert read(ps.read_counts(tmp_path / "shadow.json")) == read((STRINGS, LETTERS))


def test_single_shots_with_qiskits_registers_warn_unless_in_mitiqs_form():
    with pytest.warns(UserWarning, match="look like Qiskit") as caught:
        ps.verify_records([("ZZZ", "0 01"), ("XXZ", "1 11")], target=TARGET)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        read((["0 01", "1 11"], ["ZZZ", "XXZ"]))


@pytest.mark.parametrize(
    ("records", "message"),
    [
        ((STRINGS[:3], LETTERS), "4 bases for 3 bitstrings"),
        ((["01", "1"], ["ZZ", "XX"]), "'1' has 1 bits"),
        ((["01", "12"], ["ZZ", "XX"]), "'12' must hold only"),
        ((["01", "11"], ["ZZ", "XXX"]), "Record 1.*3 qubits"),
        ((["01", "11"], ["ZZ", "XI"]), "Record 1.*holds an I"),
        ((["01", "11", "00"], ["ZZ", "XX", "XQ"]), "Record 2.*XQ"),
        ([("ZZ", "01"), ("XX", "up")], "'up' must hold only"),
    ],
)
def test_damaged_single_shots_are_refused(records, message):
    with pytest.raises(ps.SparseError, match=message):
        read(records)


def cirq_state(cirq, qubits):
    a, b, c = qubits
    return cirq.Circuit(cirq.X(c), cirq.ry(ANGLE)(a), cirq.S(a), cirq.CNOT(a, b))


@pytest.mark.parametrize("keys", ["one", "default", "line", "grid", "numbered"])
def test_real_cirq_results(keys):
    cirq = pytest.importorskip("cirq")
    qubits = cirq.GridQubit.rect(2, 2)[:3] if keys == "grid" else cirq.LineQubit.range(9, 12)
    endings = {
        "one": cirq.measure(*qubits, key="m"),
        "default": cirq.measure(*qubits),
        "numbered": [cirq.measure(qubits[i], key=f"m{i}") for i in (2, 0, 1)],
    }
    circuits = []
    for basis in BASES:
        circuit = cirq_state(cirq, qubits)
        for qubit, letter in zip(qubits, basis, strict=True):
            circuit.append([cirq.S(qubit) ** -1] * (letter == "Y"))
            circuit.append([cirq.H(qubit)] * (letter != "Z"))
        circuit.append(endings.get(keys, cirq.measure_each(*qubits[::-1])))
        circuits.append(circuit)
    batch = cirq.Simulator(seed=1).run_batch(circuits, repetitions=400)
    assert_is_target((BASES, batch))
    results = [result for (result,) in batch]
    for form in results, [r.measurements for r in results], [r.records for r in results]:
        assert read((BASES, form)) == read(list(zip(BASES, form, strict=True)))
        assert read((BASES, form)) == read((BASES, batch))
    with pytest.raises(ps.SparseError, match="along which axes"):
        read(results[0])


@pytest.mark.parametrize("kind", ["shots", "counts", "corrected"])
def test_real_pytket_results_are_read_as_pytket_reads_them(kind):
    pytket = pytest.importorskip("pytket")
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    # Eleven bits take two bytes, and c[10] sorts after c[2].
    rng = np.random.default_rng(1)
    bits = [pytket.Bit("c", int(i)) for i in rng.permutation(11)] + [pytket.Bit("a", 0)]
    shots = OutcomeArray.from_readouts(rng.random((60, 12)) < np.linspace(0, 1, 12))
    stored = {"counts": shots.counts()} if kind == "counts" else {"shots": shots}
    if kind == "corrected":
        stored["ppcirc"] = pytket.Circuit(0, 11)
        stored["ppcirc"].add_c_register("a", 1)
        stored["ppcirc"].add_c_transform([1, 0], [pytket.Bit("c", 3)])
    result = BackendResult(c_bits=bits, **stored)
    expected = [("Z" * 12, {"".join(map(str, k)): v for k, v in result.get_counts().items()})]
    assert read([("Z" * 12, result)]) == expected
    saved = json.loads(json.dumps(result.to_dict(), default=int))
    assert (read([("Z" * 12, saved)]) == expected) == (kind != "corrected")


def test_real_pytket_circuits_give_their_state():
    pytket = pytest.importorskip("pytket")
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    rng, results = np.random.default_rng(1), []
    for basis in BASES:
        circuit = pytket.Circuit(3).X(2).Ry(ANGLE / np.pi, 0).S(0).CX(0, 1)
        for qubit, letter in enumerate(basis):
            if letter != "Z":
                (circuit.Sdg(qubit) if letter == "Y" else circuit).H(qubit)
        state = BackendResult(state=circuit.get_statevector())
        chances = state.get_probability_distribution().as_dict()
        rows = rng.choice(list(chances), 400, p=list(chances.values()))
        results.append(BackendResult(shots=OutcomeArray.from_readouts(rows)))
    assert_is_target((BASES, results))
    with pytest.raises(ps.SparseError, match="no shots"):
        read([("ZZZ", state)])


def test_real_catalyst_counts():
    pytest.importorskip("catalyst")

    def counts(basis):
        @qml.qjit(seed=1)
        @qml.qnode(qml.device("lightning.qubit", wires=3), shots=400)
        def circuit():
            qml.X(2), qml.RY(ANGLE, 0), qml.S(0), qml.CNOT([0, 1])
            for wire, letter in enumerate(basis):
                if letter == "Y":
                    qml.RZ(-np.pi / 2, wire)
                if letter != "Z":
                    qml.H(wire)
            return qml.counts()

        return circuit()

    results = [counts(basis) for basis in BASES]
    assert_is_target((BASES, results))
    assert_is_target(list(zip(BASES, results, strict=True)))


def test_real_mitiq_shadow(monkeypatch):
    mitiq, cirq = pytest.importorskip("mitiq"), pytest.importorskip("cirq")
    processing = pytest.importorskip("mitiq.experimental.shadows.quantum_processing")
    simulator = cirq.Simulator(seed=1)
    # Mitiq draws from NumPy's global generator.
    bases = ["".join(letters) for letters in product("XYZ", repeat=3)] * 40
    monkeypatch.setattr(processing, "sample_random_pauli_bases", lambda *_: bases)

    def executor(circuit):
        (bits,) = simulator.run(circuit).measurements.values()
        return mitiq.MeasurementResult(bits)

    circuit = cirq_state(cirq, cirq.LineQubit.range(3))
    assert_is_target(processing.random_pauli_measurement(circuit, len(bases), executor))
