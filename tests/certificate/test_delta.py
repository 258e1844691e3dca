"""However delta is divided, the parts add up to no more than the whole."""

from math import fsum

import pytest

from pl_sparse.certificate import delta

TABLES = {name: table for name, table in vars(delta).items() if isinstance(table, delta.Shares)}


@pytest.mark.parametrize("name", TABLES)
def test_each_table_sums_to_at_most_one(name):
    assert min(TABLES[name].values()) >= 0
    assert fsum(TABLES[name].values()) <= 1 + 1e-15


@pytest.mark.parametrize("share", [delta.share_of_attempt, delta.share_of_last_round])
def test_each_series_sums_to_at_most_one(share):
    assert 0.999 < fsum(map(share, range(20_000))) <= 1


def test_even_splits_stay_within_their_share():
    """A split with chance 2^-h under a lot fails up to 2^h times as often as its part says."""
    total = fsum(delta.share_of_even_split(h) * 2.0**h for h in range(1000))
    assert 0.99 * delta.SPLIT["even"] < total <= delta.SPLIT["even"]


@pytest.mark.parametrize("has_ball", [False, True])
def test_the_bounds_of_a_fit_share_the_part_of_its_last_round(has_ball):
    parts = delta.fit_parts(0.05, 0.2, 0.87, 0.13, has_ball)
    assert fsum(parts.values()) == pytest.approx(0.01) and bool(parts["ball"]) == has_ball


def test_a_refutation_spends_its_delta_once_over_any_number_of_releases():
    ledger, spent = delta.RefutationLedger(0.05), []
    for attempts, rounds in [(1, 1), (0, 2), (3, 0), (2000, 3)]:
        spent += [ledger.certificates.spend() for _ in range(attempts)]
        spent += [7 * fsum(ledger.spend_round(subsets=7).values()) for _ in range(rounds)]
        assert ledger.rounds_left == 3 - rounds
        ledger = ledger.resumed()
    assert 0.0499 < fsum(spent) <= 0.05 and ledger.delta == pytest.approx(0.05 - fsum(spent))


def test_a_ledger_that_was_overspent_leaves_nothing():
    ledger = delta.Ledger(0.05)
    ledger.spend(0.06)
    assert ledger.resumed().next == 0
