"""Miss rates for one fixed seed, summed exactly over the counts that a state can give."""

import numpy as np
import pytest
from scipy.stats import binom, multivariate_hypergeom

import pl_sparse as ps
from pl_sparse.certificate.concentration import chance_at_least, chance_at_most
from pl_sparse.certificate.delta import FIT, RARE, SPLIT, share_for_draws
from pl_sparse.certificate.estimators.frame import framed
from pl_sparse.certificate.holdout.split import split
from pl_sparse.certificate.witnesses.populations import chosen_leakage
from pl_sparse.core.records import Record, Records, shots_in
from pl_sparse.readers.records import parse_records

ZERO = np.zeros((1, 1), np.uint8)


def leakage_limits(support, setting, delta):
    """Clopper and Pearson's, for a support that was fixed before the shots."""
    _, outcomes, counts = setting.record
    leaks = counts[~(outcomes[:, None] == support).all(2).any(1)].sum()
    return tuple(f(leaks, counts.sum(), delta / 2) for f in (chance_at_least, chance_at_most))


def along_z(records):
    return framed(records, np.eye(2)[None].repeat(len(records[0].axes), 0))[0]


def test_a_seed_that_once_split_every_table_badly():
    for ones in (470, 490, 500, 510, 530):
        records = {"Z" * 7: {"0" * 7: 10_000 - ones, "1" * 7: ones}}
        leakages = [ps.fit(records, sparsity=1, seed=seed).leakage for seed in (106, 1)]
        assert leakages[0].low < 0.05 < leakages[0].high < leakages[0].low + 0.015
        assert leakages[0][::2] == pytest.approx(leakages[1][::2])


@pytest.mark.parametrize("others", [1, 6])
@pytest.mark.parametrize("chance", [0.001, 0.05])
def test_held_out_limits_hold_with_no_average_over_lots(others, chance):
    """The other settings never vary, which leaves the hash as little to go on as can be."""
    delta, shots, missed = 0.3, 4000, 0.0
    axes = np.random.default_rng(0).normal(size=(others, 1, 3))
    rest = [(a / np.linalg.norm(a), {"0": 600, "1": 400}) for a in axes]
    for ones in range(*binom.ppf([1e-4, 1 - 1e-4], shots, chance).astype(int)):
        data = split(parse_records([("Z", {"0": shots - ones, "1": ones}), *rest]), delta)
        limits = leakage_limits(ZERO, along_z(data.held), delta * data.held_share)
        missed += binom.pmf(ones, shots, chance) * (not limits[0] <= chance <= limits[1])
    assert missed <= delta


def test_an_even_split_pays_for_the_lot_that_it_did_not_draw():
    data = split(parse_records({"ZZ": {"00": 41, "01": 6, "11": 3}, "XX": {"00": 30}}), 0.05)
    assert data.training[0].counts.tolist() == [10, 1, 1]
    chance = multivariate_hypergeom.pmf([10, 1, 1], [41, 6, 3], 12)
    assert 0.002 * chance < data.held_share < 0.014 * chance


@pytest.mark.parametrize(
    ("n", "listed"), [(11, np.eye(3)), (10, [[0.6, 0.8, 0], [0, 0.6, 0.8], [0.8, 0, 0.6]])]
)
def test_random_bases_with_and_without_a_repeat_share_delta(n, listed):
    """Chance decides whether a basis comes up twice, so both tests' chances of error add up."""
    picks = np.unique(np.random.default_rng(0).integers(3, size=(2**n + 99, n)), axis=0)
    records = [(axes, {"0" * n: 4}) for axes in np.array(listed)[picks]]
    distinct = split(parse_records(records), 0.05)
    repeated = split(parse_records([(records[0][0], {"0" * n: 8}), *records[1:]]), 0.05)
    assert distinct.has_whole_draws and not repeated.has_whole_draws
    assert distinct.held_share * share_for_draws(strings=3) + repeated.held_share <= 1


def test_a_support_chosen_from_the_same_shots_is_paid_for():
    """The luckiest two of 64 equal outcomes hold far more of the shots than of the state."""
    rng, naive, paid = np.random.default_rng(0), 0, 0
    strings = np.unpackbits(np.arange(64, dtype=np.uint8)[:, None], axis=1)[:, 2:]
    for counts in rng.multinomial(1000, np.full(64, 1 / 64), 60):
        setting = along_z([Record(np.eye(3)[[2] * 6], strings, counts.astype(float))])
        support = strings[np.argsort(-counts)[:2]]
        naive += leakage_limits(support, setting, 0.3)[1] < 62 / 64
        paid += chosen_leakage(support, setting, 0.3)[1] < 62 / 64
    assert paid <= 0.3 * 60 < naive


def test_shots_listed_one_by_one_in_sorted_order_are_split_fairly():
    """Every fourth record would be each setting's lowest outcome, and leave the rest too high."""
    rng = np.random.default_rng(0)
    settings = rng.normal(size=(600, 1, 3))
    settings /= np.linalg.norm(settings, axis=2, keepdims=True)
    records = [(a, {str(bit): 1}) for a in settings for bit in np.sort(rng.integers(2, size=4))]
    data = split(parse_records(records), 0.05)
    ones = sum(record.counts @ record.outcomes[:, 0] for record in data.held)
    assert ones / shots_in(data.held).sum() == pytest.approx(0.5, abs=0.06)  # it would be 0.65


def test_a_draw_of_several_shots_is_never_on_both_sides():
    rng = np.random.default_rng(0)
    settings = rng.normal(size=(2100, 11, 3))
    settings /= np.linalg.norm(settings, axis=2, keepdims=True)
    shots = [Record(a, np.zeros((1, 11), np.uint8), np.ones(1)) for a in settings for _ in range(2)]
    data = split(Records(shots, [None] * len(shots)), 0.05)
    sides = [{record.axes.tobytes() for record in side} for side in (data.training, data.held)]
    assert data.has_whole_draws and not sides[0] & sides[1]


def test_the_luck_of_the_hash_is_as_rare_as_stated_beside_the_ball():
    """Chernoff's bound on a miss rate that is a sum of independent terms of at most `RARE`."""
    rest = FIT["others"]
    mean = rest * SPLIT["hashed"]
    allowed = rest * (SPLIT["hashed"] + SPLIT["luck of the hash"])
    assert (allowed * np.log(allowed / mean) - allowed + mean) / RARE > np.log(1e6)
