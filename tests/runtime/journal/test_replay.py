import os
import pickle
import signal
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.runtime.journal.logfile import LogFile
from pl_sparse.runtime.sampler import CallableSampler

from ..protocol.examples import Coins, EqualShots, ask, sample_learner, tilted, toy_learner

SAMPLE = Path(__file__).parents[2] / "samples" / "journal-v1.txt"
PAIR = [ps.MeasurementRequest("ZX", 4), ps.MeasurementRequest("YX", 4)]
ONES = np.ones((4, 2), int)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.journal"


def stored(path, **options):
    return [bits.tolist() for _, bits in ps.read_journal(path, **options)]


def interrupt(path, sampler=None):
    """Leave one of the toy learner's three rounds in the journal."""
    sampler = sampler or Coins(fail_at=2)
    with pytest.raises(sampler.error):
        ps.run(toy_learner(), sampler, journal=path)
    return sampler


def refused(path, message, learner=None, sampler=None):
    before, sampler = path.read_bytes(), sampler or Coins()
    with pytest.raises(ps.SparseError, match=message):
        ps.run(learner or toy_learner(), sampler, journal=path)
    return path.read_bytes() == before and sampler.calls == 0


class Declared(CallableSampler):
    """Stands for a device: it may have a fingerprint, a meter, and jobs that come in pieces."""

    def __init__(self, coins, fingerprint=None, meter=None, jobs=None):
        super().__init__(coins)
        self.fingerprint, self._meter, self.jobs = fingerprint, meter or self._meter, jobs

    def __getattr__(self, name):
        return getattr(self._function, name)

    def _use_journal(self, path):
        return self.fingerprint

    def _measure(self, collector, account, bill):
        if self.jobs is None:
            super()._measure(collector, account, bill)
            return
        for batch in self.jobs(collector.requests):
            collector.take_pieces(batch)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("fail_at", [1, 2, 3])
def test_a_run_resumes_with_no_seed_and_no_shot_repeated(path, error, fail_at):
    first, second = interrupt(path, Coins(0, fail_at, error)), Coins(1)
    before = path.read_bytes()
    outcome = ps.run(toy_learner(), second, journal=path)
    assert outcome[0] == first.given + second.given == stored(path)
    assert path.read_bytes().startswith(before)
    finished = path.read_bytes()
    assert ps.run(toy_learner(), None, journal=path) == outcome
    assert ps.run(toy_learner(), Coins(fail_at=1), journal=path) == outcome
    assert path.read_bytes() == finished


def test_a_file_cut_anywhere_resumes(path):
    ps.run(toy_learner(), Coins(), journal=path)
    whole, original = path.read_bytes(), stored(path)
    ends = [i for i, byte in enumerate(whole) if byte == ord("\n")]
    for cut in [0, 5, *(end + shift for end in ends for shift in (-9, -1, 0, 1))]:
        path.write_bytes(whole[:cut])
        intact = sum(b'"reply"' in x and x in whole[:cut] for x in whole.splitlines())
        sampler = Coins(1)
        outcome = ps.run(toy_learner(), sampler, journal=path)
        assert outcome[0] == original[:intact] + sampler.given
        assert ps.run(toy_learner(), None, journal=path) == outcome


@pytest.mark.parametrize("tail", [b"\0" * 500, b'12345678 {"kind":"re', b"\xff\xfe\n\n junk"])
def test_rubbish_after_a_crash_is_passed_over(path, tail):
    first, second = interrupt(path), Coins(1)
    path.write_bytes(path.read_bytes() + tail)
    assert ps.run(toy_learner(), second, journal=path)[0] == first.given + second.given
    assert stored(path) == first.given + second.given


@pytest.mark.parametrize("harm", ["flip", "drop", "double"])
def test_damage_in_the_middle_is_refused_and_can_be_salvaged(path, harm):
    given = interrupt(path).given
    lines = path.read_bytes().splitlines(keepends=True)
    place = next(i for i, line in enumerate(lines) if b'"reply"' in line)
    line = lines[place]
    lines[place] = {"flip": line.replace(b":40", b":41"), "drop": b"", "double": 2 * line}[harm]
    path.write_bytes(b"".join(lines))
    assert refused(path, "damaged.*skip_damaged")
    assert stored(path, skip_damaged=True) == (given if harm == "double" else given[1:])


def test_a_spoiled_last_record_is_not_dropped_silently(path):
    ps.run(toy_learner(), Coins(), journal=path)
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b'"end"', b'"End"'))
    with pytest.warns(UserWarning, match="checksum"):
        assert len(stored(path)) == 9
    path.write_bytes(whole.replace(b'":', b'": '))
    assert refused(path, "checksum")


def test_windows_line_ends_and_a_byte_order_mark_are_harmless(path):
    first, second = interrupt(path), Coins(1)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert ps.run(toy_learner(), second, journal=path)[0] == first.given + second.given


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my thesis", "not a pl_sparse journal"),
        (b"\n", "not a pl_sparse journal"),
        (b"pl-sparse journal 4\n", "version 4"),
        ("pl-sparse journal 1\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_a_foreign_file_is_left_alone(path, content, message):
    path.write_bytes(content)
    assert refused(path, message)


def test_an_unusable_path_costs_no_shot(path):
    for unusable in (path / "deeper", path.parent):
        with pytest.raises(ps.SparseError):
            ps.run(toy_learner(), Coins(fail_at=1), journal=unusable)


def test_other_options_or_another_learner_are_refused(path):
    interrupt(path)
    assert refused(path, "shots was 40, and is now 50", toy_learner(shots=50))
    assert refused(path, "different run", ask(PAIR))


@pytest.mark.parametrize(
    ("rounds", "message"),
    [
        ([PAIR[::-1]], "other axes"),
        ([PAIR[:1]], "1 circuits"),
        ([[PAIR[0], ps.MeasurementRequest("YX", 5)]], "5 shots"),
        ([[PAIR[0], ps.MeasurementRequest("Y", 4)]], "1 qubits"),
        ([], "learner ends"),
        ([PAIR, PAIR], "recorded one ends"),
    ],
)
def test_other_requests_are_refused(path, rounds, message):
    ps.run(ask(PAIR), Coins(), journal=path)
    assert refused(path, message, ask(*rounds))


def test_the_circuit_must_match_up_to_rounding(path):
    def on(angle, **options):
        return Declared(Coins(**options), fingerprint={"gates": [("RY", angle)]})

    interrupt(path, on(0.3, fail_at=2))
    assert refused(path, r"different circuit: gates\[0\]\[1\] was 0.3", sampler=on(0.3001))
    assert len(ps.run(toy_learner(), on(0.1 + 0.2, seed=1), journal=path)[0]) == 9


def test_axes_must_match_up_to_rounding(path):
    def learner(angle):
        return ask([ps.MeasurementRequest(tilted(angle), 9)])

    ((rows,),) = ps.run(learner(0.3), Coins(), journal=path)
    assert np.array_equal(ps.run(learner(0.3 + 1e-12), None, journal=path)[0][0], rows)
    assert refused(path, "other axes", learner(0.3 + 1e-5))


def test_a_search_that_lands_elsewhere_is_overruled(path):
    outcome = ps.run(toy_learner(), Coins(), journal=path)
    assert ps.run(toy_learner(drift=0.2), None, journal=path) == outcome


def test_shots_that_round_the_other_way_are_accepted(path, monkeypatch):
    ps.run(toy_learner(rounds=1), Coins(), journal=path)
    monkeypatch.setattr(
        "pl_sparse.runtime.protocol.session.Meter.pad", lambda self, shots: [39, 44, 47]
    )
    seen = ps.run(toy_learner(rounds=1), None, journal=path)[0]
    assert [len(rows) for rows in seen] == [39, 43, 47]


def test_the_meter_is_replayed_when_the_device_changes_or_is_absent(path):
    interrupt(path, Declared(Coins(fail_at=2), meter=EqualShots()))
    assert refused(path, "cap on the price", sampler=Declared(Coins(), meter=EqualShots(0, 9.0)))
    outcome = ps.run(toy_learner(), Declared(Coins(1), meter=EqualShots(60)), journal=path)
    assert [len(rows) for rows in outcome[0]] == [47] * 6 + [60] * 3
    assert outcome[2:] == (45.0, 6)
    assert ps.run(toy_learner(), None, journal=path) == outcome


def test_an_unfinished_or_missing_journal_needs_a_sampler(path):
    with pytest.raises(ps.SparseError, match="does not exist"):
        ps.run(toy_learner(), None, journal=path)
    assert not path.exists()
    interrupt(path)
    with pytest.raises(ps.SparseError, match="round 2 lacks replies"):
        ps.run(toy_learner(), None, journal=path)


def test_pieces_out_of_order_resume_with_only_the_missing_shots(path):
    requests = [ps.MeasurementRequest("ZX", 10), *PAIR]
    zeros, asked = np.zeros((5, 2)), []

    def failing(round_):
        yield [(2, 4, ONES)]
        yield [(0, 6, zeros)]  # postselection kept five of the six
        raise ConnectionError

    def working(round_):
        asked.extend((r.axes.tolist(), r.shots) for r in round_)
        yield [(1, 4, ONES), (0, 4, ONES)]

    with pytest.raises(ConnectionError):
        ps.run(ask(requests), Declared(Coins(), jobs=failing), journal=path)
    (replies,) = ps.run(ask(requests), Declared(Coins(), jobs=working), journal=path)
    assert asked == [(r.axes.tolist(), 4) for r in requests[:2]]
    assert [rows[:, 0].tolist() for rows in replies] == [[0] * 5 + [1] * 4, [1] * 4, [1] * 4]
    assert stored(path) == [rows.tolist() for rows in replies]


def test_each_yielded_reply_is_synced_before_the_next_job(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(path.stat().st_size))

    def sampler(requests):
        for count in range(2):
            assert synced[-1] == path.stat().st_size and len(stored(path)) == count
            yield ONES

    assert len(ps.run(ask(PAIR), sampler, journal=path)[0]) == 2


@pytest.mark.parametrize(
    ("replies", "measured_again"),
    [
        ([None, ONES], 1),
        ([np.ones((9, 2)), ONES], 0),
        ([ONES, -ONES], 2),  # the first holds eigenvalues too, and only looks like bits
        (iter([ONES, -ONES]), 2),
        ([ONES], 2),  # nobody knows which request it answers
        (iter([ONES]), 2),
    ],
)
def test_a_rejected_round_keeps_what_can_be_trusted(path, replies, measured_again):
    with pytest.raises(ps.SparseError):
        ps.run(ask(PAIR), lambda requests: replies, journal=path)
    sampler = Coins()
    assert [len(rows) for rows in ps.run(ask(PAIR), sampler, journal=path)[0]] == [4, 4]
    assert len(sampler.given) == measured_again


def test_a_malformed_reply_stays_in_the_file(path):
    with pytest.raises(ps.SparseError):
        ps.run(ask(PAIR[:1]), lambda requests: [-ONES], journal=path)
    log = LogFile(path, write=False)
    log.close()
    (array,) = (entry["array"] for entry in log.entries if entry["kind"] == "rejected")
    assert np.frombuffer(b64decode(array["data"]), array["dtype"]).tolist() == [-1] * 8


def test_repeated_samples_are_kept_and_still_refused_on_resuming(path):
    requests = [ps.MeasurementRequest("ZXY", 500)] * 2
    with pytest.raises(ps.SparseError, match="repeats"):
        ps.run(ask(requests), lambda round_: [Coins().draw(r) for r in round_], journal=path)
    assert len(stored(path)) == 2
    assert refused(path, "repeats", ask(requests))


def test_ctrl_c_waits_until_the_batch_is_stored(path):
    class Interrupting:
        def __array__(self, dtype=None, copy=None):
            signal.raise_signal(signal.SIGINT)
            return ONES

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ps.run(ask(PAIR), lambda requests: [Interrupting(), ONES], journal=path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(stored(path)) == 2


def test_a_full_disk_stops_the_spending(path, monkeypatch):
    def fsync(descriptor):
        if sampler.calls:
            raise OSError(28, "No space left on device")

    sampler = Coins()
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ps.SparseError, match="No space"):
        ps.run(toy_learner(), sampler, journal=path)
    assert sampler.calls == 1


def test_the_file_takes_about_a_bit_for_each_outcome(path):
    ps.run(ask([ps.MeasurementRequest("Z" * 10, 100_000)]), Coins(), journal=path)
    assert 8 * path.stat().st_size < 1.35 * 10 * 100_000


def test_version_1_still_replays():
    _, pinned, replies = ps.run(sample_learner(), None, journal=SAMPLE)
    assert pinned == [0.6 + 0.8j]
    assert replies == [[[0, 0, 1], [1, 1, 0], [0, 1, 1]], [[0, 1, 0]], [[1, 0, 0], [1, 0, 1]]]


def test_raw_records_know_their_round_and_leave_out_calibrations():
    records = pickle.loads(pickle.dumps(ps.read_journal(SAMPLE)))
    assert [(r.round, r[0].argmax(axis=1).tolist(), len(r[1])) for r in records] == [
        (0, [2, 0, 1], 3),
        (1, [0, 0, 2], 2),
    ]
