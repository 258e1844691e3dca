import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.repeated_replies import RepeatDetector

from .. import dense
from .protocol.examples import ask


def grouped(rows):
    return rows[np.lexsort(rows.T)]


def ghz_rows(rng, shots, n, weight=0.5):
    return np.repeat(rng.random((shots, 1)) < weight, n, axis=1).astype(np.uint8)


@pytest.mark.parametrize("n", [1, 10, 100])
@pytest.mark.parametrize("sizes", [(300, 300), (300, 5000), (5000, 300)])
def test_a_reseeded_sampler_is_caught_whichever_reply_is_longer(n, sizes):
    def sampler(requests):
        return [ghz_rows(np.random.default_rng(1), r.shots, n) for r in requests]

    rounds = [[ps.MeasurementRequest("Z" * n, shots)] for shots in sizes]
    with pytest.raises(ps.SparseError, match="round 2 has the same 300 rows .* of round 1"):
        ps.run(ask(*rounds), sampler)


def test_a_repeat_is_found_among_many_sorted_replies():
    rng, detector = np.random.default_rng(0), RepeatDetector()
    replies = [grouped(rng.integers(2, size=(100, 40), dtype=np.uint8)) for _ in range(200)]
    for index, rows in enumerate(replies):
        detector.check(rows, f"number {index}")
    for index in range(0, 200, 9):
        with pytest.raises(ps.SparseError, match=f"number {index},"):
            detector.check(replies[index], "a copy")


def test_identical_pieces_of_one_request_are_caught():
    rows = ghz_rows(np.random.default_rng(0), 500, 2)
    sampler = dense.Streaming(lambda requests: [[(0, 500, rows)], [(0, 500, rows)]])
    with pytest.raises(ps.SparseError, match="repeats its samples"):
        ps.run(ask([ps.MeasurementRequest("ZZ", 1000)]), sampler)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: np.ones((5000, 30), np.uint8),
        lambda rng: ghz_rows(rng, 2000, 30, weight=1e-3),
        lambda rng: ghz_rows(rng, 8, 30),
        lambda rng: grouped(ghz_rows(rng, 2000, 30)),
        lambda rng: grouped(rng.integers(2, size=(30, 2), dtype=np.uint8)),
        lambda rng: np.vstack([grouped(ghz_rows(rng, 300, 3)) for _ in range(2)]),
    ],
    ids=["one outcome", "rare flips", "short", "sorted", "sorted four", "sorted halves"],
)
def test_honest_replies_that_coincide_raise_no_alarm(draw):
    rng, detector = np.random.default_rng(0), RepeatDetector()
    replies = [draw(rng) for _ in range(200)]
    for rows in replies:
        detector.check(rows, "a request")
    assert len({rows.tobytes() for rows in replies}) < len(replies)
