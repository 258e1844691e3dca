"""`verify_records` up to single-qubit gates, and what the result then offers."""

import json
from functools import reduce
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from matplotlib import pyplot
from scipy.linalg import expm

import pl_sparse as ps
from pl_sparse.certificate.holdout.split import split
from pl_sparse.learners.from_records import turns
from pl_sparse.readers.records import parse_records

from ... import dense

Z = [0, 0, 1]
GHZ = {"0000": 0.8, "1111": 0.6j}
W = {"100": 3, "010": 2j, "001": -2}
WIRES = ["b", 7, "$a<"]


def equator(angle):
    return [np.cos(angle), np.sin(angle), 0]


def matrix_of(target):
    return dense.embedded(dense.bits(*target), dense.projector(list(target.values())))


def turned(rho, angles):
    """`angles` are (n, 3), about X, Y and Z."""
    gates = reduce(np.kron, expm(-0.5j * np.tensordot(angles, dense.PAULIS, 1)))
    return gates @ rho @ gates.conj().T


def faded(rho, visibility):
    return rho * np.where(np.eye(len(rho)), 1, visibility)


def measured(rho, settings, shots, seed=0, rates=None):
    rng, shape = np.random.default_rng(seed), (len(rho).bit_length() - 1, 3)
    every = [np.broadcast_to(np.array(axes, float), shape) for axes in settings]
    return [(axes, dense.sample(rho, axes, shots, rng, rates)) for axes in every]


def fidelity_reached(result, target, rho):
    """After checking both intervals, and that the correction leads back to the target."""
    used, named = result.target.to_dense(), matrix_of(target)
    gates = reduce(np.kron, result.correction.unitaries)
    assert np.allclose(gates @ used @ gates.conj().T, named)
    assert result.uncorrected.low <= np.vdot(named, rho).real <= result.uncorrected.high
    assert result.fidelity.low <= np.vdot(used, rho).real <= result.fidelity.high
    return np.vdot(used, rho).real


OSCILLATION = [*(equator(j * np.pi / 5) for j in range(10)), Z]
TOMOGRAPHY = list(product(np.eye(3), repeat=3))


@pytest.fixture(scope="module")
def rotated():
    angles = np.random.default_rng(1).normal(0, 0.4, (3, 3))
    rho = turned(faded(matrix_of(W), 0.9), angles)
    records = measured(rho, TOMOGRAPHY, 1000)
    return rho, ps.verify_records(records, target=W, up_to="rotations", wires=WIRES, delta=0.001)


@pytest.mark.parametrize("rates", [None, np.array([[0.01, 0.05], [0.03, 0], [0, 0], [0.02, 0.02]])])
def test_a_parity_oscillation_with_an_offset_gives_its_amplitude(rates):
    best = faded(matrix_of(GHZ), 0.7)
    rho = turned(best, np.outer([0.9, 0.2, 0.7, 0.4], Z))
    records = measured(rho, OSCILLATION, 3000, rates=rates)
    result = ps.verify_records(records, target=GHZ, up_to="phases", readout=rates, delta=0.001)
    ceiling = np.vdot(matrix_of(GHZ), best).real
    assert fidelity_reached(result, GHZ, rho) > ceiling - 0.005 and result.entangled
    assert result.phase_loss == pytest.approx(ceiling - np.vdot(matrix_of(GHZ), rho).real, abs=0.03)
    assert result.cost.shots == 33_000 and result.delta == 0.001


def test_one_quadrature_shows_a_sign_and_says_what_it_cannot_show():
    target = {"0000": 1, "1111": 1}
    settings = [*(equator(j * np.pi / 4) for j in range(4)), Z]
    for phase, is_turned in ((np.pi, True), (1.0, False)):
        rho = turned(faded(matrix_of(target), 0.8), np.outer([phase, 0, 0, 0], Z))
        records = measured(rho, settings, 2000)
        result = ps.verify_records(records, target=target, up_to="phases", delta=0.001)
        assert (fidelity_reached(result, target, rho) > 0.899) == is_turned
        assert result.phase_loss is None and "cannot tell" in result.reason


def test_tomography_shows_rotations(rotated):
    rho, result = rotated
    ceiling = np.vdot(matrix_of(W), faded(matrix_of(W), 0.9)).real
    assert fidelity_reached(result, W, rho) > ceiling - 0.012 > result.uncorrected.high


def test_random_axes_show_phases():
    rng = np.random.default_rng(2)
    axes = rng.normal(size=(30, 3, 3))
    rho = turned(matrix_of(W), np.outer([1.0, -1.5, 0.2], Z))
    records = measured(rho, axes / np.linalg.norm(axes, axis=2, keepdims=True), 500)
    result = ps.verify_records(records, target=W, up_to="phases", delta=0.001)
    assert fidelity_reached(result, W, rho) > 0.99


def test_settings_that_cannot_verify_a_tilt_still_give_the_phase():
    target = {"0" * 12: 1, "1" * 12: 1}
    state = ps.SparseState(None, list(target), dense.projector([1, np.exp(2j)]))
    device = qml.device("sparse.qubit", wires=12, seed=0)
    sampler = ps.DeviceSampler(lambda: ps.SparseStatePrep(state, range(12)), device)
    settings = [*(equator(j * np.pi / 13) for j in range(13)), Z]
    requests = [ps.MeasurementRequest([axis] * 12, 400) for axis in settings]
    records = [(r.axes, bits) for r, bits in zip(requests, sampler(requests), strict=True)]
    result = ps.verify_records(records, target=target, up_to="rotations")
    assert state.fidelity(result.target) > 0.99 and "No tilt was verified" in result.reason


def test_a_turn_that_suits_only_the_shots_that_found_it_is_not_reported(monkeypatch):
    target, settings = {"00": 1, "11": 1}, [*(equator(j * np.pi / 3) for j in range(3)), Z]
    records = measured(faded(matrix_of(target), 0.1), settings, 2000)
    lucky = parse_records(measured(turned(matrix_of(target), np.array([Z, Z])), settings, 500))
    monkeypatch.setattr(turns, "split", lambda *given: split(*given)._replace(training=lucky))
    result = ps.verify_records(records, target=target, up_to="phases")
    assert result.fidelity.high < 0.6 and "the target is as named" in result.reason


def test_records_that_drift_get_no_bound_for_either_target():
    records = measured(matrix_of(W), TOMOGRAPHY[::2], 2000)
    records += measured(matrix_of({"111": 1}), TOMOGRAPHY[1::2], 2000)
    result = ps.verify_records(records, target=W, up_to="phases")
    assert result.fidelity[::2] == result.uncorrected[::2] == (0, 1) and result.delta == 0.05


@pytest.mark.parametrize("up_to", ["phase", True, ["phases"]])
def test_a_bad_option_is_explained(up_to):
    with pytest.raises(ps.SparseError, match='"phases", "rotations" or None'):
        ps.verify_records({"ZZ": {"00": 1}}, target={"00": 1}, up_to=up_to)


def test_without_the_option_there_is_no_correction_but_a_diagnosis():
    rho = turned(matrix_of(GHZ), np.outer([0.3] * 4, Z))
    result = ps.verify_records(measured(rho, OSCILLATION, 1000), target=GHZ)
    assert result.correction is None and result.uncorrected == result.fidelity
    assert result.phase_loss == pytest.approx(0.96**2 * np.sin(0.6) ** 2, abs=0.03)
    assert 'up_to="phases"' in str(result)


def test_the_correction_queues_its_own_unitaries_on_the_right_wires(rotated):
    correction = rotated[1].correction
    made = qml.matrix(correction, wire_order=WIRES)()
    assert abs(np.vdot(made, reduce(np.kron, correction.unitaries))) == pytest.approx(8)


def test_a_corrected_result_is_saved_printed_and_drawn(rotated, tmp_path):
    result, path = rotated[1], tmp_path / "result.json"
    result.save(path)
    loaded = ps.load(path)
    assert str(loaded) == str(result) and "up to rotations" in str(result)
    assert np.array_equal(loaded.correction.unitaries, result.correction.unitaries)
    assert (loaded.uncorrected, loaded.phase_loss) == (result.uncorrected, result.phase_loss)

    *_, panel = ps.plot(loaded)
    panel.figure.canvas.draw()
    tilts = np.arccos(result.target.basis.axes[:, 2])
    assert np.allclose([bar.get_height() for bar in panel.containers[1]], tilts)
    pyplot.close(panel.figure)

    document = json.loads(path.read_text())
    document["correction"]["real"][0][0][0] = 5
    path.write_text(json.dumps(document))
    with pytest.raises(ps.SparseError, match="damaged"):
        ps.load(path)
