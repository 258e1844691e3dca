from collections import Counter

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.bits import bitstring, distinct_rows, group_rows, parse_bitstring


@pytest.mark.parametrize("n", [1, 8, 63, 64, 65, 200])
def test_distinct_rows_match_a_counter_of_strings(n):
    rng = np.random.default_rng(n)
    pool = rng.integers(2, size=(6, n), dtype=np.uint8)
    pool[1, :-1] = pool[0, :-1]
    bits = np.asfortranarray(pool[rng.integers(6, size=50)])
    rows, counts = distinct_rows(bits)
    expected = Counter("".join(map(str, row)) for row in bits)
    assert list(zip(map(bitstring, rows), counts, strict=True)) == sorted(expected.items())
    rows, groups = group_rows(bits)
    assert np.array_equal(rows[groups], bits)


def test_no_rows_have_no_distinct_rows():
    rows, counts = distinct_rows(np.zeros((0, 70), dtype=np.uint8))
    assert (rows.shape, counts.shape) == ((0, 70), (0,))


def test_character_i_is_column_i():
    assert parse_bitstring("110", 3).tolist() == [1, 1, 0]


@pytest.mark.parametrize("text", ["01", "0110", "01x", "0 1", "０１１", 101, b"011", None])
def test_malformed_bitstrings_are_refused(text):
    with pytest.raises(ps.SparseError, match="bitstring"):
        parse_bitstring(text, 3)
