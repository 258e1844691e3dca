"""Lost replies, failed jobs and lost jobs: what is sent again, and what counts against the caps."""

import json
import os
import shutil
from pathlib import Path

import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import QUICK, Spy, bell, learn, lengths, scripted, strict
from .test_other_devices import Legacy

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(params=["ionq", "ibm"])
def service(request):
    return request.getfixturevalue(request.param)


def exactly(service, path, shots=(10, 10, 20)):
    """A run whose cap leaves no room to send anything twice."""
    options = {"method": scripted, "rounds": [shots], "max_shots": sum(shots), "journal": path}
    return lengths(ps.learn(bell, service.device(2), **options))


def test_a_job_whose_reply_is_lost_is_found_by_its_token(service):
    service.mishaps = {0: "lost"}
    assert exactly(service, None) == [10, 10, 20]
    assert service.shots == 40


@pytest.mark.parametrize("mishap", ["lost", KeyboardInterrupt(), "dropped", "refused"], ids=repr)
def test_a_resumed_run_sends_only_what_never_arrived(service, tmp_path, mishap):
    service.mishaps, service.can_list = {0: mishap}, False
    with pytest.raises(BaseException, match="replies so far are kept"):
        exactly(service, tmp_path / "run")
    assert (tmp_path / "run.tasks").exists() == (mishap != "refused")
    if mishap != "refused":
        with pytest.raises(Exception, match="could not be looked up"):
            exactly(service, tmp_path / "run")
    assert service.posts == 1
    service.can_list = True
    with strict():
        assert exactly(service, tmp_path / "run") == [10, 10, 20]
    assert service.shots == 40
    assert not (tmp_path / "run.tasks").exists()


def test_a_journal_that_cannot_take_a_bill_stops_the_run_and_keeps_the_job(
    service, tmp_path, monkeypatch
):
    path, fsync = tmp_path / "run", os.fsync

    def fail_at_the_first_bill(descriptor):
        if b'"bill"' in path.read_bytes():
            monkeypatch.setattr(os, "fsync", fsync)
            raise OSError("The disk is full.")

    monkeypatch.setattr(os, "fsync", fail_at_the_first_bill)
    with pytest.raises(ps.SparseError, match="cannot be written"):
        exactly(service, path)
    with strict():
        assert exactly(service, path) == [10, 10, 20]
    assert service.shots == 40


def test_the_shots_of_a_failed_job_are_billed_once(service, tmp_path):
    service.fates = {0: "failed"}
    with pytest.raises(Exception, match="failed"):
        exactly(service, tmp_path / "run")
    with strict():
        assert exactly(service, tmp_path / "run") == [10, 10, 20]
    assert len(service.jobs) == 3


def test_a_failed_job_that_ibm_bills_counts_as_spent(ibm, tmp_path):
    ibm.fates, ibm.seconds_billed = {0: "failed"}, 3
    with pytest.raises(Exception, match="fridge"):
        exactly(ibm, tmp_path / "run")
    with pytest.raises(ps.SparseError, match="20 shots were sent earlier.*max_shots=40"):
        exactly(ibm, tmp_path / "run")
    assert len(ibm.jobs) == 2


def test_version_3_of_the_pending_tasks_file_is_read(ionq, tmp_path):
    """In the sample, a job of 10 shots has failed, and the reply to one of 20 was lost."""
    ionq.fates, ionq.mishaps, ionq.can_list = {0: "failed"}, {1: "lost"}, False
    with pytest.raises(Exception, match="failed"):
        exactly(ionq, tmp_path / "other", (10, 20))
    for name in ("run", "run.tasks"):
        shutil.copy(Path(__file__).parents[2] / "samples" / "pending_v3" / name, tmp_path)
    [token] = json.loads((tmp_path / "run.tasks").read_text())["tasks"]
    ionq.jobs[1]["metadata"], ionq.can_list = {"pl_sparse_token": token}, True
    assert exactly(ionq, tmp_path / "run", (10, 20)) == [10, 20]
    assert [job["shots"] for job in ionq.jobs] == [10, 20, 10]


def test_retry_fees_of_an_earlier_process_count_against_max_price(aws, tmp_path):
    aws.shots_range, aws.fates = (100, 2000), dict.fromkeys(range(5), "FAILED")
    options = QUICK | {"epsilon": 0.01, "max_shots": 10**6, "journal": tmp_path / "run"}
    options |= {"prices": ps.Prices(per_shot=0.001, per_task=0.3), "max_price": 8}
    with pytest.raises(ps.SparseError, match="fridge"):
        ps.learn(bell, aws.device(2, max_retries=4, max_parallel=1), **options)
    result = ps.learn(bell, aws.device(2), **options)
    assert result.price == pytest.approx(0.3 * len(aws.tasks) + 0.001 * aws.billed_shots)
    assert 6 < result.price <= 8 + 1e-6


class Forgetful(Legacy):
    """Runs its job number `lose`, and loses the result."""

    def __init__(self, lose=None, first=0):
        super().__init__()
        self.lose, self.sent, self.jobs = lose, [], first

    def generate_samples(self):
        self.sent.append(self.shots)
        if len(self.sent) - 1 == self.lose:
            raise ConnectionError("The provider is down.")
        return super().generate_samples()


@pytest.mark.parametrize(
    "cap",
    [{"max_shots": 3000}, {"prices": ps.Prices(per_shot=0.01, per_task=1), "max_price": 40}],
    ids=["shots", "price"],
)
@pytest.mark.parametrize(
    ("door", "options"),
    [(ps.verify, {"precision": 0.001}), (ps.learn, {"method": "known_basis", "epsilon": 0.01})],
)
def test_lost_jobs_count_against_the_caps_in_every_later_process(tmp_path, door, options, cap):
    options = {**options, **cap, "seed": 1, "journal": tmp_path / "run"}
    devices = [Forgetful(1), Forgetful(1, first=100), Forgetful(first=200)]
    with pytest.warns(UserWarning, match="sent earlier and never came back"):
        for device in devices[:2]:
            with pytest.raises(ConnectionError):
                door(bell, device, **options)
        result = door(bell, devices[2], **options)
    sent = [shots for device in devices for shots in device.sent]
    if "max_shots" in cap:
        assert 2000 < sum(sent) == result.cost.shots <= 3000
    else:
        assert 30 < result.price == pytest.approx(len(sent) + 0.01 * sum(sent))
        assert result.price <= 40 + 1e-6
    assert result.fidelity.high > 0.99


def test_a_users_learner_is_stopped_until_its_cap_covers_the_lost_job(tmp_path):
    options = {"method": scripted, "rounds": [(10, 20), (30,)], "journal": tmp_path / "run"}
    with pytest.raises(ConnectionError):
        ps.learn(bell, Forgetful(1), max_shots=60, **options)
    device = Forgetful(first=9)
    with pytest.warns(UserWarning, match="20 shots"), pytest.raises(ps.SparseError, match="=60"):
        ps.learn(bell, device, max_shots=60, **options)
    assert lengths(ps.learn(bell, device, max_shots=80, **options)) == [10, 20, 30]
    assert device.sent == [20, 30]


@pytest.mark.parametrize("is_new", [True, False])
def test_a_sampler_counts_what_its_journal_was_billed_exactly_once(tmp_path, is_new):
    def make(device):
        return ps.DeviceSampler(bell, device, prices=ps.Prices(per_shot=1), max_price=129)

    sampler, rounds = make(Forgetful(1)), [(10, 20), (70,), (10,)]
    with pytest.raises(ConnectionError):
        ps.run(scripted(2, rounds=rounds), sampler, journal=tmp_path / "run")
    sampler = make(Forgetful(first=9)) if is_new else sampler
    with pytest.warns(UserWarning), pytest.raises(ps.SparseError, match="120.00 is spent"):
        ps.run(scripted(2, rounds=rounds), sampler, journal=tmp_path / "run")


def test_an_interrupted_simulation_costs_nothing(tmp_path):
    options = {"journal": tmp_path / "run", "prices": ps.Prices(per_shot=1, per_task=1)}
    with pytest.raises(ConnectionError):
        learn(Spy(fail_at=0), (10, 20), max_price=31, **options)
    with strict():
        assert lengths(learn(Spy(), (10, 20), max_price=31, **options)) == [10, 20]


def test_a_job_that_is_interrupted_while_it_is_compiled_costs_nothing(tmp_path):
    interruptions = [KeyboardInterrupt()]

    @qml.transform
    def slow(tape):
        if tape.shots.total_shots == 20 and interruptions:
            raise interruptions.pop()
        return [tape], lambda results: results[0]

    device = Forgetful()
    circuit = slow(qml.QNode(lambda: bell() or qml.sample(), device))
    options = {"method": scripted, "rounds": [(10, 20)], "journal": tmp_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        ps.learn(circuit, max_shots=30, **options)
    assert lengths(ps.learn(circuit, max_shots=30, **options)) == [10, 20]
    assert device.sent == [10, 20]
