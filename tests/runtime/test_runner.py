import io
import sys
import types

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.protocol.requests import CalibrationRequest
from pl_sparse.runtime.protocol.session import Meter, current_session
from pl_sparse.runtime.sampler import CallableSampler

from .protocol.examples import Coins, EqualShots, ask, toy_learner

ROUND = [ps.MeasurementRequest("ZX", 3)]


@pytest.mark.parametrize(
    ("axes", "shots"),
    [
        ([[0, 0, 2]], 1),
        ([[np.nan, 0, 1]], 1),
        ([0, 0, 1], 1),
        ("ZQ", 1),
        ("", 1),
        ("Z", 0),
        ("Z", 1.5),
        ("Z", True),
        ("Z", 10**30),
    ],
)
def test_bad_requests_are_refused(axes, shots):
    with pytest.raises(ps.SparseError):
        ps.MeasurementRequest(axes, shots)


def test_a_request_cannot_change():
    axes = np.array([[0.0, 0.0, 1.0]])
    request = ps.MeasurementRequest(axes, 1e3)
    axes[0] = 1, 0, 0
    assert request.axes.tolist() == [[0, 0, 1]] and request.shots == 1000
    with pytest.raises(ValueError, match="read-only"):
        request.axes[0, 0] = 1
    with pytest.raises(AttributeError):
        request.shots = 5


@pytest.mark.parametrize("reply", [[[0, 1]], [[0.0, 1.0]], [[False, True]], []])
def test_replies_become_bits_and_may_be_short(reply):
    ((rows,),) = ps.run(ask(ROUND), lambda requests: [reply])
    assert rows.dtype == np.uint8 and rows.shape == (len(reply), 2) and rows.tolist() == reply


@pytest.mark.parametrize(
    ("replies", "message"),
    [
        (None, "must return a list"),
        ({"01": 3}, "must return a list"),
        ([], "0 replies"),
        ([[[0, 1]]] * 2, "2 replies"),
        (iter([]), "0 replies"),
        (iter([[[0, 1]]] * 2), "more than 1"),
        ([None], "array of bits"),
        ([{"011": 3}], "has 3 bits"),
        ([[[0, 1], [0]]], "array of bits"),
        ([[[0, 1, 1]]], r"shape \(1, 3\)"),
        ([[[0, 1]] * 4], "4 rows"),
        ([[[1, -1]]], "eigenvalues"),
        ([[[0, 256]]], "holds 256"),
        ([[[0, 0.5]]], "holds 0.5"),
        ([[[0, np.nan]]], "holds nan"),
        ([np.full((1, 2), 2, np.uint8)], "holds 2"),
    ],
)
def test_bad_replies_are_named(replies, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.run(ask(ROUND), lambda requests: replies)


@pytest.mark.parametrize("yielded", [ROUND[0], None, "ZX", [("ZX", 3)]])
def test_a_learner_must_yield_requests(yielded):
    with pytest.raises(TypeError, match="must yield"):
        ps.run(ask(yielded), Coins())


def test_bad_arguments_are_refused_before_any_shot():
    sampler, used = Coins(), ask(ROUND)
    ps.run(used, Coins())
    for arguments, options, message in [
        ((toy_learner, sampler), {}, "Call it first"),
        ((used, sampler), {}, "already run"),
        ((ask(ROUND), None), {}, "callable"),
        ((ask(ROUND), sampler), {"journal": True}, "path"),
        ((ask(ROUND), sampler), {"progress": "no"}, "progress"),
        ((ask([CalibrationRequest("Z", 5)]), sampler), {}, "cannot calibrate"),
    ]:
        with pytest.raises(ps.SparseError, match=message):
            ps.run(*arguments, **options)
    assert sampler.calls == 0


def test_an_empty_round_never_reaches_the_sampler():
    assert ps.run(ask([]), Coins(fail_at=1)) == [[]]


def test_a_samplers_stop_iteration_is_not_taken_for_a_result():
    with pytest.raises(StopIteration):
        ps.run(ask(ROUND), Coins(fail_at=1, error=StopIteration))


def test_a_generator_may_reuse_its_buffer():
    def sampler(requests):
        buffer = np.zeros((3, 2), np.uint8)
        yield buffer
        buffer[:] = 1
        yield buffer

    assert [rows.sum() for rows in ps.run(ask(ROUND * 2), sampler)[0]] == [0, 6]


def test_the_meter_is_lent_for_the_run_only():
    sampler = CallableSampler(Coins())
    sampler._meter = EqualShots()
    assert {len(rows) for rows in ps.run(toy_learner(), sampler)[0]} == {47}
    assert type(current_session().meter) is Meter


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (Terminal, None, True),
        (Terminal, False, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
    ],
)
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(monkeypatch, stream, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    ps.run(toy_learner(), Coins(), progress=progress)
    text = sys.stderr.getvalue()
    assert ("Round 3: tilting" in text and "260/390 shots" in text) if shown else text == ""


def test_progress_shows_in_a_notebook(monkeypatch, capsys):
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setattr("pl_sparse.runtime.progress.find_spec", lambda name: None)
    ps.run(toy_learner(), Coins())
    assert "tilting" in capsys.readouterr().err
