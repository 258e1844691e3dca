"""Results as numbers, as rows of a table, and side by side in a plot."""

import json
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps

SAMPLES = sorted((Path(__file__).parents[1] / "samples").glob("*-v?.json"))
RESULTS = [path for path in SAMPLES if not path.name.startswith("fingerprints")]


def verified(errors, **options):
    counts = {"00": 500 - errors, "11": 500 - errors, "01": 2 * errors}
    records, target = {"ZZ": counts, "XX": counts}, {"00": 1, "11": 1}
    return ps.verify_records(records, target=target, bit_order="pennylane", **options)


@pytest.fixture
def ax():
    from matplotlib.figure import Figure

    return Figure().subplots()


def test_an_interval_is_a_number_and_stays_a_tuple():
    interval = ps.Interval(0.25, 0.5, 0.875)
    assert float(interval) == 0.5 and f"{interval:.1%}" == "50.0% (25.0% to 87.5%)"
    assert f"{interval}" == str(interval) and interval == (0.25, 0.5, 0.875)
    assert np.array([interval, interval], float).shape == (2, 3)


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: path.stem)
def test_every_stored_result_gives_a_row_of_plain_values(path):
    result = ps.load(path)
    row = result.to_dict()
    assert {type(value) for value in row.values()} <= {bool, int, float, str, type(None)}
    assert json.loads(json.dumps(row)) == row and row["shots"] == result.cost.shots
    if hasattr(result, "fidelity"):
        assert (row["fidelity_low"], row["fidelity"], row["fidelity_high"]) == result.fidelity


def test_rows_of_one_kind_have_the_same_columns():
    plain, decided = verified(10).to_dict(), verified(200, at_least=0.9).to_dict()
    assert list(plain) == list(decided)
    assert (plain["entangled"], plain["passed"], plain["acceptance_low"]) == (True, None, None)
    assert (decided["entangled"], decided["passed"]) == (False, False)


def test_a_sweep_stands_at_its_numbers_with_its_intervals(ax):
    results = {0.4: verified(200), 0.02: verified(10)}
    assert ps.plot(results, ax=ax) is ax
    bars = ax.containers[0].lines[2][0].get_segments()
    expected = [[(x, r.fidelity.low), (x, r.fidelity.high)] for x, r in results.items()]
    np.testing.assert_allclose(bars, expected)
    assert ax.lines[-1].get_ydata()[0] == pytest.approx(0.5)


def test_labels_stay_text_and_unequal_thresholds_are_drawn_apart(ax):
    results = {r"$\bad{$": verified(10), 7: verified(10, axis_error=0.05)}
    ps.plot(results, ax=ax).figure.draw_without_rendering()
    assert [label.get_text() for label in ax.get_xticklabels()] == [r"$\bad{$", "7"]
    thresholds = [result.entanglement_threshold for result in results.values()]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), thresholds)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [({}, {}, "empty"), ({1: 0.9}, {}, "0.9"), (None, {"panel": "flips"}, "flips")],
)
def test_a_bad_sweep_is_refused(results, options, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.plot({1: verified(10)} if results is None else results, **options)
