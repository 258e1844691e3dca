"""Journals that other releases wrote: they return their result, or go on from their shots."""

import json
import random
import zipfile
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.learners.shared.experiment import Experiment
from pl_sparse.runtime.journal import code_digest
from pl_sparse.runtime.protocol.history import Bill

from ... import dense
from ...dense import trace_norm
from .stored_runs import CAT, ENTRIES, RUNS, DenseSampler, turned, wrapped
from .test_fuzz import mutated

SAMPLES = Path(__file__).parents[2] / "samples"
VERSION_2 = ["adaptive", "calibrated", "known_basis", "no", "selected_entries", "nested"]


@pytest.fixture
def sample(tmp_path):
    def unpack(name, version=1):
        with zipfile.ZipFile(SAMPLES / f"journals-v{version}.zip") as archive:
            journal, saved = (archive.extract(name + e, tmp_path) for e in (".journal", ".json"))
        return Path(journal), ps.load(saved)

    return unpack


@pytest.fixture
def release(monkeypatch):
    """Call it to become a release of other code."""
    return lambda name: monkeypatch.setattr(code_digest, "CODE", name)


def entries(path, kind=None):
    found = [json.loads(line[9:]) for line in path.read_bytes().splitlines()[1:]]
    return [entry for entry in found if kind in (None, entry["kind"])]


def cut(path, round_, replies=None):
    """As if killed after so many replies of a round; with None, before it was planned."""
    lines, found = path.read_bytes().splitlines(keepends=True), entries(path)
    start = [i for i, entry in enumerate(found) if entry["kind"] == "round"][round_]
    path.write_bytes(b"".join(lines[: start + (1 if replies is None else 2 + replies)]))


def billed(path):
    return sum(entry["billed"] for entry in entries(path, "reply"))


def built_in(outcome):
    return outcome[0] if isinstance(outcome, tuple) else outcome


def error(result, rho):
    if isinstance(result, ps.Result):
        return trace_norm(result.state.to_dense() - rho)
    a, b, c = result.basis.unitaries
    frame = np.kron(a, np.kron(b, c))
    truths = [(frame.conj().T @ rho @ frame)[int(x, 2), int(y, 2)] for x, y in result.entries]
    return np.abs(result.values - truths).max()


def moved(first, second):
    if isinstance(first, ps.Result):
        return trace_norm(first.state.to_dense() - second.state.to_dense())
    return np.abs(first.values - second.values).max()


def resume(run, path, seed=1):
    """The result, and the sampler. The file must only grow, hold the cost, and then replay."""
    before, sampler = path.read_bytes(), run.sampler(seed)
    result = built_in(ps.run(run.learner(), sampler, journal=path))
    after = path.read_bytes()
    assert after.startswith(before) and error(result, run.rho) <= result.error_bound
    assert billed(path) - result.cost.shots == (20 if run is RUNS["nested"] else 0)
    assert str(built_in(ps.run(run.learner(), None, journal=path))) == str(result)
    return result, sampler


def fresh(sampler):
    return sum(request.shots for request in sampler.asked)


def killed(sampler, after):
    def sample(requests):
        for request in requests:
            if len(sampler.asked) == after:
                raise KeyboardInterrupt
            yield sampler([request])[0]

    return dense.calibrating(sample)


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_version_1_run_is_recovered(sample, name):
    (path, saved), run = sample(name), RUNS[name]
    before, sampler = path.read_bytes(), run.sampler(1)
    result = built_in(ps.run(run.learner(), sampler, journal=path))
    assert not sampler.asked and path.read_bytes() == before
    assert (result.cost, result.certified, result.tasks) == (saved.cost, saved.certified, None)
    assert getattr(result, "verdict", None) == getattr(saved, "verdict", None)
    assert moved(result, saved) < 1e-9
    # The certificate has since become more careful, above all with mitigated data.
    assert 0.95 * saved.error_bound <= result.error_bound <= 1.25 * saved.error_bound


@pytest.mark.parametrize("name", VERSION_2)
def test_a_finished_version_2_run_returns_its_result_with_no_search(sample, monkeypatch, name):
    path, saved = sample(name, 2)
    monkeypatch.delattr(Experiment, "measure")
    monkeypatch.setattr(code_digest, "CODE", "a later release")
    result = built_in(ps.run(RUNS[name].learner(), None, journal=path))
    assert str(result) == str(saved) and result.error_bound == saved.error_bound
    assert moved(result, saved) < 1e-12


@pytest.mark.parametrize(
    ("name", "version"),
    [(name, 1) for name in RUNS if name != "nested"] + [(n, 2) for n in VERSION_2[:-1]],
)
def test_a_run_cut_before_its_last_round_measures_about_that_round(sample, name, version):
    path, saved = sample(name, version)
    cut(path, -1)
    left = saved.cost.shots - billed(path)
    result, sampler = resume(RUNS[name], path)
    assert result.certified == saved.certified and fresh(sampler) <= 2.5 * left
    assert getattr(result, "verdict", None) == getattr(saved, "verdict", None)


@pytest.mark.parametrize(
    ("name", "version"),
    [("wide", 1), ("mixed", 1), ("noisy", 1), ("no", 1), ("selected_entries", 1), ("adaptive", 2)],
)
def test_a_run_cut_inside_its_certificate_only_finishes_that(sample, name, version):
    path, saved = sample(name, version)
    cut(path, -1, replies=1)
    result, _ = resume(RUNS[name], path)
    assert (result.cost, result.certified) == (saved.cost, saved.certified)


@pytest.mark.parametrize(
    "name", ["adaptive", "calibrated", "known_basis", "tree_merging", "nested"]
)
def test_a_run_cut_in_its_first_round_does_not_start_over(sample, name):
    path, saved = sample(name)
    cut(path, 0, replies=1)
    result, _ = resume(RUNS[name], path)
    stages = [entry["stage"] for entry in entries(path, "round")]
    assert result.certified and stages.count(stages[0]) == 1


@pytest.mark.parametrize("round_", [0, -1])
def test_pauli_bases_stay_pauli(sample, round_):
    path, _ = sample("pauli_bases")
    cut(path, round_, replies=None if round_ else 1)
    result, sampler = resume(RUNS["pauli_bases"], path)
    axes = np.array([result.state.basis.axes, *(request.axes for request in sampler.asked)])
    assert result.certified and np.allclose(np.abs(axes).max(2), 1)


def test_a_known_basis_is_held(sample):
    path, _ = sample("known_basis")
    cut(path, -1)
    assert np.allclose(resume(RUNS["known_basis"], path)[0].state.basis.axes, turned(4).axes)


def test_looks_keep_their_delta_through_several_releases(sample, release, monkeypatch):
    """Each run sees its first certificate fail, and is killed as it plans the next."""
    (path, _), run, deltas = sample("adaptive"), RUNS["adaptive"], []
    cut(path, -1, replies=0)
    measure = Experiment.measure

    def starved(self, axes, shots, stage, calibrate=False):
        if stage == "certificate":
            deltas.append(self.next_delta)
            if len(deltas) % 2 == 0:
                raise KeyboardInterrupt
            shots = 5
        return measure(self, axes, shots, stage, calibrate)

    def few_rows(seed):  # as if postselection had left the stored look next to nothing
        sampler = run.sampler(seed)
        return lambda round_: [
            rows[: 3 if round_.stage == "certificate" else None] for rows in sampler(round_)
        ]

    monkeypatch.setattr(Experiment, "measure", starved)
    for seed, name in enumerate(["second", "third"], 1):
        release(name)
        with pytest.raises(KeyboardInterrupt):
            ps.run(run.learner(), few_rows(seed), journal=path)
    # Version 1 gave its first look three quarters. The interrupted looks were never taken.
    assert deltas[0] == pytest.approx(0.05 / 4 * 0.75) and deltas[2] == pytest.approx(
        0.05 / 16 * 0.75
    )
    monkeypatch.undo()
    assert resume(run, path, 3)[0].certified


@pytest.mark.parametrize("code", ["the same", "another"])
def test_a_resumed_run_can_be_interrupted_again(sample, release, code):
    (path, _), run = sample("wide"), RUNS["wide"]
    cut(path, 1)
    with pytest.raises(KeyboardInterrupt):
        ps.run(run.learner(), killed(run.sampler(2), after=4), journal=path)
    if code == "another":
        release(code)
    assert resume(run, path)[0].certified
    assert len(entries(path, "resume")) == (2 if code == "another" else 1)


@pytest.mark.parametrize(
    "name", ["adaptive", "known_basis", "pauli_moments", "tree_merging", "yes"]
)
def test_a_users_learner_goes_on_around_a_finished_built_in_one(tmp_path, release, name):
    path, run = tmp_path / "journal", RUNS[name]
    learner = replace(run, method=partial(wrapped, run.method)).learner
    first, bits = ps.run(learner(), run.sampler(0), journal=path)
    for code in (code_digest.CODE, "another"):
        release(code)
        again, same = ps.run(learner(), None, journal=path)
        assert same == bits and str(again) == str(first)


def test_another_call_is_refused_but_a_new_option_at_its_default_is_not(sample, monkeypatch):
    path, saved = sample("adaptive", 2)
    with pytest.raises(ps.SparseError, match="epsilon was 0.4"):
        ps.run(RUNS["adaptive"].learner(epsilon=0.3), None, journal=path)
    header, *lines = path.read_bytes().splitlines()
    text = lines[1][9:].replace(b'"certify":true,', b"")
    lines[1] = b"%08x %s" % (zlib.crc32(text), text)
    path.write_bytes(b"\n".join([header, *lines, b""]))
    assert b"certify" not in text
    assert ps.run(RUNS["adaptive"].learner(), None, journal=path).cost == saved.cost
    with pytest.raises(ps.SparseError, match="certify was None"):
        ps.run(RUNS["adaptive"].learner(certify=False, max_shots=10**7), None, journal=path)


@pytest.mark.parametrize("version", [1, 2])
def test_entries_in_a_basis_with_other_phases_are_refused(sample, version):
    path, _ = sample("selected_entries", version)
    rephased = ps.ProductBasis.from_axes(ENTRIES["basis"].axes)
    with pytest.raises(ps.SparseError, match=r"phases|x_axes"):
        ps.run(RUNS["selected_entries"].learner(basis=rephased), None, journal=path)


@pytest.mark.filterwarnings("ignore:The last record")
@pytest.mark.parametrize("kind", ["declare", "candidate", "look", "result"])
def test_nonsense_with_a_good_checksum_is_refused_or_harmless(sample, release, kind):
    (path, _), rng, refusals = sample("no", 2), random.Random(kind), 0
    release("another")
    if kind != "result":
        cut(path, -1)
    header, *lines = path.read_bytes().splitlines()
    place = [entry["kind"] for entry in entries(path)].index(kind)
    for _ in range(15):
        text = json.dumps(mutated(json.loads(lines[place][9:]), rng)).encode()
        changed = [*lines[:place], b"%08x %s" % (zlib.crc32(text), text), *lines[place + 1 :]]
        path.write_bytes(b"\n".join([header, *changed, b""]))
        try:
            assert ps.run(RUNS["no"].learner(), None, journal=path).error_bound >= 0
        except ps.SparseError as error:
            refusals += "lacks replies" not in str(error)
    assert refusals


def test_a_users_version_1_run_gets_the_same_rows_of_a_padded_reply(tmp_path):
    def learner():
        (bits,) = yield [ps.MeasurementRequest("ZZZ", 3)]
        return (bits @ [4, 2, 1]).tolist()

    def padding(requests):
        yield [(0, 8, np.arange(8)[:, None] >> [2, 1, 0] & 1)]

    path, sampler = tmp_path / "journal", dense.Streaming(padding)
    assert ps.run(learner(), sampler, journal=path) == [1, 4, 6]
    path.write_bytes(path.read_bytes().replace(b"journal 3", b"journal 1"))
    assert ps.run(learner(), None, journal=path) == [4, 5, 7]  # as b7b3aee chose them


def test_a_newer_format_in_an_old_file_is_refused(sample):
    path, _ = sample("adaptive")
    cut(path, -1)
    entry = {"kind": "resume", "version": 4, "code": "", "serial": len(entries(path))}
    text = json.dumps(entry).encode()
    path.write_bytes(path.read_bytes() + b"%08x %s\n" % (zlib.crc32(text), text))
    with pytest.raises(ps.SparseError, match="version 4"):
        ps.run(RUNS["adaptive"].learner(), None, journal=path)


class Billing(DenseSampler):
    """Submits a job for each request, and must retry the first."""

    def __init__(self, rho, seed=0, dies_after=None):
        super().__init__(rho, seed=seed)
        self.dies_after = dies_after

    def _measure(self, collector, account, bill):
        for index, request in enumerate(collector.requests):
            if len(self.asked) == self.dies_after:
                raise KeyboardInterrupt
            if not self.asked:
                bill(Bill(1, 0, 0.25))
            bill(Bill(1, request.shots, 0.25 + request.shots / 1024))
            collector.take_pieces([(index, request.shots, self([request])[0])])


@pytest.mark.parametrize("code", [code_digest.CODE, "another"], ids=["same", "another"])
def test_a_result_states_its_bills_with_retries_and_across_a_resume(tmp_path, release, code):
    path, learner = tmp_path / "journal", RUNS["adaptive"].learner
    with pytest.raises(KeyboardInterrupt):
        ps.run(learner(seed=1), Billing(CAT, dies_after=5), journal=path)
    release(code)
    sampler = Billing(CAT, seed=1)
    result = ps.run(learner(seed=1), sampler, journal=path)
    assert result.tasks == result.cost.circuits + 2
    assert result.price == result.tasks / 4 + result.cost.shots / 1024
    result.save(tmp_path / "result")
    for again in (ps.load(tmp_path / "result"), ps.run(learner(seed=1), None, journal=path)):
        assert (again.tasks, again.price) == (result.tasks, result.price)
        assert f"{result.tasks} tasks, at a price of {result.price:.2f}" in str(again)


def test_bills_are_unknown_if_some_shots_came_with_none(sample):
    path, _ = sample("adaptive")
    cut(path, -1)
    result = ps.run(RUNS["adaptive"].learner(), Billing(CAT, seed=1), journal=path)
    assert result.tasks is None and result.price is None and "task" not in str(result)
