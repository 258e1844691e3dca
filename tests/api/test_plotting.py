import io
import sys
from dataclasses import replace

import numpy as np
import pytest

import pl_sparse as ps
from tests.core.states.examples import ghz, random_state

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def result_of(state):
    return ps.Result(
        state=state,
        error_bound=0.09,
        epsilon=0.1,
        delta=0.05,
        reason="Certified.",
        leakage=ps.Interval(0, 0, 0.001),
        fidelity=ps.Interval(0.99, 1, 1),
        cost=ps.Cost(90_000, 60, 5),
        method="adaptive",
        history=((4000, 2.0), (30_000, 0.3)),
    )


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_panels_show_the_numbers_of_the_result():
    basis = ps.ProductBasis.from_axes([[0, 1, 0], [-0.6, 0, -0.8], [0, 0, 1]])
    state = ps.SparseState(basis, ["001", "110"], [[0.2, 0.1j], [-0.1j, 0.8]], ["b", 7, "a"])
    matrix, axes, error = ps.plot(result_of(state))

    (squares,) = matrix.collections
    corners = np.array([path.vertices[:4] for path in squares.get_paths()])
    areas = np.ptp(corners, axis=1).prod(axis=1)
    np.testing.assert_allclose(corners.mean(axis=1), [[0, 0], [1, 0], [0, 1], [1, 1]], atol=1e-9)
    np.testing.assert_allclose(areas / areas.max() * 0.8, [0.2, 0.1, 0.1, 0.8])
    np.testing.assert_allclose(squares.get_array(), [0, np.pi / 2, -np.pi / 2, 0])
    assert [text[:3] for text in texts(matrix.get_yticklabels())] == ["001", "110"]

    polar, azimuth = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose(polar, np.arccos([0, -0.8, 1]))
    np.testing.assert_allclose(azimuth, [np.pi / 2, np.pi, np.nan])
    assert texts(axes.get_xticklabels()) == ["b", "7", "a"]
    assert error.lines[0].get_xydata().tolist() == [
        [0, 2],
        [4000, 2],
        [30_000, 0.3],
        [90_000, 0.09],
    ]


def test_panels_go_on_the_axes_given():
    figure, grid = pyplot.subplots(2, 2)
    result, (first, *others) = result_of(ghz(2)), grid.flat
    assert ps.plot(result, panel="error", ax=first) is first
    assert first.has_data() and not any(ax.has_data() for ax in others)
    assert ps.plot(result, ax=others) == tuple(others)
    assert all(ax.has_data() for ax in others) and pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    "state",
    [
        ghz(100),
        ps.SparseState(None, np.eye(100), np.full((100, 100), 0.01)),
        random_state(100, 8, 2, np.random.default_rng(0)),
    ],
    ids=["ghz", "w", "random"],
)
def test_labels_stay_short_and_distinct_on_a_hundred_qubits(state):
    ax = ps.plot(result_of(state), panel="matrix")
    labels = [text.split("#")[0].strip() for text in texts(ax.get_yticklabels())]
    assert len(set(labels)) == min(32, len(state.support)) and max(map(len, labels)) <= 17


def test_wire_labels_are_not_read_as_mathematics():
    wires = [f"$\\q{index}$" for index in range(30)]
    state = ps.SparseState(None, np.eye(30)[12:15], np.eye(3) / 3, wires)
    matrix, axes, _ = ps.plot(result_of(state))
    axes.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert texts(axes.get_xticklabels())[0] == "$\\q0$"
    assert "$\\q12$" in texts(matrix.get_yticklabels())[0]


@pytest.mark.filterwarnings("error")
def test_a_run_with_no_shots_is_drawn():
    result = replace(result_of(ghz(1)), history=(), error_bound=2.0, cost=ps.Cost(0, 0, 0))
    ax = ps.plot(result, panel="error")
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert ax.get_title() == "Not certified"


def test_bad_input_is_explained_before_a_figure_opens():
    result = result_of(ghz(2))
    with pytest.raises(ps.SparseError, match="result with a state"):
        ps.plot(result.state)
    with pytest.raises(ps.SparseError, match="'bloch'"):
        ps.plot(result, panel="bloch")
    assert not pyplot.get_fignums()
    with pytest.raises(ps.SparseError, match="three otherwise"):
        ps.plot(result, ax=pyplot.gca())


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"pl-sparse\[plot\]") as caught:
        ps.plot(result_of(ghz(2)))
    assert isinstance(caught.value, ps.SparseError)


@pytest.mark.parametrize(
    ("counts", "panel", "words"),
    [
        ({"ZZ": {"00": 50, "11": 50}}, "flips", "no flips seen"),
        ({"XX": {"00": 50, "11": 50}}, "flips", "no shots in the target's basis"),
        ({"XX": {"00": 50, "11": 50}}, "populations", "no shots in the target's basis"),
        ({"XZ": {"00": 25, "01": 25, "10": 25, "11": 25}}, "fidelity", "the data give no bound"),
    ],
)
def test_a_panel_with_nothing_to_draw_says_why(counts, panel, words):
    ax = ps.plot(ps.verify_records(counts, target={"00": 1, "11": 1}), panel=panel)
    assert any(words in text.get_text() for text in ax.texts)
