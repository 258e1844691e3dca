"""A folder in the place of a device, with Qiskit as the machine."""

import json
from pathlib import Path

import pytest

import pl_sparse as ps

from ..examples import WIRES, lengths, lopsided, scripted, strict

qasm2 = pytest.importorskip("qiskit.qasm2")


def answer(path):
    from qiskit.quantum_info import Statevector

    counts, entries = {}, json.loads((path / "manifest.json").read_text())["circuits"]
    for entry in entries:
        circuit = qasm2.load(path / f"{entry['name']}.qasm")
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        state.seed(list(entry["name"].encode()))
        counts[entry["name"]] = {k: int(v) for k, v in state.sample_counts(entry["shots"]).items()}
    (path / "counts.json").write_text(json.dumps(counts))
    return entries


def call(door, path, circuit=lopsided, **options):
    try:
        return door(circuit, ps.Folder(path, bit_order="qiskit"), wires=WIRES, **options)
    except ps.Pending as pending:
        return pending.path


def test_a_calibrated_verification_is_split_and_billed_once(tmp_path):
    prices, entries = ps.Prices(per_shot=0.5, per_task=3), []
    options = {"precision": 0.1, "delta": 1e-6, "readout": "calibrate", "prices": prices}
    options |= {"max_shots_per_circuit": 1000, "max_circuits_per_job": 1}
    with strict():
        while isinstance(result := call(ps.verify, tmp_path, **options), Path):
            assert call(ps.verify, tmp_path, **options) == result
            entries += answer(result)
    assert result.fidelity.low > 0.8 and result.wires == tuple(WIRES)
    assert max(entry["shots"] for entry in entries) <= 1000
    assert result.cost.shots == sum(entry["shots"] for entry in entries)
    assert result.tasks == result.cost.circuits == len(entries)
    assert result.price == 3 * len(entries) + result.cost.shots / 2
    calibration = next(entry["name"] for entry in entries if entry.get("calibration"))
    assert "cx" not in next(tmp_path.rglob(f"{calibration}.qasm")).read_text()


def test_a_folder_may_move_but_its_circuit_and_limits_may_not(tmp_path):
    call(ps.learn, tmp_path / "here", method=scripted)
    path = (tmp_path / "here").rename(tmp_path / "there")
    with pytest.raises(ps.SparseError, match="a different circuit"):
        call(ps.learn, path, lambda: lopsided(0.2), method=scripted)
    with pytest.raises(ps.SparseError, match="same limits on shots"):
        call(ps.learn, path, method=scripted, max_shots_per_circuit=10)
    next(path.glob("round01/round01_0001_*.qasm")).unlink()
    while isinstance(result := call(ps.learn, path, method=scripted, wait=False), Path):
        answer(result)
    assert lengths(result) == [20, 30, 40]


def test_a_later_part_of_a_request_waits_for_the_earlier_one(tmp_path):
    options = {"method": scripted, "rounds": [[40]], "max_shots_per_circuit": 20}
    path = call(ps.learn, tmp_path, **options)
    first, second = json.loads((path / "manifest.json").read_text())["circuits"]
    counts = {second["name"]: {"011": 20}}
    for _ in range(2):
        (path / "counts.json").write_text(json.dumps(counts))
        result = call(ps.learn, tmp_path, **options)
        counts[first["name"]] = {"000": 20}
    assert result[0].sum(0).tolist() == [20, 20, 0]


def test_a_round_past_max_price_is_not_written(tmp_path):
    with pytest.raises(ps.SparseError, match="max_price=10"):
        call(ps.learn, tmp_path, method=scripted, prices=ps.Prices(per_shot=1), max_price=10)
    assert not (tmp_path / "round01").exists()


def test_a_device_sampler_takes_a_folder_and_a_rehearsal_leaves_it_alone(tmp_path):
    assert call(ps.rehearse, tmp_path / "run", method=scripted).shots == 90
    assert not (tmp_path / "run").exists()
    sampler = ps.DeviceSampler(lopsided, ps.Folder(tmp_path, bit_order="qiskit"), wires=WIRES)
    with pytest.raises(ps.Pending) as caught:
        ps.run(scripted(3), sampler)
    assert len(answer(caught.value.path)) == 2
    with pytest.raises(ps.SparseError, match="Pass it to ps.run"):
        sampler([ps.MeasurementRequest("ZZZ", 1)])
