"""However delta is divided, the parts add up to no more than the whole."""

import ast
from itertools import combinations
from math import fsum
from pathlib import Path

import numpy as np
import pytest

from pl_sparse.certificate import delta

TABLES = {name: table for name, table in vars(delta).items() if isinstance(table, delta.Shares)}
PACKAGE = Path(delta.__file__).parents[1]
# A search only plans with delta, and a check of the assumptions only sets off alarms with it.
MAY_DIVIDE = ("certificate/delta.py", "certificate/assumptions/", "search/")
# Neither is a chance of failing: one is a tolerance for rounding, and the other a forecast.
NO_LEVELS = {"_TAIL_TOLERANCE * delta", "delta * (1 + _ON_THE_PLAN)"}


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


def test_the_sets_of_outcomes_share_one_delta():
    logs = np.log([0.5, 0.2, 0.15, 0.1, 0.05])
    sets = [list(each) for k in range(1, 6) for each in combinations(range(5), k)]
    assert 0.03 < fsum(delta.part_of_support(0.05, logs[each]) for each in sets) <= 0.05


def test_a_ledger_that_was_overspent_leaves_nothing():
    ledger = delta.Ledger(0.05)
    ledger.spend(0.06)
    assert ledger.resumed().next == 0


def divisions(source):
    """Each sum, difference, product or quotient that makes a new level out of a delta."""

    def is_delta(node):
        node = node.value if isinstance(node, ast.Subscript) else node
        name = getattr(node, "id", getattr(node, "attr", ""))
        return name in ("delta", "deltas") or name.endswith("_delta")

    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.AugAssign) and is_delta(node.target):
            yield ast.unparse(node)
        elif isinstance(node, ast.BinOp):
            is_factor = isinstance(node.op, ast.Mult) and is_delta(node.right)
            if is_delta(node.left) or is_factor:
                yield ast.unparse(node)


def test_no_other_module_divides_delta():
    found = {
        f"{name}: {line}"
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(MAY_DIVIDE)
        for line in divisions(path.read_text(encoding="utf-8"))
        if line not in NO_LEVELS
    }
    assert found == set()


@pytest.mark.parametrize("source", ["delta / 2", "0.3 * how.delta", "delta -= x", "deltas[k] / n"])
def test_the_check_sees_a_division(source):
    assert list(divisions(source))
