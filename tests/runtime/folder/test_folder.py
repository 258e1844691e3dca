"""A lab that has only the manifest, and what it may get wrong in counts.json."""

import json
import os
import pickle
import shutil
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.folder import manifest

from ... import dense

TARGET = {"001": 0.8, "110": 0.6j}
RHO = dense.projector(np.array([0, 0.8, 0, 0, 0, 0, 0.6j, 0]))
RATES = np.array([[0.02, 0.06], [0.01, 0.03], [0.05, 0.08]])
SAMPLE = Path(__file__).parents[2] / "samples" / "folder_v3"


def entries(path):
    return json.loads((path / "manifest.json").read_text())["circuits"]


def measure(path, seed=0, rates=None, step=1):
    rng, counts = np.random.default_rng([seed, int(path.name[-2:])]), {}
    for entry in entries(path):
        rho = dense.projector(np.eye(8)[0]) if entry.get("calibration") else RHO
        rows = dense.sample(rho, np.array(entry["axes"]), entry["shots"], rng, rates)
        counts[entry["name"]] = dict(Counter("".join(map(str, row[::step])) for row in rows))
    return counts


def name(path, index):
    return entries(path)[index]["name"]


def write(path, counts):
    (path / "counts.json").write_text(json.dumps(counts))


def two_rounds():
    first = yield [ps.MeasurementRequest(axes, 500) for axes in ("XXX", "XYX", "ZZZ")]
    second = yield [ps.MeasurementRequest(axes, 500) for axes in ("XXY", "YYX", "ZZZ")]
    return [*first, *second]


def call(path, learner=two_rounds, bit_order="pennylane"):
    """The result, or the folder of the round that waits."""
    try:
        return ps.run(learner(), ps.Folder(path, bit_order=bit_order))
    except ps.Pending as pending:
        return pending.path


def tallies(replies):
    return [dict(Counter("".join(map(str, row)) for row in rows)) for rows in replies]


def files(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.fixture
def second(tmp_path):
    """The folder of round 2, with round 1 stored."""
    first = call(tmp_path)
    write(first, measure(first))
    return call(tmp_path)


@pytest.mark.parametrize(("bit_order", "step"), [("pennylane", 1), ("qiskit", -1)])
def test_a_lab_verifies_from_the_manifest_alone(tmp_path, bit_order, step):
    def learner():
        options = {"precision": 0.1, "delta": 1e-6, "readout": "calibrate"}
        return ps.learners.verification(3, target=TARGET, **options)

    while isinstance(result := call(tmp_path, learner, bit_order), Path):
        before = files(tmp_path)
        assert call(tmp_path, learner, bit_order) == result and files(tmp_path) == before
        write(result, measure(result, rates=RATES, step=step))
    asked = [entry for path in tmp_path.glob("round*") for entry in entries(path)]
    assert result.fidelity.low > 0.75 and result.fidelity.high == pytest.approx(1)
    assert result.cost.shots == sum(entry["shots"] for entry in asked)
    assert any(entry.get("calibration") for entry in asked) and not list(tmp_path.rglob("*.qasm"))


def test_pending_says_what_to_do_and_survives_pickling(tmp_path):
    with pytest.raises(ps.Pending, match=r"3 circuits \(1,500 shots\).*counts.json") as caught:
        ps.run(two_rounds(), ps.Folder(tmp_path / "new" / "run", bit_order="qiskit"))
    again = pickle.loads(pickle.dumps(caught.value))
    assert (again.path, again.tasks) == (tmp_path / "new" / "run" / "round01", [])


def test_counts_are_shuffled_once_and_replay_in_that_order(second):
    write(second, measure(second))
    first, again = call(second.parent), call(second.parent)
    assert all(map(np.array_equal, first, again))
    assert tallies(first[3:]) == list(measure(second).values())
    assert np.count_nonzero(np.diff(first[2][:, 0])) > 100


def spoiled(index, data):
    return lambda counts, earlier: json.dumps(counts | {list(counts)[index]: data})


def renamed(counts, earlier):
    return json.dumps(dict(zip(counts, earlier.values(), strict=True)))


MISTAKES = {
    "cut short": (lambda counts, earlier: json.dumps(counts)[:150], "not valid JSON"),
    "empty": (lambda counts, earlier: "", "it is empty"),
    "a list": (lambda counts, earlier: json.dumps(list(counts.values())), "maps each circuit's"),
    "narrow": (spoiled(1, {"01": 500}), "round02_0001_x.{6}: .* has 2 bits"),
    "wide": (spoiled(1, {"0101": 500}), "round02_0001_x.{6}: .* has 4 bits"),
    "too many": (spoiled(2, {"001": 501}), "round02_0002_x.{6}: .* 501 shots"),
    "mitigated": (spoiled(2, {"001": 300.5}), "round02_0002_x.{6}: .* whole number"),
    "shares": (spoiled(2, {"001": 0.6, "110": 0.4}), "round02_0002_x.{6}: .*probabilities"),
    "copied": (lambda counts, earlier: json.dumps(earlier), "'round01_0000_.*copied"),
    "copied and renamed": (renamed, "round02_0000_.* repeat those of request 0 of round 1"),
    "other order": (lambda counts, _: json.dumps(counts | {"bit_order": "qiskit"}), "bit order"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_named_and_costs_nothing(second, mistake):
    spoil, message = MISTAKES[mistake]
    journal = (second.parent / "journal").read_bytes()
    text = spoil(measure(second), measure(second.with_name("round01")))
    (second / "counts.json").write_text(text)
    with pytest.raises(ps.SparseError, match=f"round02.counts.json.*{message}"):
        call(second.parent)
    assert (second.parent / "journal").read_bytes() == journal
    write(second, measure(second))
    assert tallies(call(second.parent)[3:]) == list(measure(second).values())


def verification(seed=1):
    return ps.learners.verification(3, target=TARGET, precision=0.05, delta=1e-6, seed=seed)


def test_counts_from_a_run_with_other_settings_are_refused(tmp_path):
    here, there = (call(tmp_path / str(seed), partial(verification, seed)) for seed in (1, 2))
    assert [e["axes"] for e in entries(here)] != [e["axes"] for e in entries(there)]
    write(here, measure(there))
    with pytest.raises(ps.SparseError, match="copied from another round or folder"):
        call(here.parent, verification)


def test_the_wrong_bit_order_is_refused_while_it_can_be_mended(tmp_path):
    path = call(tmp_path, verification)
    write(path, measure(path, rates=RATES, step=-1))
    with pytest.raises(ps.SparseError, match='with bit_order="qiskit" they do not'):
        call(tmp_path, verification)
    assert call(tmp_path, verification, "qiskit").fidelity.low > 0.6


def test_a_file_that_states_its_order_is_believed(tmp_path):
    path = call(tmp_path, verification)
    write(path, measure(path, step=-1) | {"bit_order": "pennylane"})
    assert call(tmp_path, verification).reason.startswith("No bound holds")


def test_counts_may_come_a_few_circuits_at_a_time(second):
    counts = measure(second)
    a, b, c = counts
    write(second, {b: counts[b], c: {"001": 7}, a: {}})  # the last one is still running
    with pytest.raises(ps.Pending, match="counts.json lacks the counts of circuit round02_0000"):
        ps.run(two_rounds(), ps.Folder(second.parent, bit_order="pennylane"))
    write(second, {a: counts[a], c: counts[c]})
    assert tallies(call(second.parent)[3:]) == list(counts.values())


def test_fewer_shots_are_used_with_a_warning(second):
    write(second, measure(second) | {name(second, 2): {"001": 7}})
    with pytest.warns(UserWarning, match="counts.json: circuit round02_0002_.* has 7 of its 500"):
        assert len(call(second.parent)[5]) == 7


def test_other_forms_of_counts_are_read(second):
    forms = [[[1, 1, 1]] * 500, ["011", "100"] * 250, [[0, 1, 1]] * 500]
    text = json.dumps({"machine": "Größe"} | dict(zip(measure(second), forms, strict=True)))
    (second / "counts.json").write_text(text, encoding="utf-16")
    assert tallies(call(second.parent)[3:]) == [
        {"111": 500},
        {"011": 250, "100": 250},
        {"011": 500},
    ]


def test_counts_may_be_text(second):
    write(second, measure(second) | {name(second, 2): {"001": "300", "110": "200"}})
    assert tallies(call(second.parent))[5] == {"001": 300, "110": 200}


@pytest.mark.parametrize(
    "data",
    [[{}], [[]], [None], [[0, 1], [1]], [["001"], 5], {"001": [1]}, {"001": {}}, {"": 1}, [{}, 1]],
    ids=repr,
)
def test_odd_json_is_named_and_never_stored(second, data):
    write(second, measure(second) | {name(second, 1): data})
    with pytest.raises(ps.SparseError, match="counts.json.*round02_0001"):
        ps.run(two_rounds(), ps.Folder(second.parent, bit_order="pennylane"))


def test_counts_that_change_after_use_are_refused_even_once_the_run_has_ended(tmp_path):
    def learner():
        return ps.learners.known_basis(3, epsilon=0.5, seed=1)

    while isinstance(result := call(tmp_path, learner), Path):
        write(result, measure(result))
    first = tmp_path / "round01"
    with pytest.raises(ps.SparseError, match="have changed since they were used, or bit_order"):
        call(tmp_path, learner, "qiskit")
    write(first, measure(first) | {name(first, 0): {"111": entries(first)[0]["shots"]}})
    with pytest.raises(ps.SparseError, match="counts.json: the counts of circuit round01_0000"):
        call(tmp_path, learner)
    write(first, {name: dict(reversed(each.items())) for name, each in measure(first).items()})
    assert call(tmp_path, learner).error_bound == result.error_bound
    shutil.rmtree(first)
    assert call(tmp_path, learner).error_bound == result.error_bound


def test_a_crash_in_a_write_leaves_no_half_file(tmp_path, monkeypatch):
    def crash(*paths):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", crash)
        call(tmp_path)
    assert not list((tmp_path / "round01").iterdir())
    assert len(entries(call(tmp_path))) == 3


def test_a_crash_while_counts_are_stored_loses_and_doubles_nothing(second):
    write(second, measure(second))
    call(second.parent)
    journal = second.parent / "journal"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:-3]) + lines[-3][:40])
    assert tallies(call(second.parent)[3:]) == list(measure(second).values())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 3', '"version": 4', "format version 4"),
        ('"shots": 500', '"shots": 50', "does not list the circuits"),
        ("[1.0, 0.0, 0.0]", "[0.0, 0.0, 1.0]", "does not list the circuits"),
        ("]}\n", "", "does not list the circuits"),
    ],
)
def test_a_changed_manifest_is_refused(second, old, new, message):
    file = second / "manifest.json"
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(ps.SparseError, match=f"manifest.json.*{message}"):
        call(second.parent)


def test_old_counts_are_not_taken_into_a_new_run(second):
    (second.parent / "journal").unlink()
    with pytest.raises(ps.SparseError, match="holds round01, but not the journal"):
        call(second.parent)


@pytest.mark.parametrize("limit", ["MAX_CIRCUITS", "MAX_BITS", "MAX_TEXT_BYTES"])
def test_a_round_past_a_limit_is_not_written(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(manifest, limit, 2)
    with pytest.raises(ps.SparseError, match="a Folder takes at most 2 in a round"):
        call(tmp_path)
    assert not (tmp_path / "round01").exists()


def test_bad_arguments(tmp_path):
    with pytest.raises(TypeError, match="bit_order"):
        ps.Folder(tmp_path)
    with pytest.raises(ps.SparseError, match="'little'"):
        ps.Folder(tmp_path, bit_order="little")
    folder = ps.Folder(tmp_path, bit_order="qiskit")
    with pytest.raises(ps.SparseError, match="keeps its own journal"):
        ps.run(two_rounds(), folder, journal=tmp_path / "other")
    with pytest.raises(ps.SparseError, match="Pass it to ps.run"):
        folder([ps.MeasurementRequest("Z", 1)])
    (tmp_path / "file").touch()
    with pytest.raises(ps.SparseError, match="Cannot make the folder"):
        call(tmp_path / "file")


def test_version_3_of_a_folder_goes_on(tmp_path):
    """In the sample, round 1 is stored, and the counts of round 2 are not yet read."""
    path = shutil.copytree(SAMPLE, tmp_path / "run")
    written = [json.loads(file.read_text()) for file in sorted(path.glob("*/counts.json"))]
    assert tallies(call(path)) == [each for counts in written for each in counts.values()]
