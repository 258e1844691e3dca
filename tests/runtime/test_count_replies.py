"""Samplers that reply with counts."""

from collections import Counter

import numpy as np
import pytest

import pl_sparse as ps

TALLY = {"001": 30, "011": 20}
SHOTS = ["001"] * 30 + ["011"] * 20


def ask(*rounds):
    replies = []
    for shots in rounds:
        replies += yield [ps.MeasurementRequest("ZZZ", each) for each in shots]
    return replies


def tally(rows):
    return dict(Counter("".join(map(str, row)) for row in rows))


@pytest.mark.parametrize(
    "reply",
    [
        TALLY,
        Counter(SHOTS),
        SHOTS,
        np.array(SHOTS),
        {(0, 0, 1): 30, (0, 1, 1): 20},
        {"0x4": 30, "0x6": 20},
        (np.arange(8), np.array([0, 30, 0, 20, 0, 0, 0, 0])),
        {"m": np.array([list(map(int, shot)) for shot in SHOTS], np.int8)},
    ],
    ids=["dict", "Counter", "list", "array", "tuples", "hexadecimal", "Catalyst", "Cirq"],
)
def test_each_form_gives_the_same_shots(reply):
    listed = ps.run(ask([50]), lambda requests: [reply])
    yielded = ps.run(ask([50]), lambda requests: iter([reply]))
    assert [tally(rows) for rows in listed + yielded] == [TALLY] * 2


def test_qiskits_results_bring_their_own_bit_order():
    qiskit = pytest.importorskip("qiskit")
    from qiskit.primitives import StatevectorSampler
    from qiskit.providers.basic_provider import BasicSimulator

    circuit = qiskit.QuantumCircuit(3)
    circuit.x(0)
    circuit.measure_all()
    whole = StatevectorSampler().run([circuit] * 2, shots=5).result()
    older = BasicSimulator().run([circuit] * 2, shots=5).result()
    for returned in (whole, list(whole), older, older.get_counts()):
        replies = ps.run(ask([5, 5]), lambda requests, returned=returned: returned)
        assert list(map(tally, replies)) == [{"100": 5}] * 2


def test_the_order_is_drawn_afresh_and_the_journal_keeps_it(tmp_path):
    def sampler(requests):
        return [{"001": 300, "110": 200}] * len(requests)

    first, second = ps.run(ask([500, 500]), sampler, journal=tmp_path / "run")
    assert not np.array_equal(first, second)
    assert first[:, 0].sum() == 200 and 60 < first[:250, 0].sum() < 140
    assert np.array_equal(ps.run(ask([500, 500]), None, journal=tmp_path / "run")[0], first)


def test_cached_counts_are_refused_again_on_resuming(tmp_path):
    cached = {f"{outcome:03b}": 1000 + outcome for outcome in range(8)}
    for _ in range(2):
        with pytest.raises(ps.SparseError, match="repeats its counts: .* request 0 of round 1"):
            ps.run(ask([9000], [9000] * 2), lambda r: [cached] * len(r), journal=tmp_path / "run")


def test_faulty_counts_are_named_and_stay_in_the_journal(tmp_path):
    with pytest.raises(ps.SparseError, match="reply to request 1: The outcome '01' has 2 bits"):
        ps.run(ask([50, 50]), lambda requests: [TALLY, {"01": 47}], journal=tmp_path / "run")
    assert '"counts":{"01":"47"}' in (tmp_path / "run").read_text()
    replies = ps.run(ask([50, 50]), lambda r: [{"111": 50}] * len(r), journal=tmp_path / "run")
    assert list(map(tally, replies)) == [{"111": 50}] * 2


def test_surplus_counts_are_stored_before_they_are_refused(tmp_path):
    with pytest.raises(ps.SparseError, match="50 rows, but only 40 shots"):
        ps.run(ask([40]), lambda requests: [TALLY], journal=tmp_path / "run")
    assert tally(ps.read_journal(tmp_path / "run")[0][1]) == TALLY
