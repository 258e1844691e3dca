import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.readers.shots import read_shots

from .libraries.test_other_tools import FORMS, ROWS


def shots(data, n=3, seed=1, **options):
    options = {"bit_order": "pennylane", "max_shots": 4} | options
    return read_shots(data, n, rng=np.random.default_rng(seed), **options)


@pytest.mark.parametrize("data", FORMS.values(), ids=FORMS)
def test_other_tools_give_their_rows(data):
    bits = shots(data)
    assert bits.dtype == np.uint8 and sorted(bits.tolist()) == sorted(ROWS)


@pytest.mark.parametrize("data", [ROWS, 1 - 2 * np.array(ROWS), ["001", "110", "001", "011"]])
def test_samples_keep_their_order(data):
    assert shots(data).tolist() == ROWS
    assert shots(data, bit_order="qiskit").tolist() == [row[::-1] for row in ROWS]


def test_counts_come_in_a_drawn_order_whatever_that_of_their_keys():
    firsts = [shots({"0": 3, "1": 1}, 1, seed)[0, 0] for seed in range(400)]
    assert 60 < sum(firsts) < 140
    counts = {"0": 50, "1": 50}
    same = [shots(data, 1, max_shots=100) for data in (counts, dict(reversed(counts.items())))]
    assert np.array_equal(*same)


@pytest.mark.parametrize("data", [{}, [], {"001": 0}])
def test_no_shots_give_no_rows(data):
    assert shots(data).shape == (0, 3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"001": 2**53, "110": 2**53}, "at most 4 were asked for"),
        (ROWS * 2, "8 shots"),
        ({"001": 1.5, "110": 2.5}, "whole number"),
        ({"01": 2}, "has 2 bits"),
        ([[1, 1, 1]], "Every outcome is 1"),
    ],
)
def test_bad_outcomes_are_refused(data, message):
    with pytest.raises(ps.SparseError, match=message):
        shots(data)


def test_the_caller_may_know_that_ones_are_bits():
    assert shots({(1, 1, 1): 1}, ones_are_bits=True).tolist() == [[1, 1, 1]]
