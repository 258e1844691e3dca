"""braket.aws.qubit, with the real plugin and SDK, against a stand-in for the service."""

import json
import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import (
    WIRES,
    ask,
    assert_follows,
    assert_samples,
    bell,
    density,
    learn,
    lengths,
    lopsided,
    scripted,
    trace_norm,
)

plugin = pytest.importorskip("braket.pennylane_plugin")

from .braket_stand_in import ARN  # noqa: E402

SETS = {"maximumExecutables": 3, "maximumTotalShots": 5000}
PRICES = ps.Prices(per_shot=0.001, per_task=0.3)


@pytest.mark.parametrize("probabilities_only", [False, True])
@pytest.mark.parametrize("program_sets", [None, SETS])
def test_samples_follow_the_born_rule(aws, program_sets, probabilities_only):
    aws.program_sets, aws.probabilities_only = program_sets, probabilities_only
    order = ["a", "idle", "b"]
    sampler = ps.DeviceSampler(lopsided, aws.device([*WIRES, "idle"]), wires=order)
    rho = qml.math.partial_trace(density(lopsided, [*order, 7]), [3])
    assert_samples(sampler, rho, shots=(700, 700))
    assert [task.is_set for task in aws.tasks] == ([True] if program_sets else [False, False])


def test_rows_that_rounding_adds_or_drops(aws):
    aws.probabilities_only, aws.decimals = True, 1
    with pytest.warns(UserWarning, match="not counts"):
        counts = lengths(learn(aws.device(2), [40] * 25))
    assert min(counts) < max(counts) == 40


def test_the_shot_range_is_met_by_splitting_and_padding(aws):
    aws.shots_range = (100, 200)
    assert lengths(learn(aws.device(2), (7, 450))) == [7, 450]
    assert [task.shots for task in aws.tasks] == [100, 150, 150, 150]


def test_program_sets_stay_within_their_limits_and_need_no_parameters(aws):
    aws.program_sets = {"maximumExecutables": 3, "maximumTotalShots": 200, "minimumTotalShots": 20}
    shots = [5, 5] + [20] * 5 + [100] * 3
    replies = ps.DeviceSampler(bell, aws.device(2))([ps.MeasurementRequest("XX", s) for s in shots])
    assert lengths(replies) == shots
    sizes = [(len(task.programs), task.shots) for task in aws.tasks]
    assert sizes == [(1, 5), (1, 5), (3, 20), (2, 20), (2, 100), (1, 100)]


@pytest.mark.parametrize(("options", "expected"), [({}, 5), ({"max_parallel": 2}, 2)])
def test_tasks_of_unequal_shots_run_in_parallel(aws, options, expected):
    learn(aws.device(2, **options), (5, 6, 7, 8, 9))
    assert aws.most_in_flight == expected


@pytest.mark.parametrize(
    ("native", "gate"),
    [
        (["rx", "rz"], lambda: qml.RX(np.pi / 2, 0)),
        (["prx"], lambda: plugin.PRx(1.0, 0.4, 0)),
        (["gpi", "gpi2"], lambda: plugin.GPi2(0.4, 0)),
    ],
)
def test_verbatim_circuits_get_native_rotations(aws, native, gate):
    aws.native_gates = native
    sampler = ps.DeviceSampler(gate, aws.device(3, verbatim=True), wires=[1, 0])
    assert_samples(sampler, density(gate, [1, 0]))
    box = aws.tasks[0].programs[0]["source"].partition("box{")[2].partition("}")[0]
    assert {line.partition("(")[0] for line in box.strip().splitlines()} <= set(native)


def test_max_shots_is_required(aws):
    device = aws.device(2)
    for circuit, given in [(bell, device), (qml.QNode(bell, device), None)]:
        with pytest.raises(ps.SparseError, match="max_shots"):
            ps.learn(circuit, given, method=scripted)
    assert not aws.tasks


def test_a_failed_task_is_retried_and_every_task_is_tracked(aws):
    aws.fates = {0: "FAILED", 2: "FAILED"}
    device = aws.device(2)
    with qml.Tracker(device) as tracker:
        assert lengths(learn(device, (10, 20))) == [10, 20]
    assert aws.billed_shots == tracker.totals["shots"] == 30
    assert tracker.history["braket_failed_task_id"] == [aws.tasks[0].arn, aws.tasks[2].arn]
    assert tracker.history["braket_task_id"] == [aws.tasks[1].arn, aws.tasks[3].arn]


def test_retries_are_bounded_and_the_other_results_are_kept(aws, tmp_path):
    aws.fates = {0: "FAILED", 2: "FAILED"}
    device = aws.device(2, max_retries=1)
    with pytest.raises(ps.SparseError, match="task/2 failed: the fridge warmed up.*task/0"):
        learn(device, (10, 20), journal=tmp_path / "run")
    assert len(aws.tasks) == 3
    assert [len(bits) for _, bits in ps.read_journal(tmp_path / "run")] == [20]
    assert lengths(learn(device, (10, 20), journal=tmp_path / "run")) == [10, 20]
    assert aws.billed_shots == 30


@pytest.mark.parametrize(("fate", "retried"), [({1}, 1), ("FAILED", 3)])
def test_only_the_failed_circuits_of_a_program_set_run_again(aws, fate, retried):
    aws.program_sets, aws.fates = SETS, {0: fate}
    assert lengths(learn(aws.device(2), [10] * 3)) == [10] * 3
    assert [len(task.programs) for task in aws.tasks] == [3, retried]
    assert aws.billed_shots == 30


@pytest.mark.parametrize(
    ("fate", "retryable", "options", "message"),
    [
        ("CANCELLED", True, {}, "cancelled"),
        ({1}, False, {}, "one circuit"),
        ({1}, True, {"prices": PRICES, "max_price": 0.5}, "max_price"),
    ],
)
def test_what_is_never_retried(aws, fate, retryable, options, message):
    aws.program_sets, aws.fates, aws.retryable = SETS, {0: fate}, retryable
    with pytest.raises(ps.SparseError, match=f"task/0.*{message}"):
        learn(aws.device(2), [10] * 3, **options)
    assert len(aws.tasks) == 1


def test_a_refused_submission_does_not_lose_the_tasks_before_it(aws, tmp_path):
    aws.fates = {1: "REFUSED"}
    with pytest.raises(ps.SparseError, match="could not be submitted.*past a limit"):
        learn(aws.device(2), (10, 20, 30), journal=tmp_path / "run")
    assert [len(bits) for _, bits in ps.read_journal(tmp_path / "run")] == [10]


@pytest.mark.parametrize("program_sets", [None, SETS])
def test_a_task_that_times_out_is_taken_up_again_and_not_resubmitted(aws, tmp_path, program_sets):
    aws.program_sets, aws.fates = program_sets, {0: "RUNNING"}
    impatient = aws.device(2, parallel=True, poll_timeout_seconds=0)
    for _ in range(2):
        with pytest.raises(ps.SparseError, match="task/0 has not ended"):
            learn(impatient, (10, 10, 20), journal=tmp_path / "run")
    aws.fates.clear()
    assert lengths(learn(aws.device(2), (10, 10, 20), journal=tmp_path / "run")) == [10, 10, 20]
    assert aws.billed_shots == 40
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def interrupt(aws, path):
    """Stop a run of three tasks when the first has been read."""

    def press_ctrl_c(number, task):
        if (number, task.polls) == (1, 2):
            raise KeyboardInterrupt

    aws.on_poll = press_ctrl_c
    with pytest.raises(KeyboardInterrupt) as caught:
        learn(aws.device(2), (10, 20, 30), journal=path)
    aws.on_poll = None
    return caught.value


def test_ctrl_c_loses_no_task_in_flight(aws, tmp_path):
    error = interrupt(aws, tmp_path / "run")
    assert aws.tasks[2].arn in error.__notes__[0]
    assert len(ps.read_journal(tmp_path / "run")) == 1
    assert lengths(learn(aws.device(2), (10, 20, 30), journal=tmp_path / "run")) == [10, 20, 30]
    assert len(aws.tasks) == 3


def test_version_1_of_the_pending_tasks_file_is_read(aws, tmp_path):
    interrupt(aws, tmp_path / "other")
    for name in ("run", "run.tasks"):
        shutil.copy(Path(__file__).parents[2] / "samples" / "pending_v1" / name, tmp_path)
    assert lengths(learn(aws.device(2), (10, 20, 30), journal=tmp_path / "run")) == [10, 20, 30]
    assert len(aws.tasks) == 3


def test_pending_tasks_of_another_circuit_are_not_taken_up(aws, tmp_path):
    interrupt(aws, tmp_path / "run")
    (tmp_path / "run").unlink()
    options = {"method": scripted, "rounds": [(10, 20, 30)], "max_shots": 60}
    ps.learn(qml.X(0), aws.device(2), journal=tmp_path / "run", **options)
    assert len(aws.tasks) == 6


@pytest.mark.parametrize("change", [{"version": 4}, {"tasks": {"arn": 3}}, None])
def test_an_unreadable_list_of_pending_tasks_stops_the_run(aws, tmp_path, change):
    interrupt(aws, tmp_path / "run")
    path = tmp_path / "run.tasks"
    path.write_text(json.dumps(json.loads(path.read_text()) | change) if change else "{")
    with pytest.raises(ps.SparseError, match="run.tasks"):
        learn(aws.device(2), (10, 20, 30), journal=tmp_path / "run")
    assert len(aws.tasks) == 3


def test_errors_while_polling_never_cause_a_resubmission(aws):
    def outage(number, task):
        if task.polls <= 7:
            raise ConnectionError("no route")

    aws.on_poll = outage
    sampler = ps.DeviceSampler(bell, aws.device(2))
    with pytest.raises(ps.SparseError, match="task/0 could not be read.*no route"):
        ask(sampler, "ZZ", 200)
    assert_follows(ask(sampler, "ZZ", 200), [0.5, 0, 0, 0.5])
    assert len(aws.tasks) == 1


def test_a_hardware_journal_replays_with_no_device_but_continues_on_no_other(aws, tmp_path):
    path = tmp_path / "run"
    interrupt(aws, path)
    for other in (None, aws.device(2, arn=ARN + "Other")):
        with pytest.raises(ps.SparseError, match="device.hardware"):
            learn(other, (10, 20, 30), journal=path)
    first = learn(aws.device(2), (10, 20, 30), journal=path)
    assert all(map(np.array_equal, first, learn(None, (10, 20, 30), journal=path)))


def test_a_rehearsal_submits_nothing_and_matches_the_bill(aws):
    aws.program_sets, aws.shots_range = SETS, (25, 100)
    options = {"method": scripted, "rounds": [(10, 20, 400), (40,)], "prices": PRICES}
    rehearsal = ps.rehearse(bell, aws.device(3), **options)
    assert not aws.tasks
    assert rehearsal.result[0].shape == (10, 3)
    ps.learn(bell, aws.device(3), max_shots=rehearsal.shots, max_price=rehearsal.price, **options)
    assert (rehearsal.shots, rehearsal.circuits) == (aws.billed_shots, aws.billed_circuits)
    assert (rehearsal.rounds, rehearsal.tasks) == (2, len(aws.tasks))
    assert str(rehearsal) == "Rehearsal: 490 shots, 7 circuits, 2 rounds, 4 tasks, price 1.69"


def test_a_real_learner_shares_program_sets_and_reports_what_is_billed(aws):
    aws.program_sets = {"maximumExecutables": 100, "maximumTotalShots": 20_000}
    aws.shots_range, aws.probabilities_only = (100, 2000), True
    result = ps.learn(bell, aws.device(2), epsilon=0.5, max_shots=20_000, seed=1)
    assert (result.cost.shots, result.cost.circuits) == (aws.billed_shots, aws.billed_circuits)
    assert result.cost.shots <= 20_000
    assert len(aws.tasks) <= 3 * result.cost.rounds
    assert trace_norm(result.state.to_dense() - density(bell, [0, 1])) <= result.error_bound < 1


def test_a_money_cap_ends_a_run_with_its_best_estimate(aws):
    aws.shots_range = (100, 2000)
    options = {"method": "known_basis", "epsilon": 0.01, "max_shots": 10**6, "seed": 1}
    result = ps.learn(bell, aws.device(2), prices=PRICES, max_price=6, **options)
    assert 2 < 0.3 * len(aws.tasks) + 0.001 * aws.billed_shots <= 6
    assert not result.certified
    assert "max_price" in result.reason


def test_a_rehearsal_refuses_to_run_on_braket(aws):
    with pytest.raises(ps.SparseError, match="on this machine"):
        ps.rehearse(bell, simulator=aws.device(2), method=scripted)
    assert not aws.tasks
