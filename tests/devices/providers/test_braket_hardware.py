"""What Braket's QPUs and its result files demand, beyond the queue."""

import re
import shutil
from pathlib import Path

import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import QUICK, ask, assert_samples, assert_unbounded, bell, density, learn, lengths

plugin = pytest.importorskip("braket.pennylane_plugin")

from botocore.exceptions import ClientError  # noqa: E402
from braket.error_mitigation import Debias  # noqa: E402

from .braket_stand_in import IONQ  # noqa: E402

SETS = {"maximumExecutables": 3, "maximumTotalShots": 50_000}


def sources(aws):
    return [program["source"] for task in aws.tasks for program in task.programs]


def pinned_qubits(aws):
    return {frozenset(map(int, re.findall(r"\$(\d+)", source))) for source in sources(aws)}


@pytest.mark.parametrize("code", ["AccessDenied", "SlowDown", "NoSuchKey"])
def test_a_read_error_retries_the_read_and_never_the_task(aws, tmp_path, code):
    def refuse(key):
        if "executables" in key:
            raise ClientError({"Error": {"Code": code}}, "GetObject")

    aws.program_sets, aws.in_files, aws.fates, aws.on_read = SETS, True, {0: {1}}, refuse
    with pytest.raises(ps.SparseError, match="task/0 could not be read"):
        learn(aws.device(2), [10] * 3, journal=tmp_path / "run")
    aws.on_read = None
    assert lengths(learn(aws.device(2), [10] * 3, journal=tmp_path / "run")) == [10] * 3
    assert [len(task.programs) for task in aws.tasks] == [3, 1]


def test_result_files_are_read_with_the_devices_session(aws, monkeypatch):
    aws.program_sets, aws.in_files = SETS, True
    monkeypatch.setattr("boto3.client", None)
    assert_samples(ps.DeviceSampler(bell, aws.device(2)), density(bell, [0, 1]), shots=(500, 500))


@pytest.mark.parametrize("in_files", [False, True])
def test_the_finished_circuits_of_a_cancelled_set_are_kept(aws, tmp_path, in_files):
    aws.program_sets, aws.in_files, aws.fates = SETS, in_files, {0: "STOPPED"}
    with pytest.raises(ps.SparseError, match="cancelled"):
        learn(aws.device(2), [10] * 3, journal=tmp_path / "run")
    assert lengths(learn(aws.device(2), [10] * 3, journal=tmp_path / "run")) == [10] * 3
    assert aws.billed_shots == 30


def test_only_listed_gates_mark_an_idle_wire(aws):
    aws.lacks = ("i",)
    rows = ask(ps.DeviceSampler(qml.X(2), aws.device(3, IONQ)), "ZZZ", 2)
    assert rows.tolist() == [[0, 0, 1]] * 2
    device = aws.device(2, IONQ, disable_qubit_rewiring=True)
    assert ps.learn(bell, device, readout="calibrate", **QUICK).error_bound < 2


def test_calibration_without_a_pinned_layout_is_not_certified(aws):
    with pytest.warns(UserWarning, match="disable_qubit_rewiring"):
        assert_unbounded(ps.learn(bell, aws.device(2), readout="calibrate", **QUICK), "one layout")


def test_program_sets_keep_a_pinned_layout(aws):
    aws.program_sets = SETS
    sampler = ps.DeviceSampler(bell, aws.device(2, disable_qubit_rewiring=True))
    assert_samples(sampler, density(bell, [0, 1]), shots=(500, 500))
    assert [task.is_set for task in aws.tasks] == [True]
    assert pinned_qubits(aws) == {frozenset({0, 1})}


@pytest.mark.parametrize("pin", ["verbatim", "disable_qubit_rewiring"])
@pytest.mark.parametrize("wires", [[3, 1], range(4)])
def test_qubits_that_are_numbered_from_one(aws, pin, wires):
    def gate():
        (plugin.PRx(1.0, 0.4, 3) if pin == "verbatim" else qml.RX(1.0, 3))

    aws.native_gates, aws.qubits = ["prx"], (1, 2, 3)
    sampler = ps.DeviceSampler(gate, aws.device(wires, **{pin: True}), wires=[1, 3])
    assert_samples(sampler, density(gate, [1, 3]))
    assert pinned_qubits(aws) == {frozenset({1, 3})}


def test_a_pinned_qubit_that_does_not_exist_is_explained(aws):
    aws.native_gates, aws.qubits = ["prx"], (1, 2, 3)
    with pytest.raises(ps.SparseError, match=r"has the qubits \[1, 2, 3\]"):
        learn(aws.device(2, disable_qubit_rewiring=True), (10,))


def test_a_lost_reply_makes_no_second_task(aws, tmp_path):
    aws.lost_replies = 1
    assert lengths(learn(aws.device(2), (10,))) == [10]
    aws.lost_replies = 99
    with pytest.raises(ps.SparseError, match="could not be submitted"):
        learn(aws.device(2), (20, 30), journal=tmp_path / "run")
    aws.lost_replies = 0
    assert lengths(learn(aws.device(2), (20, 30), journal=tmp_path / "run")) == [20, 30]
    assert [task.shots for task in aws.tasks] == [10, 20, 30]


def test_version_2_of_the_pending_tasks_file_is_read(aws, tmp_path):
    for name in ("run", "run.tasks"):
        shutil.copy(Path(__file__).parents[2] / "samples" / "pending_v2" / name, tmp_path)
    [token] = re.findall(r'"([0-9a-f-]{36})": \{"id": null', (tmp_path / "run.tasks").read_text())
    assert lengths(learn(aws.device(2), (20, 30), journal=tmp_path / "run")) == [20, 30]
    assert aws.tokens[token].shots == 20


def test_debiasing_is_planned_for_and_not_certified(aws):
    aws.native_gates, aws.debiasing_minimum, aws.program_sets = ["gpi2"], 2600, SETS
    device = aws.device(2, IONQ, device_parameters={"errorMitigation": Debias()})
    with pytest.warns(UserWarning, match="debiasing"):
        assert_unbounded(ps.learn(bell, device, **QUICK), "debiasing")
    assert min(task.shots for task in aws.tasks) == 2600
    assert all("Debias" in task.request["deviceParameters"] for task in aws.tasks)


def test_ionqs_gate_shots_are_planned_for(aws):
    def deep():
        for _ in range(400):
            qml.X(0)

    assert len(ask(ps.DeviceSampler(deep, aws.device(1, IONQ)), "Y", 4990)) == 4990
    assert max(403 * task.shots for task in aws.tasks) <= 10**6
    aws.shots_range = (2500, 5000)
    with pytest.raises(ps.SparseError, match="gate-shots"):
        ps.DeviceSampler(deep, aws.device(1, IONQ))


def test_a_reservation_has_its_own_shot_range(aws):
    aws.shots_range, aws.reservation_range = (100, 200), (5, 1000)
    learn(aws.device(2, reservation_arn="arn:reservation"), (7, 900))
    assert [task.shots for task in aws.tasks] == [7, 900]


def test_a_schema_without_the_newer_limits(aws):
    aws.program_sets = SETS
    device = aws.device(2)
    properties = device._device.properties
    for action in properties.action.values():
        vars(action).pop("minimumTotalShots", None)
    del vars(properties.service)["reservationShotsRange"]
    assert lengths(learn(device, (10, 10))) == [10, 10]


def test_a_plugin_without_a_private_name_is_explained(aws):
    device = aws.device(2)
    del device._s3_folder
    with pytest.raises(ps.SparseError, match="Braket plugin lacks _s3_folder"):
        learn(device, (10,))


def test_probabilities_that_are_not_counts_void_a_run_even_if_it_is_resumed(aws, tmp_path):
    options = QUICK | {"journal": tmp_path / "run"}
    aws.shots_range, aws.fates = (333, 333), {1: "REFUSED"}
    aws.probabilities_only, aws.decimals = True, 1
    with pytest.warns(UserWarning, match="not counts"), pytest.raises(ps.SparseError):
        ps.learn(bell, aws.device(2), **options)
    aws.probabilities_only, aws.fates = False, {}
    with pytest.warns(UserWarning, match="not counts"):
        assert_unbounded(ps.learn(bell, aws.device(2), **options), "not counts")
    assert_unbounded(ps.learn(bell, **options), "not counts")


def test_the_price_includes_retries_and_stays_within_its_cap(aws):
    aws.shots_range, aws.fates = (100, 2000), {0: "FAILED"}
    prices = ps.Prices(per_shot=0.001, per_task=0.3)
    options = QUICK | {"epsilon": 0.01, "max_shots": 10**6}
    result = ps.learn(bell, aws.device(2), prices=prices, max_price=8, **options)
    assert result.tasks == len(aws.tasks) == result.cost.circuits + 1
    assert result.price == pytest.approx(0.3 * len(aws.tasks) + 0.001 * aws.billed_shots)
    assert result.price <= 8
