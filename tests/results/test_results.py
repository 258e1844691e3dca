import json
import os
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.results.kinds import with_wires

from ..runtime.protocol.examples import KINDS, Coins, contents, result, toy_learner

SAMPLES = Path(__file__).parents[1] / "samples"
TEXT = (SAMPLES / "state-v1.json").read_text()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_round_trips_exactly(path, name):
    original = result(KINDS[name])
    original.save(path)
    assert contents(ps.load(str(path))) == contents(original)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("name", KINDS)
def test_version_1_still_opens(name):
    loaded, expected = contents(ps.load(SAMPLES / f"{name}-v1.json")), contents(result(KINDS[name]))
    assert np.allclose(loaded.pop("basis").unitaries, expected.pop("basis").unitaries)
    assert loaded == expected


def test_wire_labels_keep_their_types(path):
    result(wires=(np.int64(1), "1", (1, "é", None, 2.5, ()))).save(path)
    assert repr(ps.load(path).state.wires) == "(1, '1', (1, 'é', None, 2.5, ()))"


def test_a_label_that_json_lacks_does_not_lose_the_result(path):
    with pytest.warns(UserWarning, match="saved as text"):
        result(wires=(frozenset({1}), "frozenset({1})", float("inf"))).save(path)
    assert ps.load(path).state.wires == ("frozenset({1})'", "frozenset({1})", "inf")


def test_an_infinite_bound_is_still_strict_json(path):
    result(KINDS["entries"], error_bound=np.inf).save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert ps.load(path).error_bound == np.inf


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_saved_again_by_an_editor_opens(path, encoding):
    text = json.dumps(json.loads(TEXT), indent=1, ensure_ascii=False, sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert contents(ps.load(path)) == contents(ps.load(SAMPLES / "state-v1.json"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (TEXT[:12], "truncated"),
        (TEXT[:400], "truncated"),
        (TEXT[:-3], "truncated"),
        (TEXT.encode("utf-16")[:401], "truncated"),
        (b"\x80\x04\x95pickle", "not a pl_sparse result"),
        ('{"a": 1}', "not a pl_sparse result"),
        ("[" * 100_000, "not a pl_sparse result"),
        (TEXT.replace('"version": 1', '"version": 4'), "newer"),
        (TEXT.replace("adaptive", "é").encode("cp1252"), "UTF-8"),
        (TEXT.replace('"delta"', '"epsilon"'), "appears twice"),
        (TEXT.replace('"delta"', '"gamma"'), "lacks 'delta'"),
        (TEXT.replace("0.0812341", "-1"), "error_bound"),
        (TEXT.replace("0.0812341", "NaN"), "error_bound"),
        (TEXT.replace("0.75]", "0.95]"), "trace"),
        (TEXT.replace('"b", 7', "7, 7"), "distinct"),
        ((SAMPLES / "journal-v1.txt").read_bytes(), "read_journal"),
    ],
    ids=range(17),
)
def test_a_bad_file_is_explained(path, content, message):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ps.SparseError, match=message):
        ps.load(path)


def test_bad_paths_are_explained(path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        ps.load(path)
    with pytest.raises(ps.SparseError, match="not a regular file"):
        ps.load(path.parent)
    with pytest.raises(ps.SparseError, match="folder"):
        result().save(path / "deeper.json")


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ps.SparseError, match="No space"):
        result().save(path)
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]


def test_saving_never_replaces_a_journal(path):
    ps.run(toy_learner(), Coins(), journal=path)
    with pytest.raises(ps.SparseError, match="is a journal"):
        result().save(path)
    assert len(ps.read_journal(path)) == 9


@pytest.mark.parametrize("name", KINDS)
def test_relabelling_changes_only_the_wires(name):
    relabelled = with_wires(result(KINDS[name]), "xyz")
    assert contents(relabelled) == contents(result(KINDS[name], wires=("x", "y", "z")))


def test_the_summary_rounds_its_bounds_outward():
    assert str(result()).splitlines() == [
        "Sparse estimate on 3 qubits (adaptive): certified",
        "  error bound   0.08124 in trace norm (twice the trace distance); epsilon 0.1, "
        "confidence 95%",
        "  fidelity      0.9, between 0.8899 and 0.91; not with a target, but with the estimate's "
        "leading",
        "                eigenvector, whose eigenvalue is 0.9031",
        "  leakage       0.0001, between 0 and 0.0005; the weight outside the estimate's strings",
        "  estimate      mixed, with purity 0.8250; 2 strings, 4 entries, in a rotated product "
        "basis",
        "  weights       in that basis; these are not outcomes in the computational one:",
        "                110  0.7500",
        "                001  0.2500",
        "  assumes       exact axes, and perfect readout unless readout= was passed, then exactly "
        "as it says",
        "  cost          12,345 shots, 67 circuits, 1 round",
        "  reason        The bound on ‖ρ − σ‖₁ met the target.",
    ]


@pytest.mark.parametrize(
    ("name", "shown"),
    [("sparsity", "yes"), ("fit", "1 coherence"), ("entries", "<001|rho|110> = 0.1000-0.3000j")],
)
def test_each_kind_shows_what_it_adds(name, shown):
    uncertified = result(KINDS[name], error_bound=2)
    assert shown in str(uncertified)
    assert ("Sparsity test" if name == "sparsity" else "not certified") in repr(uncertified)


def test_a_large_state_has_a_short_summary():
    state = ps.SparseState(ps.ProductBasis.from_paulis("X" * 300), np.eye(50, 300), np.eye(50) / 50)
    lines = str(result(state=state)).splitlines()
    assert len(lines) <= 20 and max(map(len, lines)) <= 100


def test_a_summary_tells_long_strings_apart():
    state = ps.SparseState(None, np.eye(200)[90:93], np.diag([0.2, 0.5, 0.3]))
    text = str(result(state=state, reason=""))
    assert "flip 91  0.5000" in text and "flip 92  0.3000" in text
    assert text.isascii()


def test_text_stays_text_in_html():
    html = result(reason="<script>a & b</script>", method="<img>")._repr_html_()
    assert "&lt;script&gt;a &amp; b" in html and "<script" not in html and "<img" not in html
