"""However delta is divided, the parts add up to no more than the whole."""

from math import fsum

import pytest

from pl_sparse.certificate import delta

TABLES = {name: table for name, table in vars(delta).items() if isinstance(table, delta.Shares)}


@pytest.mark.parametrize("name", TABLES)
def test_each_table_sums_to_at_most_one(name):
    assert min(TABLES[name].values()) >= 0
    assert fsum(TABLES[name].values()) <= 1 + 1e-15
