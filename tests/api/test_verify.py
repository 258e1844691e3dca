"""`ps.verify` through PennyLane: own circuits, devices, limits and trained parameters."""

import warnings
from functools import partial

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps

WIRES = ["b", 7, "a"]


def prepare(angles=(1.2, 0.8)):
    qml.RY(angles[0], 7)
    qml.CNOT([7, "a"])
    qml.CNOT([7, "b"])
    qml.RX(angles[1], "a")


def ghz(n):
    qml.Hadamard(0)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])


def ket_of(circuit, wires=WIRES):
    return qml.matrix(circuit, wire_order=wires)()[:, 0]


def node_of(circuit):
    def measured(*args):
        circuit(*args)
        return qml.density_matrix(WIRES)

    return qml.QNode(measured, qml.device("default.mixed", wires=WIRES, seed=1))


def overlap(result, ket):
    return np.vdot(ket, result.target.to_dense() @ ket).real


def test_a_noisy_qnode_is_held_against_its_own_gates():
    def leaky():
        prepare()
        qml.BitFlip(0.05, "b")

    damping = {qml.noise.op_eq(qml.CNOT): lambda op, **_: qml.AmplitudeDamping(0.03, op.wires[0])}
    node, ket = qml.add_noise(node_of(leaky), qml.NoiseModel(damping)), ket_of(prepare)
    result = ps.verify(node, seed=1)
    assert result.wires == tuple(WIRES) and len(result.target.support) == 2
    assert overlap(result, ket) == pytest.approx(1)
    assert result.fidelity.low <= np.vdot(ket, node() @ ket).real <= result.fidelity.high
    assert result.entangled and result.wires[result.flips.argmax()] == "b"


def test_each_form_of_target_follows_the_wires():
    other = partial(prepare, (1.6, 0.0))
    ket, order = ket_of(other), [7, "a", "b"]
    state = ps.SparseState(None, ["000", "111"], np.outer(ket[::7], ket[::7]), order)
    truth = abs(np.vdot(ket, ket_of(prepare))) ** 2
    for target in (other, node_of(other), ket, state, {"000": ket[0], "111": ket[7]}):
        result = ps.verify(prepare, wires=WIRES, target=target, precision=0.05, seed=1)
        assert overlap(result, ket) == pytest.approx(1)
        assert result.fidelity.low <= truth <= result.fidelity.high


def test_a_wide_circuit_in_single_precision_stays_sparse():
    def chain():
        quarter = np.float32(np.pi / 2)
        qml.RY(quarter, 0)
        for wire in range(1, 60):
            qml.RY(quarter, wire)
            qml.CZ([wire - 1, wire])
            qml.RY(-quarter, wire)

    result = ps.verify(chain, qml.device("sparse.qubit", seed=1), precision=0.1, seed=1)
    assert len(result.target.support) == 2 and result.fidelity.high == 1 and result.entangled


def test_measurements_and_ancillas_may_leave_a_pure_state():
    def by_feedforward():
        qml.Hadamard("a")
        qml.Hadamard(7)
        qml.CNOT(["a", "b"])
        qml.CNOT([7, "b"])
        qml.cond(qml.measure("b"), qml.X)(7)

    device = qml.device("default.qubit", seed=1)
    result = ps.verify(by_feedforward, device, wires=["a", 7], precision=0.2, seed=1)
    assert overlap(result, np.array([1, 0, 0, 1]) / 2**0.5) == pytest.approx(1)
    assert result.entangled
    with pytest.raises(ps.SparseError, match="mixed state"):
        ps.verify(by_feedforward, device, wires=["a", "b", 7])


def scrambled(n):
    qml.StronglyEntanglingLayers(np.random.default_rng(0).normal(size=(3, n, 3)), range(n))


@pytest.mark.parametrize(
    ("circuit", "options", "message"),
    [
        (partial(scrambled, 30), {}, "not sparse"),
        (partial(scrambled, 12), {"max_shots": 1000}, "not sparse"),
        (prepare, {"wires": ["a", "b"]}, "mixed state"),
        (prepare, {"target": partial(ghz, 3)}, "same labels"),
        (prepare, {"target": ghz}, "functools.partial"),
        (prepare, {"target": {"00": 1}}, "each of the 3 qubits"),
        (prepare, {"epsilon": 0.1}, "Pass precision"),
        (prepare, {"method": "adaptive"}, "no option 'method'"),
    ],
)
def test_a_refusal_comes_before_any_shot(circuit, options, message):
    device = qml.device("sparse.qubit")
    with qml.Tracker(device) as tracker, pytest.raises(ps.SparseError, match=message):
        ps.verify(circuit, device, **options)
    assert not tracker.totals.get("shots")


def test_a_rehearsal_foretells_the_bill_and_a_price_cap_holds():
    billing = {"prices": ps.Prices(per_shot=0.001, per_task=0.3), "min_shots_per_circuit": 100}
    options = {"args": (8,), "seed": 1, **billing}
    rehearsal, result = (
        ps.rehearse(ghz, method="verification", **options),
        ps.verify(ghz, **options),
    )
    assert (rehearsal.shots, rehearsal.rounds) == (result.cost.shots, 1)
    assert rehearsal.price == pytest.approx(result.price)
    capped = ps.verify(ghz, max_price=5, **options)
    assert 4.5 < capped.price <= 5 and capped.entangled


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (ps.verify, {"precision": 0.1}),
        (ps.learn, {"epsilon": 0.5}),
        (ps.check_sparsity, {"epsilon": 0.5, "sparsity": 4}),
        (ps.estimate_entries, {"epsilon": 0.5, "entries": [("00", "11")]}),
    ],
)
def test_a_call_is_rehearsed_by_its_name_or_as_itself(call, options):
    options = {"args": (2,), "seed": 1, **options}
    result = call(ghz, **options)
    for method in (call, call.__name__):
        rehearsal = ps.rehearse(ghz, method=method, **options)
        assert type(rehearsal.result) is type(result) and rehearsal.shots == result.cost.shots


def test_a_correction_in_the_default_target_gets_a_warning(recwarn):
    def detuned():
        ghz(3)
        qml.RZ(1.0, 0)

    def mended():
        detuned()
        result.correction()

    options = {"precision": 0.1, "seed": 1}
    result = ps.verify(detuned, target=lambda: ghz(3), up_to="phases", **options)
    assert ps.verify(mended, target=lambda: ghz(3), **options).fidelity.high > 0.9 and not recwarn
    with pytest.warns(UserWarning, match="applies a correction.*without it as target"):
        ps.verify(mended, **options)


def test_shots_of_the_users_own_are_not_ignored_in_silence():
    plain = qml.device("default.qubit", wires=2)
    node = qml.set_shots(qml.QNode(lambda: (ghz(2), qml.sample())[1], plain), 300)
    with pytest.warns(UserWarning, match="shots=300 on the QNode is not used.*max_shots"):
        ps.verify(node, precision=0.2)
    with pytest.warns(qml.exceptions.PennyLaneDeprecationWarning):
        device = qml.device("default.qubit", wires=2, shots=50)
    with pytest.warns(UserWarning, match="shots=50 on the device is not used"):
        assert ps.verify(ghz, device, args=(2,), precision=0.1).cost.shots > 50
    with pytest.raises(ps.SparseError, match="'shots'.*Pass max_shots"):
        ps.verify(ghz, plain, args=(2,), shots=50)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert ps.verify(node, max_shots=300).cost.shots <= 300


@pytest.mark.parametrize("up_to", [None, "rotations"])
def test_a_verification_bounds_any_mean(up_to, tmp_path):
    def made():
        prepare()
        qml.RZ(0.2, "b")
        qml.AmplitudeDamping(0.03, "a")

    rho = node_of(made)()
    device = qml.device("default.mixed", wires=WIRES, seed=1)
    result = ps.verify(made, device, target=prepare, up_to=up_to, precision=0.01, seed=1)
    result.save(tmp_path / "result.json")
    for observable in (
        qml.Z("b") @ qml.Z(7),
        qml.Y("b") @ qml.X(7) @ qml.X("a") - 0.5 * qml.Z("a") + 3 * qml.I(7),
        qml.Projector([1, 0], [7, "b"]),
    ):
        matrix = qml.matrix(observable, wire_order=WIRES)
        low, _, high = ps.expval(result, observable)
        assert low <= np.vdot(matrix, rho).real.round(12) <= high
        assert high - low < 0.45 * np.ptp(np.linalg.eigvalsh(matrix))
        loaded = ps.expval(ps.load(tmp_path / "result.json"), observable)
        assert (loaded.low, loaded.high) == pytest.approx((low, high), abs=1e-6)


def test_a_device_with_only_pauli_axes_gets_a_pauli_basis():
    pytest.importorskip("stim")
    device = qml.device("default.clifford", seed=1)
    assert ps.verify(ghz, device, args=(3,), precision=0.2, seed=1).entangled
    tilted = ps.SparseState(ps.ProductBasis.from_axes([[0.6, 0, 0.8]] * 3), ["000"], [[1]])
    with pytest.raises(ps.SparseError, match="other axes"):
        ps.verify(ghz, device, args=(3,), target=tilted)
    result = ps.verify(ghz, device, args=(3,), target=tilted.to_dense()[0], precision=0.2, seed=1)
    assert result.fidelity.low <= (0.9**1.5 + 0.1**1.5) ** 2 / 2 <= result.fidelity.high


def test_a_finished_journal_needs_no_device(tmp_path):
    options = {"journal": tmp_path / "run", "precision": 0.1, "wires": WIRES}
    result = ps.verify(prepare, qml.device("default.qubit"), **options)
    assert str(ps.verify(prepare, **options)) == str(result)
    with pytest.raises(ps.SparseError, match="precision was 0.1"):
        ps.verify(prepare, **options | {"precision": 0.2})


def test_the_picture_shows_the_losses_the_weights_and_the_flips():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    node = qml.noise.insert(node_of(prepare), qml.DepolarizingChannel, 0.05)
    result = ps.verify(node, precision=0.1, seed=1)
    fidelity, populations, flips = ps.plot(result)
    assert sum(bar.get_height() for bar in fidelity.patches) == pytest.approx(1)
    assert [bar.get_width() for bar in populations.patches] == pytest.approx(result.populations)
    assert [bar.get_height() for bar in flips.patches] == pytest.approx(result.flips)
    with pytest.raises(ps.SparseError, match="'flips'"):
        ps.plot(result, panel="matrix")
    pyplot.close("all")


def trained(library):
    """Parameters as an optimiser leaves them, and a compiled version of a function."""
    module = pytest.importorskip(library)
    if library == "jax":
        angles = module.numpy.array([1.3, 0.9])
        return angles - module.grad(lambda x: 0.1 * x.sum())(angles), module.jit
    return module.nn.Parameter(module.tensor([1.3, 0.9])) - 0.1, lambda node: node


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_trained_parameters_and_compiled_qnodes_work(library, tmp_path):
    (angles, compiled), ket = trained(library), ket_of(prepare)

    def circuit(angles):
        prepare(angles)
        qml.adjoint(qml.ctrl(qml.RZ, "a"))(0 * angles[0], "b")

    node = compiled(node_of(circuit))
    result = ps.verify(node, args=(angles,), precision=0.1, journal=tmp_path / "run")
    assert len(result.target.support) == 2 and overlap(result, ket) == pytest.approx(1)
    assert result.entangled
    learned = ps.learn(node, args=(angles,), certify=False, max_shots=3000, seed=1)
    assert learned.state.fidelity(result.target) > 0.95
    given = qml.math.cast_like(qml.math.convert_like(ket, angles), np.complex64(0)) * angles[0]
    assert ps.verify(prepare, wires=WIRES, target=given, precision=0.1, seed=1).entangled
