"""`qubits=`, against records that were cut down by hand."""

from functools import reduce

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.readers.calibration import checked_readout
from pl_sparse.readers.records import parse_records

from .parsed import tables

KEPT, TARGET = [3, 1], {"01": 0.8, "10": 0.6j}
RATES = np.array([[0.01, 0.02], [0.03, 0.08], [0.05, 0.01], [0.07, 0.04]])


def prepare():
    qml.StatePrep(np.array([0, 0.8, 0.6j, 0]), KEPT)
    qml.H(0), qml.CNOT([0, 2])


@pytest.fixture(scope="module")
def shadow():
    @qml.qnode(qml.device("default.qubit", wires=4, seed=1), shots=4000)
    def circuit():
        prepare()
        return qml.classical_shadow(range(4), seed=2)

    return circuit()


@pytest.fixture(scope="module")
def records(shadow):
    bits, recipes = shadow
    return [
        ("".join("XYZ"[i] for i in recipe), bits[(recipes == recipe).all(1)])
        for recipe in np.unique(recipes, axis=0)
    ]


def cut(records):
    return [(basis[3] + basis[1], bits[:, KEPT]) for basis, bits in records]


def test_a_verification_is_that_of_the_columns_kept(records):
    part = ps.verify_records(records, target=TARGET, qubits=KEPT, readout=RATES / 10)
    by_hand = ps.verify_records(cut(records), target=TARGET, readout=RATES[KEPT] / 10)
    assert part.fidelity == pytest.approx(by_hand.fidelity) and part.entangled
    assert part.cost.shots == 4000
    assert ps.verify_records(records, target=TARGET, qubits=KEPT[::-1]).fidelity.high < 0.2


def test_a_fit_has_the_qubits_kept_under_their_labels(records):
    result = ps.fit(records, qubits=np.array(KEPT), wires=["x", "y"], seed=1)
    assert result.state.wires == ("x", "y")
    assert result.fidelity_with(TARGET).best > 0.95
    with pytest.raises(ps.SparseError, match="2 qubits that are kept"):
        ps.fit(records, qubits=KEPT, wires="abcd")


def test_qubits_are_counted_after_the_bit_order_in_files_too(tmp_path):
    expected = [("YX", {"01": 7, "10": 1})]
    path = tmp_path / "counts.csv"
    path.write_text("basis,outcome,count\nZXZY,0010,3\nZXZY,0111,4\nZXZY,1000,1\n")
    for found, order in (
        (ps.read_counts(path), "qiskit"),
        (
            ps.read_counts(path, bit_order="qiskit"),
            "pennylane",
        ),
    ):
        assert tables(parse_records(found, bit_order=order, qubits=KEPT)) == expected


def test_part_of_a_shadow_is_the_shadow_of_that_part(shadow):
    part = parse_records(shadow, qubits=KEPT)
    assert tables(part) == tables(parse_records(shadow[:, :, KEPT])) and len(part) == 9


def test_a_journal_keeps_its_rounds(tmp_path):
    device = qml.device("default.qubit", wires=4, seed=1)
    ps.learn(prepare, device, epsilon=0.6, journal=tmp_path / "run", seed=1)
    journal = ps.read_journal(tmp_path / "run")
    part = parse_records(journal, qubits=KEPT)
    assert part.rounds == parse_records(journal).rounds and part.adaptive
    fidelity = ps.verify_records(journal, target=TARGET, qubits=KEPT).fidelity
    assert fidelity.high > 0.99 and fidelity.low > 0.5


def calibrations():
    matrices = np.array([[[1 - up, up], [down, 1 - down]] for up, down in RATES])
    full = reduce(np.kron, matrices)
    counts = [
        {f"{i:04b}": round(1e8 * chance) for i, chance in enumerate(row)} for row in full[[0, -1]]
    ]
    return [RATES, matrices, np.rint(1000 * matrices), full, np.rint(1e8 * full), counts]


@pytest.mark.parametrize("readout", calibrations())
def test_each_form_of_readout_covers_the_whole_register(readout):
    found = checked_readout(readout, 4, kept=np.array(KEPT))
    assert found.rates == pytest.approx(RATES[KEPT])
    assert found.shots is None or found.shots.shape == (2, 2)


def test_faults_in_the_readout_of_other_qubits_are_no_obstacle():
    together = {"0": {"0000": 9000, "1010": 1000}, "1": {"1111": 9000, "0101": 1000}}
    assert not checked_readout(together, 4, kept=np.array(KEPT)).rates.any()
    with pytest.raises(ps.SparseError, match="qubits 2 and 0 flip together"):
        checked_readout(together, 4, kept=np.array([2, 0]))


def test_readout_of_the_kept_qubits_alone_is_refused(records):
    with pytest.raises(ps.SparseError, match="covers all 4 recorded qubits"):
        ps.fit(records, qubits=KEPT, readout=RATES[KEPT])


def test_a_repeated_record_is_seen_in_the_whole_register():
    record = ("ZZZZ", {f"{i:04b}": 10 + i for i in range(16)})
    with pytest.raises(ps.SparseError, match="appears twice"):
        ps.fit([record, record], qubits=KEPT)


@pytest.mark.parametrize(
    "qubits", [2, "01", {0, 1}, ["a"], [True, False], [0.5], [], [1, 1], [-1], [4], range(10**12)]
)
def test_bad_qubits_are_refused(qubits):
    with pytest.raises(ps.SparseError, match="^qubits"):
        ps.fit([("ZZZZ", {"0011": 5})], qubits=qubits)
