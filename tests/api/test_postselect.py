"""Flags, `at_least` and `max_rounds` on devices and on records."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

from .. import dense
from ..learners.verification.test_rounds import FLAGS, GHZ, NOISY, fidelity, flagged, holds

WIRES = ["a", "flag", 0, "b"]
BASES = ["ZZZ", "XXY", "XYX", "YXX", "YYY"]


def heralded():
    """With chance 0.64 the flag reads 1, and leaves a lopsided GHZ state on the other wires."""
    qml.RY(2 * np.arcsin(0.8), "flag")
    qml.CRY(1.2, ["flag", "b"])
    qml.CNOT(["b", "a"])
    qml.CNOT(["b", 0])
    qml.S(0)


def device():
    return qml.device("lightning.qubit", wires=WIRES, seed=1)


def records(rho, flags="ZZ", shots=2000):
    rng = np.random.default_rng(0)
    bases = [f"{x}{flags[0]}{y}{z}{flags[1]}" for x, y, z in BASES]
    axes = [ps.MeasurementRequest(basis, 1).axes for basis in bases]
    return [(each, dense.sample(rho, each, shots, rng)) for each in axes]


def test_the_default_target_is_conditional_on_labelled_flags(tmp_path):
    options = {"postselect": {"flag": 1}, "precision": 0.05, "delta": 1e-3}
    result = ps.verify(heralded, device(), journal=tmp_path / "run", **options)
    assert result.wires == ("a", 0, "b") and result.fidelity.low > 0.9
    assert holds(result.acceptance, 0.64)
    assert np.allclose(result.target.to_dense(), dense.ghz(3, (np.cos(0.6), 1j * np.sin(0.6))))
    replayed = ps.verify(heralded, wires=WIRES, journal=tmp_path / "run", **options)
    assert str(replayed) == str(result)


def test_flags_are_measured_even_if_wires_leaves_them_out():
    options = {"postselect": {"flag": 0}, "at_least": 0.5, "delta": 1e-3}
    result = ps.verify(heralded, device(), wires=["b", "a"], target={"00": 1}, **options)
    assert result.wires == ("b", "a") and result.passed and holds(result.acceptance, 0.36)


def test_flags_that_cannot_work_are_refused_before_any_shot():
    with qml.Tracker(dev := device()) as tracker:
        with pytest.raises(ps.SparseError, match=r"postselect names \['c'\]"):
            ps.verify(heralded, dev, postselect={"c": 0})
        with pytest.raises(ps.SparseError, match="never succeeds"):
            ps.verify(heralded, dev, postselect={"flag": 0, "b": 1})
    assert not tracker.totals


def test_a_rehearsal_gives_the_range_of_the_bill():
    def circuit(flip):
        qml.Hadamard(0)
        qml.CNOT([0, 1])
        qml.RZ(flip, 0)

    options = {"target": {"00": 1, "11": 1}, "at_least": 0.5, "precision": 0.04, "seed": 1}
    options |= {"prices": ps.Prices(per_shot=0.01, per_task=0.3), "max_circuits_per_job": 1}
    rehearsal = ps.rehearse(circuit, args=[0], method="verification", **options)
    least, most = rehearsal._range
    assert (least.shots, least.rounds, least.price) == (rehearsal.shots, 1, rehearsal.price)
    on_the_line = ps.verify(circuit, args=[np.pi / 2], **options)
    assert least.shots < on_the_line.cost.shots <= most.shots < 10_000
    assert on_the_line.cost.circuits <= most.circuits and on_the_line.price <= most.price
    assert "at most" in str(rehearsal)
    assert ps.rehearse(circuit, args=[0], method="verification", precision=0.2)._range is None


def test_with_flags_only_the_limits_cap_the_bill():
    options = {"postselect": {"flag": 1}, "precision": 0.1, "max_shots": 50_000}
    rehearsal = ps.rehearse(heralded, device(), method="verification", **options)
    assert rehearsal._range[0].shots <= rehearsal.shots < rehearsal._range[1].shots == 50_000


def test_records_with_flags():
    data, labels = records(flagged(NOISY, 0.4)), list("vwxyz")
    options = {"target": GHZ, "delta": 1e-3}
    result = ps.verify_records(data, postselect=FLAGS, at_least=0.7, **options)
    assert holds(result.fidelity, fidelity(NOISY), 0.06) and holds(result.acceptance, 0.4, 0.03)
    assert result.passed and result.cost.shots == 10_000 and result.delta == 1e-3
    named = ps.verify_records(data, wires=labels, postselect={"z": 0, "w": 1}, **options)
    assert named.fidelity == result.fidelity and named.wires == ("v", "x", "y")
    assert ps.verify_records(data, postselect=FLAGS, at_least=0.99, **options).passed is False


def test_records_that_read_a_flag_against_z_or_off_it():
    rho, options = flagged(NOISY, 0.4), {"target": GHZ, "postselect": FLAGS}
    data, signs = records(rho), np.array([0, 1, 0, 0, 0])
    against = [(axes * (1 - 2 * signs[:, None]), bits ^ signs) for axes, bits in data]
    result = ps.verify_records(against + records(rho, "XZ"), **options)
    assert result.fidelity == ps.verify_records(data, **options).fidelity
    assert "a flag off Z: 5 of the records" in result.reason
    with pytest.raises(ps.SparseError, match="no record measures them all in Z"):
        ps.verify_records(records(rho, "XZ"), **options)


@pytest.mark.parametrize("up_to", [None, "phases"])
def test_records_whose_flags_never_pass_or_pass_unevenly(up_to):
    options = {"target": GHZ, "postselect": FLAGS, "at_least": 0.5, "up_to": up_to}
    never = ps.verify_records(records(flagged(NOISY, 0)), **options)
    assert never.passed is None and never.acceptance.high < 1e-3 and "in none of" in str(never)
    uneven = records(flagged(NOISY, 0.4))[:2] + records(flagged(NOISY, 0.6))[2:]
    result = ps.verify_records(uneven, **options)
    assert result.fidelity[::2] == (0, 1) and "the flags pass in" in result.reason


def test_a_journal_with_flags_is_read_as_records(tmp_path):
    options = {"target": GHZ, "postselect": FLAGS, "delta": 1e-3}
    learner = ps.learners.verification(5, precision=0.05, seed=0, **options)
    ps.run(learner, dense.Sampler(flagged(NOISY, 0.4)), journal=tmp_path / "run")
    result = ps.verify_records(ps.read_journal(tmp_path / "run"), **options)
    assert holds(result.fidelity, fidelity(NOISY), 0.1) and holds(result.acceptance, 0.4, 0.05)
