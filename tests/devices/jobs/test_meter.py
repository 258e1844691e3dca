"""Splitting, padding, packing and pricing."""

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.devices.jobs.meter import DeviceMeter, Limits

from ..examples import Spy, bell, scripted

SETS = Limits(10, 50_000, 100, 200_000, equal_shots=True)


def billed(jobs):
    return sum(piece.shots for job in jobs for piece in job)


@pytest.mark.parametrize("seed", range(60))
def test_plans_respect_the_limits_and_match_the_bill(seed):
    rng = np.random.default_rng(seed)
    least = int(rng.choice([1, 10, 100]))
    limits = Limits(
        least,
        int(rng.integers(least, 3000)),
        int(rng.choice([1, 4, 100])),
        int(rng.integers(least, 20_000)),
        int(rng.choice([1, 500])),
        equal_shots=bool(seed % 2),
    )
    meter = DeviceMeter(limits, ps.Prices(per_shot=rng.choice([0, 0.001, 0.08]), per_task=0.3))
    asked = np.ceil(10 ** rng.uniform(0, 4, rng.integers(1, 40))).astype(int).tolist()
    padded = meter.pad(asked)
    assert all(np.greater_equal(padded, asked))
    assert meter.pad(padded) == padded

    jobs = meter.plan(padded)
    pieces = [piece for job in jobs for piece in job]
    assert np.bincount(*zip(*pieces, strict=True)).tolist() == padded
    assert len(pieces) == meter.circuits(padded)
    assert meter.price(padded) == pytest.approx(
        0.3 * len(jobs) + meter.prices.per_shot * sum(padded)
    )
    for job in jobs + meter.plan(asked):
        shots = [piece.shots for piece in job]
        assert least <= min(shots) <= max(shots) <= limits.max_shots_per_circuit
        assert len(job) <= limits.max_circuits_per_job
        assert sum(shots) <= limits.max_shots_per_job
        if limits.equal_shots and len(job) > 1:
            assert len(set(shots)) == 1
            assert sum(shots) >= limits.min_shots_per_job

    rest = [job for job in jobs if rng.random() < 0.5]
    owed = [sum(p.shots for job in rest for p in job if p.request == i) for i in range(len(asked))]
    assert billed(meter.plan(owed)) == billed(rest)


def test_padding_is_bought_only_where_it_is_cheaper_than_a_task():
    asked = [90, 100, 95, 5000, 5100]

    def pad(per_shot):
        return DeviceMeter(SETS, ps.Prices(per_shot=per_shot, per_task=0.3)).pad(asked)

    assert pad(0.1) == asked
    assert pad(0.01) == [100, 100, 100, 5000, 5100]
    assert pad(0.001) == DeviceMeter(SETS).pad(asked) == [100, 100, 100, 5100, 5100]


def test_an_absurd_round_is_refused_without_being_laid_out():
    with pytest.raises(ps.SparseError, match="circuits"):
        DeviceMeter(SETS).plan([2**52])


def test_limits_on_a_job_apply_to_any_device():
    device = Spy()
    replies = ps.learn(
        bell,
        device,
        method=scripted,
        rounds=[(250, 3, 10, 10, 10)],
        min_shots_per_circuit=10,
        max_shots_per_circuit=100,
        max_circuits_per_job=3,
        max_shots_per_job=200,
    )
    assert device.shot_counts == [[83, 83], [84, 10, 10], [10, 10]]
    assert [len(rows) for rows in replies] == [250, 3, 10, 10, 10]


@pytest.mark.parametrize(
    "cap",
    [
        {"max_shots": 99},
        {"max_circuits": 2},
        {"max_price": 11.9, "prices": ps.Prices(per_shot=0.1, per_task=1)},
    ],
)
def test_a_users_learner_is_stopped_before_the_round_that_passes_a_cap(cap):
    device = Spy()
    with pytest.raises(ps.SparseError, match=next(iter(cap))):
        ps.learn(bell, device, method=scripted, min_shots_per_circuit=30, **cap)
    assert device.shot_counts == [[30, 30]]


def test_a_wide_reply_from_a_simulator_comes_in_parts(monkeypatch):
    monkeypatch.setattr("pl_sparse.devices.jobs.direct._MAX_BITS_IN_FLIGHT", 100)
    device = Spy()
    ps.learn(bell, device, method=scripted, rounds=[(20, 30, 60, 5)])
    assert device.shot_counts == [[20, 30], [60], [5]]
