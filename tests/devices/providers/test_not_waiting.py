"""wait=False: a call submits, and the same call later collects."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pl_sparse as ps

from ..examples import bell, learn, lengths, scripted, strict
from .test_other_devices import Legacy

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="each call is forked")
def test_calls_in_new_processes_send_nothing_twice(tmp_path):
    for module in ("braket.pennylane_plugin", "pennylane_ionq", "pennylane_qiskit"):
        pytest.importorskip(module)
    command = [sys.executable, "-m", f"{__package__}.repeated_calls", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[3], check=True)
    runs = json.loads((tmp_path / "runs").read_text())
    assert len(runs) == 6
    for name, (first, again, *_, last) in runs.items():
        assert again == first and len(first["pending"]) == first["tasks"] > 0, name
        shots, rounds = last["cost"]
        assert (last["shots"], last["tasks"]) == (shots, last["billed tasks"]), name
        if "bound" in last:
            assert last["error"] <= last["bound"] < 2 and rounds > 1, name
        else:
            assert last["fidelity"][0] > 0.6, name


def attempt(device, path, shots=(10, 20, 30)):
    try:
        return lengths(learn(device, shots, journal=path, wait=False))
    except ps.Pending as pending:
        assert pending.path is None and "Repeat the same call" in str(pending)
        return pending.tasks


def test_what_is_ready_is_stored_while_the_rest_waits(ionq, tmp_path):
    ionq.fates = {1: "submitted"}
    assert attempt(ionq.device(2), tmp_path / "run") == ["1"]
    assert [len(rows) for _, rows in ps.read_journal(tmp_path / "run")] == [10, 30]
    ionq.fates = {}
    assert lengths(learn(ionq.device(2), (10, 20, 30), journal=tmp_path / "run")) == [10, 20, 30]
    assert ionq.shots == 60


def test_a_full_queue_is_refilled_by_later_calls(aws, tmp_path):
    device = aws.device(2, max_parallel=1, poll_timeout_seconds=0)
    with strict():
        calls = [attempt(device, tmp_path / "run") for _ in range(4)]
    assert calls == [*([task.arn] for task in aws.tasks), [10, 20, 30]]
    assert (aws.most_in_flight, aws.billed_shots) == (1, 60)


def test_retries_are_counted_across_calls(aws, tmp_path):
    aws.fates = dict.fromkeys(range(9), "FAILED")
    with pytest.raises(ps.SparseError, match="So did the attempts before it"):
        for _ in range(9):
            attempt(aws.device(2, max_retries=2), tmp_path / "run", [10])
    assert len(aws.tasks) == 3


def test_a_task_that_cannot_be_read_is_an_error_and_not_a_wait(ionq, tmp_path):
    ionq.fates = {0: OSError("no route"), 1: "submitted"}
    with pytest.raises(OSError, match="(?s)could not be read.*still run: 1"):
        attempt(ionq.device(2), tmp_path / "run")
    ionq.fates = {}
    assert attempt(ionq.device(2), tmp_path / "run") == [10, 20, 30]
    assert ionq.shots == 60


def test_a_journal_is_needed_before_anything_is_sent(ionq):
    sampler = ps.DeviceSampler(bell, ionq.device(2), wait=False)
    for call in (
        lambda: learn(ionq.device(2), [10], wait=False),
        lambda: ps.run(scripted(2), sampler),
        lambda: sampler([ps.MeasurementRequest("ZZ", 10)]),
    ):
        with pytest.raises(ps.SparseError, match="wait=False needs a journal"):
            call()
    with pytest.raises(ps.SparseError, match="wait must be True or False"):
        learn(ionq.device(2), [10], wait="no")
    assert not ionq.jobs


def test_a_local_simulator_just_finishes(tmp_path):
    with strict():
        assert attempt(None, tmp_path / "run") == [10, 20, 30]
        assert ps.rehearse(bell, method=scripted, wait=False).shots == 90


def test_a_plugin_whose_jobs_cannot_be_found_again_waits_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="despite wait=False"):
        assert attempt(Legacy(), tmp_path / "run") == [10, 20, 30]


def test_a_users_learner_keeps_its_own_option_named_wait():
    def patient(n, wait):
        yield [ps.MeasurementRequest("ZZ", 1)]
        return wait

    assert ps.learn(bell, method=patient, wait=2.5) == 2.5
