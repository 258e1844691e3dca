"""The chance that a limit is wrong, summed exactly over every table of counts."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import beta, binom

from pl_sparse.certificate.fidelity.bet import forecast_margin, lower_limit, planned_surprise
from pl_sparse.certificate.fidelity.witness import Lines, Term, Witness
from pl_sparse.certificate.voiding import NoState


def two_settings(hits, rows, **guesses):
    """For the mean of two chances."""
    terms = [
        Term(np.array([0, 0.5]), [np.array([count - hit, hit])], 0, 0.5, 0.5, 0.5, 0.0, 0.04)
        for hit, count in zip(hits, rows, strict=True)
    ]
    return Witness.summing(terms, Lines.one(0.0))._replace(**guesses)


@pytest.mark.parametrize(
    "rows, guesses",
    [((3, 20), {}), ((14, 14), {"is_planned": True}), ((14, 14), {"is_binary": True})],
)
def test_no_pair_of_chances_is_missed_more_often_than_delta(rows, guesses, delta=0.2):
    tables = np.array(list(product(*(range(count + 1) for count in rows))))
    limits = np.array([lower_limit([[two_settings(t, rows, **guesses)]], delta) for t in tables])
    misses = [
        binom.pmf(tables, rows, chances).prod(1) @ (limits > np.mean(chances))
        for chances in product(np.linspace(0, 1, 21), repeat=2)
    ]
    assert delta / 10 < max(misses) <= delta


def test_shots_that_pass_or_fail_get_clopper_and_pearson_s_limit():
    witness = Witness.binary(970, 30, 1e-3, 0.0)._replace(lines=Lines.one(0.0))
    exact = lower_limit([[witness]], 0.05)
    assert exact == pytest.approx(beta.ppf(0.05, 970, 31), abs=1e-9)
    assert 0.9 < lower_limit([[witness._replace(is_binary=False, variance=3e-5)]], 0.05) < exact


def test_a_journal_that_stops_when_it_likes_its_data_is_covered():
    """It takes rounds of four shots at a chance of 0.6, and stops once the limit is wrong."""
    rounds = {hits: [two_settings((hits, hits), (4, 4))] for hits in range(5)}
    running, missed = {(): 1.0}, 0.0
    for _ in range(4):
        longer = {}
        for (past, chance), hits in product(running.items(), rounds):
            key = tuple(sorted((*past, hits)))
            longer[key] = longer.get(key, 0) + chance * binom.pmf(hits, 4, 0.6)
        running = longer
        for key in list(running):
            if lower_limit([rounds[hits] for hits in key], 0.45, is_journal=True) > 0.6:
                missed += running.pop(key)
    assert 0 < missed <= 0.45


def test_a_total_that_no_state_gives_is_refused():
    witness = two_settings((900, 900), (1000, 1000))
    with pytest.raises(NoState):
        lower_limit([[witness._replace(lines=Lines.one(0.0, 0.5))]], 0.05)


def test_with_many_shots_the_margin_is_the_planned_one():
    variances, rows = np.array([0.02, 0.2]), np.array([10**6, 3 * 10**6])
    expected = np.sqrt(2 * planned_surprise(0.02) * np.sum(variances / rows))
    assert forecast_margin(variances, np.full(2, 0.5), rows, 0.02) == pytest.approx(expected, 0.01)
