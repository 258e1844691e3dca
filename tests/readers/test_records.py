import random
from collections import Counter

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.readers.records import parse_records

from ..runtime.protocol.examples import Coins, toy_learner

BITS = np.array([[0, 0, 1], [1, 1, 0], [0, 0, 1], [0, 1, 1]])
COUNTS = {"001": 2, "011": 1, "110": 1}
FORMS = {
    "counts": COUNTS,
    "counter": Counter(COUNTS),
    "spaces": {"0 01": 1, "00 1": 1, " 011": 1, "1 1 0": 1, "111": 0},
    "numpy": {np.str_(key): np.array(count) for key, count in COUNTS.items()},
    "tuples": {(0, 0, 1): 2, (0, 1, 1): 1, (1, 1, 0): 1.0},
    "eigenvalue tuples": {(1, 1, -1): 2, (1, -1, -1): 1, (-1, -1, 1): 1},
    "bits": BITS,
    "lists": BITS.tolist(),
    "booleans": BITS == 1,
    "eigenvalues": 1.0 - 2 * BITS,
    "per wire": tuple((1 - 2 * BITS).T),
    "memory": ["001", "1 10", "001", "011"],
    "text array": np.array(["001", "110", "001", "011"]),
}


def table(record):
    assert record.outcomes.dtype == np.uint8 and record.counts.dtype == float
    keys = ("".join(map(str, row)) for row in record.outcomes)
    return dict(zip(keys, record.counts, strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same_and_qiskit_reverses_only_outcomes(form):
    (plain,) = parse_records([("ZXY", FORMS[form])])
    (qiskit,) = parse_records([("ZXY", FORMS[form])], bit_order="qiskit")
    assert table(plain) == COUNTS
    assert table(qiskit) == {key[::-1]: count for key, count in COUNTS.items()}
    assert np.array_equal(plain.axes, qiskit.axes)


@pytest.mark.parametrize(
    "basis",
    ["zxy", "Z X Y", ["z", "X", "y"], np.eye(3)[[2, 0, 1]], ps.ProductBasis.from_paulis("ZXY")],
)
def test_every_form_of_basis(basis):
    assert np.allclose(parse_records([(basis, COUNTS)])[0].axes, np.eye(3)[[2, 0, 1]])


def test_a_dict_of_bases_fractional_counts_and_empty_records():
    records = parse_records({"ZZ": {"01": 7.5, "10": 0.25}, "XX": {}, "YY": [], "XY": {"00": 0}})
    assert [table(record) for record in records] == [{"01": 7.5, "10": 0.25}]


@pytest.mark.parametrize(
    ("measure", "basis", "expected"),
    [
        (lambda: qml.counts(wires=[0, 1, 2], all_outcomes=True), "ZZZ", "110"),
        (lambda: qml.sample(wires=[0, 1, 2]), "ZZZ", "110"),
        (lambda: [qml.sample(qml.Z(wire)) for wire in range(3)], "ZZZ", "110"),
        (lambda: qml.counts(qml.Z(0)), "Z", "1"),
        (lambda: qml.counts(qml.Z(2), all_outcomes=True), "Z", "0"),
        (lambda: qml.sample(qml.Z(0)), "Z", "1"),
    ],
)
def test_what_pennylane_returns(measure, basis, expected):
    @qml.set_shots(5)
    @qml.qnode(qml.device("default.qubit", wires=3))
    def circuit():
        qml.X(0)
        qml.X(1)
        return measure()

    assert table(parse_records([(basis, circuit())])[0]) == {expected: 5}


def test_what_qiskit_returns():
    counts = pytest.importorskip("qiskit.result").Counts({"0x1": 9}, memory_slots=3)
    assert table(parse_records([("ZZZ", counts)], bit_order="qiskit")[0]) == {"100": 9}
    assert table(parse_records([("ZZZ", counts)])[0]) == {"100": 9}
    assert table(parse_records([("ZZZ", counts)], bit_order="pennylane")[0]) == {"001": 9}


def test_qiskit_s_built_in_types_warn_until_the_order_is_stated(recwarn):
    qiskit = pytest.importorskip("qiskit")
    circuit = qiskit.QuantumCircuit(3)
    circuit.x(0)
    circuit.h([1, 2])
    circuit.measure_all()
    sampler = pytest.importorskip("qiskit.primitives").StatevectorSampler(seed=1)
    bits = sampler.run([circuit]).result()[0].data.meas
    backend = pytest.importorskip("qiskit.providers.basic_provider").BasicSimulator()
    memory = backend.run(circuit, shots=50, memory=True, seed_simulator=1).result().get_memory()
    for data in (bits.get_counts(), bits.get_bitstrings(), memory):
        with pytest.warns(UserWarning, match="bit_order"):
            parse_records([("ZZZ", data)])
        recwarn.clear()
        assert parse_records([("ZZZ", data)], bit_order="qiskit")[0].outcomes[:, 0].all()
        assert parse_records([("ZZZ", data)], bit_order="pennylane")[0].outcomes[:, 2].all()
        assert not recwarn


def test_spaces_between_registers_warn_and_other_sources_do_not(recwarn):
    for form in ("counts", "counter", "numpy", "bits", "lists", "text array"):
        parse_records([("ZZZ", FORMS[form])])
    parse_records([("ZZZ", {"111": 5, "000": 4}), ("XXX", ["010", "000"])])
    assert not recwarn
    with pytest.warns(UserWarning, match="bit_order"):
        parse_records([("ZZZ", {"0 01": 5, "1 10": 4})])


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_probabilities_times_shots_are_whole(kind):
    counts = np.array([1400, 2800, 5700, 100], kind) / kind(10_000) * kind(10_000) * (1 + 2e-16)
    data = dict(zip(["000", "001", "010", "011"], counts, strict=True)) | {"100": -1e-13}
    (record,) = parse_records([("ZZZ", data)], bit_order="pennylane")
    assert table(record) == {"000": 1400, "001": 2800, "010": 5700, "011": 100}
    assert table(parse_records([("Z", {"0": 14.001})])[0]) == {"0": 14.001}


def test_all_ones_follow_the_other_arrays():
    ones, bits, signs = (("ZZZ", data) for data in (np.ones((2, 3)), BITS, 1 - 2 * BITS))
    assert table(parse_records([ones, bits])[0]) == {"111": 2}
    assert table(parse_records([ones, signs])[0]) == {"000": 2}
    assert table(parse_records([("ZZZ", np.ones((2, 3), bool)), signs])[0]) == {"111": 2}
    for others in ([], [bits, signs], [("ZZZ", COUNTS)]):
        with pytest.raises(ps.SparseError, match="Record 0: Every outcome is 1"):
            parse_records([ones, *others])


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (("ZZZ", {"001": 0.4, "110": 0.6}), "probabilities"),
        (("ZZZ", {"001": 0.33, "110": 0.68}), "probabilities"),
        (("ZZZ", {"0x1": 4, "011": 2}), "hexadecimal"),
        (("ZZZ", {"0x9": 4}), "4 bits"),
        (("ZZZ", {1: 4}), "is a number"),
        (("ZZZ", {"1": 4}), "leading zeros"),
        (("ZZZ", {"001 000": 4}), "other registers"),
        (("ZZZ", {"0a1": 4}), "only 0, 1"),
        (("ZZZ", {"001": 4, (0, 0, 1): 2}), "all be bitstrings"),
        (("ZZZ", {"001": 9, "011": -0.5}), "quasi-counts"),
        (("ZZZ", {"001": np.nan}), "nan"),
        (("ZZZ", {"001": "4"}), "must be a number"),
        (("ZZZ", BITS.T), "transpose"),
        (("ZZZ", np.full(8, 1 / 8)), "dict keyed by bitstrings"),
        (("ZZZ", [[0, 1, -1]]), "both 0 and -1"),
        (("ZZZ", [[0, 1, 2]]), "one is 2"),
        (("ZZZ", tuple(1 - 2 * BITS[1:])), "each wire or"),
        (("ZZZ", None), "counts dict"),
        (("ZIZ", COUNTS), "holds an I"),
        (("ZZ", {"00": 3}), "2 qubits"),
        ((2 * np.eye(3), COUNTS), "unit"),
        ("ZZZ", "pair"),
    ],
)
def test_bad_records_are_named(record, message):
    with pytest.raises(ps.SparseError, match=f"Record 1.*{message}"):
        parse_records([("XXX", COUNTS), record])


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ([], {}, "no shots"),
        ("run.journal", {}, "read_journal"),
        (("ZZZ", COUNTS), {}, "single record"),
        ([("ZZZ", COUNTS)], {"bit_order": "little"}, "bit_order"),
    ],
)
def test_bad_arguments(records, options, message):
    with pytest.raises(ps.SparseError, match=message):
        parse_records(records, **options)


def test_a_journals_records_stay_marked_as_adaptive(tmp_path):
    ps.run(toy_learner(), Coins(), journal=tmp_path / "journal")
    raw = ps.read_journal(tmp_path / "journal")
    mixed = parse_records(iter([("ZZZZZ", {"00000": 3}), *raw[2:4]]))
    assert mixed.rounds == (None, 0, 1) and mixed.adaptive
    assert not parse_records(raw[:3]).adaptive


def nonsense(rng, depth=0):
    atoms = [None, True, 0, 1, -1, 2, 0.5, 3.5, 10**30, 1e308, np.nan, 1j, b"01", range(2)]
    atoms += ["", "0", "01", "1 0", "0x1", "ZX", "z", "０１", "\ud800", (0, 1), (1, -1), ()]
    kind = rng.randrange(5) if depth < 2 else 0
    size = rng.randrange(4)
    if kind <= 1:
        return rng.choice(atoms)
    if kind == 2:
        return [nonsense(rng, depth + 1) for _ in range(size)]
    if kind == 3:
        return {rng.choice(atoms): nonsense(rng, depth + 1) for _ in range(size)}
    shape = [rng.randrange(4) for _ in range(size)]
    return np.full(shape, rng.choice([0, 1, -1, 2])).astype(rng.choice("?bBfdDUO"))


@pytest.mark.filterwarnings("error", "ignore:These outcomes look like Qiskit")
def test_nonsense_is_read_or_refused():
    rng, read = random.Random(0), 0
    for _ in range(6000):
        pair = (rng.choice(["ZX", "ZX", "Y", nonsense(rng)]), nonsense(rng))
        try:
            records = parse_records(rng.choice([[pair], [pair], [pair, pair], nonsense(rng)]))
        except ps.SparseError as error:
            assert len(str(error)) < 1000
            continue
        read += 1
        for axes, outcomes, counts in records:
            assert outcomes.shape == (len(counts), len(axes)) and outcomes.max() <= 1
            assert np.isfinite(counts).all() and counts.min() > 0
    assert read > 20


def test_random_tables_agree_with_a_counter():
    rng = np.random.default_rng(0)
    for n in (1, 2, 8, 9, 64, 65, 200):
        rows = rng.integers(2, size=(6, n))[rng.integers(6, size=50)]
        expected = Counter("".join(map(str, row)) for row in rows)
        parsed = parse_records([("Z" * n, data) for data in (rows, 1 - 2 * rows, expected)])
        assert [table(record) for record in parsed] == [expected] * 3
