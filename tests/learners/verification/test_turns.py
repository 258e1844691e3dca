"""`up_to` and `phase_loss` on devices, against dense matrices and closed forms."""

from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm

import pl_sparse as ps
from pl_sparse.runtime.journal import code_digest

from ... import dense

SAMPLES = Path(__file__).parents[2] / "samples"
GHZ = {"0000": 0.8, "1111": 0.6j}
W = {"1000": 3, "0100": 2j, "0010": -2, "0001": 1 + 1j}
TAILED = {"1100": 1, "0011": -0.3, "1001": 0.2j, "0110": 0.05, "1010": 0.003}
GRAPH = {
    f"{a}{b}{c}{d}": (-1) ** (a * b + b * c + c * d) for a, b, c, d in product((0, 1), repeat=4)
}
RATES = np.array([[0.02, 0.06], [0.05, 0.01], [0.03, 0.03], [0.0, 0.04]])
PHASES = np.outer([0.9, -0.4, 2.5, 0.3], [0, 0, 1])
TILTS = PHASES + [[0.3, 0, 0], [0, -0.2, 0], [0, 0, 0], [0.1, 0.25, 0]]


def matrix_of(target):
    return dense.embedded(dense.bits(*target), dense.projector(list(target.values())))


def turned(rho, angles):
    """`angles` are (n, 3), about X, Y and Z."""
    gates = reduce(np.kron, expm(-0.5j * np.tensordot(angles, dense.PAULIS, 1)))
    return gates @ rho @ gates.conj().T


def worn(target):
    """Mixed with noise that is orthogonal to it, so that no turn does better than 0.85."""
    ideal = matrix_of(target)
    away = np.eye(len(ideal)) - ideal
    noise = away @ dense.random_matrix(len(ideal), 3, np.random.default_rng(0)) @ away
    return 0.85 * ideal + 0.15 * noise / noise.trace()


def learner(target, **options):
    n = len(next(iter(target)))
    return ps.learners.verification(n, target=target, seed=0, delta=0.001, **options)


def reached(result, target, rho):
    """The turned target's fidelity, after checking the intervals and the correction."""
    used, named = result.target.to_dense(), matrix_of(target)
    gates = reduce(np.kron, result.correction.unitaries)
    assert np.allclose(gates @ used @ gates.conj().T, named)
    assert result.uncorrected.low <= np.vdot(named, rho).real <= result.uncorrected.high
    assert result.fidelity.low <= np.vdot(used, rho).real <= result.fidelity.high + 1e-9
    return np.vdot(used, rho).real


@pytest.mark.parametrize("target", [GHZ, W, TAILED, GRAPH], ids=["ghz", "w", "tailed", "graph"])
@pytest.mark.parametrize(("up_to", "angles"), [("phases", PHASES), ("rotations", TILTS)])
def test_the_turned_target_is_nearly_the_best(target, up_to, angles):
    rho = turned(worn(target), angles)
    sampler = dense.Sampler(rho)
    result = ps.run(learner(target, up_to=up_to), sampler)
    assert reached(result, target, rho) > 0.85 - 0.012
    assert result.fidelity.high - result.fidelity.low <= 0.04
    assert result.cost == sampler.cost and result.cost.rounds == 2 + (up_to == "rotations")
    named = np.vdot(matrix_of(target), rho).real
    assert result.uncorrected.best == pytest.approx(named, abs=0.05)
    if up_to == "phases":
        assert result.phase_loss == pytest.approx(0.85 - named, abs=0.06)
        assert not result.correction.unitaries[:, 0, 1].any()
        assert all(np.isin(r.axes, (-1, 0, 1)).all() for each in sampler.rounds for r in each)


@pytest.mark.parametrize("target", [GHZ, W, {"010": 1}], ids=["ghz", "w", "product"])
def test_any_rotations_are_found(target):
    rho = dense.hidden(worn(target), np.random.default_rng(3))
    result = ps.run(learner(target, up_to="rotations"), dense.Sampler(rho))
    assert reached(result, target, rho) > 0.85 - 0.012


@pytest.mark.parametrize("readout", [RATES, "calibrate"], ids=["rates", "calibrate"])
def test_lopsided_readout_is_not_taken_for_a_tilt(readout):
    rho = turned(worn(GHZ), TILTS)
    made = learner(GHZ, up_to="rotations", readout=readout, precision=0.03)
    assert reached(ps.run(made, dense.Sampler(rho, rates=RATES)), GHZ, rho) > 0.85 - 0.02


@pytest.mark.parametrize("seed", range(10, 22))
def test_a_dicke_state_is_found_behind_large_rotations(seed):
    """A fit that starts from the target's own basis often ends at a false optimum here."""
    target = dict.fromkeys(["0011", "0101", "0110", "1001", "1010", "1100"], 1)
    rho = dense.hidden(matrix_of(target), np.random.default_rng(seed))
    result = ps.run(learner(target, up_to="rotations", precision=0.05), dense.Sampler(rho, seed))
    assert result.fidelity.best > 0.93


def test_a_pilot_that_is_misled_cannot_raise_the_bound():
    separable = np.diag(matrix_of(GHZ).diagonal())
    sources = iter([turned(matrix_of(GHZ), PHASES), separable])
    result = ps.run(learner(GHZ, up_to="phases"), lambda r: dense.Sampler(next(sources))(r))
    assert reached(result, GHZ, separable) < 0.55 and not result.entangled


def test_no_turn_is_made_up_for_a_state_that_has_none():
    rho = dense.depolarized(matrix_of(GHZ), 0.03)
    results = [ps.run(learner(GHZ, up_to="rotations"), dense.Sampler(rho, s)) for s in range(3)]
    plain = [r for r in results if (r.correction.unitaries == np.eye(2)).all()]
    assert len(plain) >= 2 and plain[0].uncorrected == plain[0].fidelity
    assert "the data show no turn" in str(plain[0])


@pytest.mark.parametrize("target", [GHZ, W, GRAPH], ids=["ghz", "w", "graph"])
def test_one_round_tells_a_wrong_phase_from_dephasing(target):
    ideal, kick = matrix_of(target), np.outer([0, 1.3, 0, 0], [0, 0, 1])
    wrong = turned(ideal, kick)
    for rho, loss in ((wrong, 1 - np.vdot(ideal, wrong).real), (wrong + turned(ideal, -kick), 0)):
        result = ps.run(learner(target), dense.Sampler(rho / rho.trace()))
        assert result.phase_loss == pytest.approx(loss, abs=0.05) and result.cost.rounds == 1
        assert result.correction is None and result.uncorrected == result.fidelity
        assert not loss or 'up_to="phases"' in str(result)


def test_a_round_that_a_limit_cuts_still_probes_the_phases():
    rho = turned(matrix_of(GHZ), np.outer([np.pi / 2, 0, 0, 0], [0, 0, 1]))
    result = ps.run(learner(GHZ, max_shots=5000), dense.Sampler(rho))
    assert result.phase_loss == pytest.approx(0.96**2 / 2, abs=0.1) and result.cost.shots <= 5000


@pytest.mark.parametrize(
    "limits",
    [{"max_shots": n} for n in (1, 200, 6000)] + [{"max_circuits": n} for n in (1, 7, 20)],
    ids=str,
)
def test_the_pilot_and_the_verification_share_a_limit(limits):
    rho, ((name, limit),) = turned(worn(GHZ), TILTS), limits.items()
    result = ps.run(learner(GHZ, up_to="rotations", **limits), dense.Sampler(rho))
    fidelity = reached(result, GHZ, rho)
    assert getattr(result.cost, name.removeprefix("max_")) <= limit
    if limit in (6000, 20):
        assert fidelity > 0.8 and result.fidelity.low > 0.7
    else:
        assert "left no shots to look for tilts" in result.reason


def test_the_options_work_together():
    rho = turned(worn(GHZ), TILTS)
    flagged = np.kron(np.diag([0, 0.4]), rho) + np.kron(np.diag([0.6, 0]), np.eye(16) / 16)
    options = {"up_to": "rotations", "postselect": {0: 1}, "at_least": 0.5, "delta": 0.001}
    options["max_rounds"] = 4
    made = ps.learners.verification(5, target=GHZ, seed=0, **options)
    result = ps.run(made, dense.Sampler(flagged))
    assert reached(result, GHZ, rho) > 0.85 - 0.012 and result.passed
    assert result.acceptance.low < 0.4 < result.acceptance.high
    assert result.correction.wires == (1, 2, 3, 4) and result.cost.rounds <= 4

    never = ps.learners.verification(5, target=GHZ, seed=0, **options)
    result = ps.run(never, dense.Sampler(np.kron(np.diag([1, 0]), rho)))
    assert result.cost.rounds == 1 and "passed in none" in result.reason


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"up_to": "z"}, '"phases", "rotations"'),
        ({"up_to": "rotations", "max_rounds": 2}, "3 rounds"),
    ],
)
def test_a_bad_option_is_refused_before_any_shot(options, message):
    with pytest.raises(ps.SparseError, match=message):
        learner(GHZ, **options)


@pytest.mark.parametrize("is_upgraded", [False, True])
@pytest.mark.parametrize("rounds", [0, 1, 2])
def test_a_run_resumes_after_any_round(rounds, is_upgraded, tmp_path, monkeypatch):
    rho = turned(worn(GHZ), TILTS)
    sampler = dense.Sampler(rho)

    def run(source, target=GHZ, up_to="rotations"):
        return ps.run(learner(target, up_to=up_to), source, journal=tmp_path / "run")

    def failing(requests):
        if len(sampler.rounds) == rounds:
            raise ConnectionError
        return sampler(requests)

    with pytest.raises(ConnectionError):
        run(failing)
    if is_upgraded:
        monkeypatch.setattr(code_digest, "CODE", "another")
    with pytest.raises(ps.SparseError, match="another target"):
        run(sampler, GHZ | {"1111": 0.6})
    with pytest.raises(ps.SparseError, match="up_to"):
        run(sampler, up_to="phases")
    result = run(lambda requests: sampler(requests))
    assert reached(result, GHZ, rho) > 0.85 - 0.012
    assert result.cost == sampler.cost and result.cost.rounds == 3
    assert str(run(None)) == str(result)


def test_the_stored_samples_still_open(tmp_path):
    stored, path = ps.load(SAMPLES / "verification-turned-v3.json"), tmp_path / "run"
    assert reached(stored, GHZ, turned(worn(GHZ), TILTS)) > 0.7
    # Without its last two lines the journal has every shot, and no result.
    lines = (SAMPLES / "verification-turned-journal-v3.txt").read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:-2]))
    made = learner(GHZ, up_to="rotations", precision=0.2)
    result = ps.run(made, lambda requests: pytest.fail("It measured again."), journal=path)
    assert np.array_equal(result.correction.unitaries, stored.correction.unitaries)
    assert result.fidelity.best == pytest.approx(stored.fidelity.best)


def meant():
    qml.Hadamard(7)
    for wire in ("a", 0):
        qml.CNOT([7, wire])


def test_a_device_with_only_pauli_axes_gets_clifford_gates_and_a_warning():
    pytest.importorskip("stim")
    device = qml.device("default.clifford", wires=[0, 7, "a"], seed=0)

    def made():
        meant()
        qml.S("a")
        qml.Hadamard(0)

    options = {"target": {"000": 1, "111": 1}, "precision": 0.1, "seed": 0}
    with pytest.warns(UserWarning, match="only Pauli axes"):
        result = ps.verify(made, device, up_to="rotations", **options)
    assert result.entangled and "only Pauli axes" in result.reason

    def mended():
        made()
        result.correction()

    assert ps.verify(mended, device, **options).fidelity.best == pytest.approx(1, abs=0.02)
