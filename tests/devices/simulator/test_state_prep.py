import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from tests.core.states.examples import dense, ghz, random_state

from .circuits import LABELS, run, word


@pytest.mark.parametrize("device", ["sparse.qubit", "default.qubit", "lightning.qubit"])
@pytest.mark.parametrize(("n", "k"), [(1, 1), (1, 2), (3, 8), (4, 1), (5, 3), (6, 7), (6, 20)])
def test_the_prepared_state_is_the_given_one(n, k, device):
    state = random_state(n, k, 1, np.random.default_rng(k), LABELS[:n])
    ket = run([ps.SparseStatePrep(state)], [qml.state()], device=device, wires=LABELS[:n])
    np.testing.assert_allclose(np.outer(ket, ket.conj()), dense(state), atol=1e-9)


def test_the_decomposition_is_small_and_right_on_many_qubits():
    n, k = 70, 9
    prepare = ps.SparseStatePrep(random_state(n, k, 1, np.random.default_rng(0)))
    gates = prepare.decomposition()
    assert len(gates) <= n * k and max(len(gate.wires) for gate in gates) <= 2 * np.log2(k)
    undone = run([prepare, *map(qml.adjoint, gates[::-1])], [qml.counts()], 100)
    assert undone == {"0" * n: 100}


@pytest.mark.parametrize("name", ["sparse.qubit", "lightning.qubit"])
def test_learning_preparing_and_learning_again_agree(name):
    truth = random_state(5, 2, 1, np.random.default_rng(3), LABELS[:5])
    device = qml.device(name, wires=LABELS[:5], seed=0)
    first = ps.learn(ps.SparseStatePrep(truth), device, epsilon=0.2, seed=1)
    second = ps.learn(ps.SparseStatePrep(first.state), device, epsilon=0.2, seed=2)
    assert first.state.distance(truth) <= first.error_bound <= 0.2
    assert second.state.distance(first.state) <= second.error_bound <= 0.2


def test_it_can_be_moved_to_other_wires_and_follow_other_gates():
    state = ps.SparseState(None, ["01", "10", "11"], np.diag([0.0, 1, 0]))
    operations = [qml.X("idle"), ps.SparseStatePrep(state, wires=["y", "x"])]
    assert run(operations, [qml.counts(wires=["x", "y", "idle"])], 5) == {"011": 5}
    assert run([qml.X("y"), *operations], [qml.counts(wires=["x", "y"])], 5) == {"00": 5}


def test_a_cache_tells_two_states_apart():
    tapes = [
        qml.tape.QuantumScript([ps.SparseStatePrep(ghz(3, phase))], [qml.expval(word("XXX"))])
        for phase in (0.0, 1.0)
    ]
    values = qml.execute(tapes, qml.device("sparse.qubit"), cache=True)
    np.testing.assert_allclose(values, np.cos([0.0, 1.0]))


def test_it_passes_the_checks_that_pennylane_puts_to_operators():
    prepare = ps.SparseStatePrep(random_state(3, 5, 1, np.random.default_rng(1)))
    qml.ops.functions.assert_valid(prepare, skip_capture=True)
    assert not qml.equal(prepare, ps.SparseStatePrep(ghz(3)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ghz(3).reduce([0, 1]),), "purity 0.5"),
        ((np.ones(2),), "result.state"),
        ((ghz(3), [0, 1]), "3 wires"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.SparseStatePrep(*arguments)
