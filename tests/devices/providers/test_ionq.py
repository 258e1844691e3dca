"""ionq.qpu and ionq.simulator, with the real plugin, against a stand-in for the service."""

import shutil
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from ..examples import (
    QUICK,
    WIRES,
    Spy,
    ask,
    assert_samples,
    assert_unbounded,
    bell,
    density,
    learn,
    lengths,
    lopsided,
    scripted,
    strict,
    trace_norm,
)


@pytest.mark.parametrize("name", ["ionq.qpu", "ionq.simulator"])
def test_samples_follow_the_born_rule(ionq, name):
    sampler = ps.DeviceSampler(lopsided, ionq.device(WIRES, name), wires=WIRES[::-1])
    assert_samples(sampler, density(lopsided, WIRES[::-1]), shots=(900, 900, 700))
    assert [job["shots"] for job in ionq.jobs] == [700, 900]


def test_the_native_gate_set_gets_native_rotations(ionq):
    from pennylane_ionq.ops import GPI2

    sampler = ps.DeviceSampler(GPI2(0.1, 0), ionq.device(1, gateset="native"))
    ket = np.array([1, -1j * np.exp(0.2j * np.pi)]) / 2**0.5
    assert_samples(sampler, np.outer(ket, ket.conj()))


def test_a_circuit_is_never_empty(ionq):
    assert not ask(ps.DeviceSampler(lambda: None, ionq.device(2)), "ZZ", 5).any()


def test_the_cap_is_warned_of_before_the_first_job_and_not_on_a_replay(ionq, tmp_path):
    options = {"method": "known_basis", "epsilon": 0.5, "journal": tmp_path / "run"}
    with strict(), pytest.raises(UserWarning, match="up to 10,000,000 shots.*max_shots"):
        ps.learn(bell, ionq.device(2), **options)
    assert not ionq.jobs
    with pytest.warns(UserWarning, match="max_shots") as caught:
        assert ps.learn(bell, ionq.device(2), **options).certified
    assert [warning.filename for warning in caught] == [__file__]
    with strict():
        assert ps.learn(bell, ionq.device(2), **options).certified


def test_a_rehearsal_never_spends_and_counts_the_jobs(ionq):
    options = {"method": scripted, "rounds": [(10, 10, 20)]}
    with pytest.warns(UserWarning, match="never spends"):
        assert ps.rehearse(bell, simulator=ionq.device(2), **options).shots == 40
    assert ps.rehearse(bell, ionq.device(2), **options).tasks == 2
    assert not ionq.jobs


def test_a_journal_belongs_to_its_machine(ionq, tmp_path):
    learn(Spy(), (10,), journal=tmp_path / "simulated")
    learn(ionq.device(2), (10,), journal=tmp_path / "real")
    for path, device in [
        ("simulated", ionq.device(2)),
        ("simulated", ionq.device(2, "ionq.simulator")),
        ("real", ionq.device(2, backend="forte-1")),
        ("real", Spy()),
    ]:
        with pytest.raises(ps.SparseError, match="device.hardware"):
            learn(device, (10,), journal=tmp_path / path)
    assert len(ionq.jobs) == 1


def test_a_version_1_journal_names_no_machine_and_resumes_with_a_warning(ionq, tmp_path):
    path = shutil.copy(Path(__file__).parents[2] / "samples" / "journals_v1" / "ionq", tmp_path)
    with pytest.warns(UserWarning, match="does not say whether"):
        replies = ps.learn(bell, ionq.device(2), method=scripted, max_shots=90, journal=path)
    assert (lengths(replies), ionq.shots) == ([20, 30, 40], 40)


def test_a_failed_job_loses_no_other(ionq, tmp_path):
    ionq.fates = {1: "failed"}
    with pytest.raises(Exception, match="Job failed"):
        learn(ionq.device(2), (10, 20, 30), journal=tmp_path / "run")
    assert [len(bits) for _, bits in ps.read_journal(tmp_path / "run")] == [10, 30]
    assert lengths(learn(ionq.device(2), (10, 20, 30), journal=tmp_path / "run")) == [10, 20, 30]
    assert [job["shots"] for job in ionq.jobs] == [10, 20, 30, 20]


def test_a_job_in_the_queue_is_taken_up_after_ctrl_c(ionq, tmp_path):
    ionq.fates = {1: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        learn(ionq.device(2), (10, 20), journal=tmp_path / "run")
    ionq.fates.clear()
    assert lengths(learn(ionq.device(2), (10, 20), journal=tmp_path / "run")) == [10, 20]
    assert ionq.shots == 30


def test_the_search_for_a_token_stops_at_older_jobs_and_keeps_the_users_metadata(ionq):
    ionq.mishaps, ionq.older_jobs = {0: "dropped"}, 100
    device = ionq.device(2, metadata={"lab": "north"})
    with pytest.raises(OSError, match="no route"):
        learn(device, (10,))
    assert ionq.pages_read == 2
    learn(device, (10,))
    assert ionq.jobs[0]["metadata"]["lab"] == "north"
    assert device.target_device.metadata == {"lab": "north"}


def flipped(n, *, settings=("ZZ", "XZ", "ZX", "XX")):
    return (yield [ps.MeasurementRequest(axes, 60) for axes in settings])


@pytest.mark.parametrize("names_children", [True, False])
def test_the_finished_circuits_of_a_failed_job_are_kept(ionq, tmp_path, names_children):
    ionq.fates, ionq.names_children = {0: {1, 3}}, names_children
    options = {"method": flipped, "max_shots": 240, "journal": tmp_path / "run"}
    circuit = qml.BasisState(np.array([1, 0]), [0, 1])
    with pytest.raises(Exception, match="Job failed"):
        ps.learn(circuit, ionq.device(2), **options)
    assert len(ps.read_journal(tmp_path / "run")) == 2
    replies = ps.learn(circuit, ionq.device(2), **options)
    assert [len(job["input"]["circuits"]) for job in ionq.jobs] == [4, 2]
    is_constant = [(rows == rows[0]).all(axis=0).tolist() for rows in replies]
    assert is_constant == [[True, True], [False, True], [True, False], [False, False]]


@pytest.mark.parametrize(("limit", "value"), [("gates", 40), ("bytes", 3000)])
@pytest.mark.parametrize("axes", ["YYY", "XYZ", [[0.6, -0.48, -0.64]] * 3])
def test_jobs_stay_within_the_limits_on_gates_and_bytes(ionq, monkeypatch, limit, value, axes):
    setattr(ionq, f"max_{limit}", value + 400 * (limit == "bytes"))
    monkeypatch.setattr(f"pl_sparse.devices.providers.ionq._MAX_{limit.upper()}", value)
    sampler = ps.DeviceSampler(lopsided, ionq.device(WIRES))
    assert lengths(sampler([ps.MeasurementRequest(axes, 5)] * 12)) == [5] * 12
    assert 1 < len(ionq.jobs) < 12


def test_jobs_stay_within_the_limits_on_circuits_and_shots(ionq):
    meter = ps.DeviceSampler(bell, ionq.device(2))._meter
    assert [len(job) for job in meter.plan([1] * 5001)] == [5000, 1]
    assert [[piece.shots for piece in job] for job in meter.plan([1_500_000])] == [[750_000]] * 2


def test_a_circuit_that_no_job_can_hold_is_refused(ionq, monkeypatch):
    monkeypatch.setattr("pl_sparse.devices.providers.ionq._MAX_BYTES", 100)
    with pytest.raises(ps.SparseError, match="10 MB"):
        learn(ionq.device(2), (10,))


def test_each_circuit_costs_at_least_the_fee(ionq):
    prices = ps.Prices(per_shot=0.01, per_task=2)
    options = {"method": scripted, "rounds": [(10, 10, 10, 500)], "prices": prices}
    assert ps.rehearse(bell, ionq.device(2), **options).price == pytest.approx(3 * 2 + 5)


def test_debiasing_is_turned_off_and_the_bill_is_stated(ionq):
    result = ps.learn(bell, ionq.device(2), prices=ps.Prices(per_shot=0.01, per_task=2), **QUICK)
    assert trace_norm(result.state.to_dense() - density(bell, [0, 1])) <= result.error_bound <= 0.5
    assert all(job["settings"]["error_mitigation"] == {"debiasing": False} for job in ionq.jobs)
    assert (result.tasks, result.cost.shots) == (len(ionq.jobs), ionq.shots)
    sizes = [job["shots"] for job in ionq.jobs for _ in job["input"].get("circuits", [0])]
    assert result.price == pytest.approx(sum(max(2, 0.01 * shots) for shots in sizes))


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        ({"sharpen": True}, {}, "sharpening"),
        ({"error_mitigation": {"debiasing": True}}, {}, "debiasing"),
        ({"name": "ionq.simulator", "noise_model": "aria-1", "noise_seed": 1}, {}, "noise_seed"),
        ({}, {"readout": "calibrate"}, "one layout"),
    ],
)
def test_what_cannot_be_certified_is_not(ionq, tmp_path, settings, options, cause):
    options = {**QUICK, **options, "journal": tmp_path / "run"}
    with pytest.warns(UserWarning, match=f"no certificate.*{cause}"):
        result = ps.learn(bell, ionq.device(2, **settings), **options)
    assert_unbounded(result, cause)
    assert qml.math.fidelity(result.state.to_dense(), density(bell, [0, 1])) > 0.9
    assert_unbounded(ps.learn(bell, **options), cause)


def test_no_door_certifies_dependent_shots(ionq):
    device, options = ionq.device(2, sharpen=True), {"epsilon": 0.5, "max_shots": 30_000, "seed": 1}
    with pytest.warns(UserWarning, match="no certificate"):
        assert ps.check_sparsity(bell, device, sparsity=4, **options).verdict == "inconclusive"
        assert ps.estimate_entries(bell, device, entries=[("00", "11")], **options).error_bound >= 2
        sampler = ps.DeviceSampler(bell, device)
        assert_unbounded(ps.run(ps.learners.known_basis(2, **options), sampler), "sharpening")


def test_the_counts_of_a_noisy_simulation_are_not_drawn_again(ionq):
    device = ionq.device(1, "ionq.simulator", noise_model="aria-1")
    sampler = ps.DeviceSampler(qml.H(0), device)
    ones = [ask(sampler, "Z", 1000).sum() for _ in range(3)]
    assert ones == [round(1000 * histogram["1"]) for [histogram] in ionq.results]
