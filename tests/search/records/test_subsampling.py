import numpy as np
import pytest

from pl_sparse.core.bits import from_indices
from pl_sparse.core.records import Record
from pl_sparse.search.records.subsampling import thinned


def record(counts):
    strings = from_indices(np.arange(len(counts)), 16)
    return Record(np.tile([0.0, 0, 1], (16, 1)), strings, np.array(counts, float))


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_rescaled_counts_stand_for_all_shots_and_a_small_setting_survives(unit):
    records = [record(unit * np.array([9000, *[2] * 50_000])), record(unit * np.ones(30))]
    large, small = thinned(records, 4000, np.random.default_rng(0))
    assert 3000 < len(large.counts) < 4300
    assert large.counts[0] == 9000 * unit
    assert large.counts.sum() == pytest.approx(109_000 * unit, rel=0.1)
    assert small.counts.sum() > 0


def test_without_rescaling_every_large_setting_gives_the_same_share_of_real_shots():
    records = [record([1] * 30_000), record([1] * 10_000)]
    first, second = thinned(records, 4000, np.random.default_rng(0), rescale=False)
    assert set(first.counts) == {1}
    assert first.counts.sum() / second.counts.sum() == pytest.approx(3, rel=0.2)
