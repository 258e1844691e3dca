"""Which qubit a verification blames, on counts whose flips are known."""

from itertools import product

import numpy as np
import pytest

import pl_sparse as ps

W = {f"{1 << qubit:05b}": 1 for qubit in range(5)}


def counts_of_w(up, down):
    """The expected counts of W(5) in Z, when each qubit flips at these rates."""
    outcomes = np.array(list(product((0, 1), repeat=5)))
    reads_one = np.where(np.eye(5), 1 - np.array(down), up)
    chances = np.where(outcomes[:, None], reads_one, 1 - reads_one).prod(2).mean(1)
    counts = np.rint(100_000 * chances).astype(int)
    return {"".join(map(str, bits)): int(n) for bits, n in zip(outcomes, counts, strict=True) if n}


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ([0] * 5, [0, 0, 0.5, 0, 0]),
        ([0, 0.1, 0, 0, 0], [0, 0.1, 0, 0, 0]),
        ([0] * 5, [0.05] * 5),
    ],
    ids=["one qubit decays", "one qubit flips", "all decay"],
)
def test_an_outcome_beside_several_strings_goes_to_the_qubits_that_flip(up, down):
    result = ps.verify_records({"ZZZZZ": counts_of_w(up, down)}, target=W)
    assert result.flips == pytest.approx(0.8 * np.array(up) + 0.2 * np.array(down), abs=0.01)


def test_a_target_in_qiskits_order_is_pointed_out():
    counts = {"ZZZ": {"100": 360, "110": 620, "000": 20}}
    wrong, right = ({"100": 0.6, "110": 0.8}, {"001": 0.6, "011": 0.8})
    assert "qubits reversed" in ps.verify_records(counts, target=wrong, bit_order="qiskit").reason
    assert "reversed" not in ps.verify_records(counts, target=right, bit_order="qiskit").reason
