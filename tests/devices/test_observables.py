import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from tests.core.states.examples import dense, ghz, random_state

LABELS = ["b", 7, "a", 0]
HERMITIAN = np.array([[1, 2j, 0, 3], [-2j, 0, 1, 0], [0, 1, -2, 1 + 1j], [3, 0, 1 - 1j, 5]])


@pytest.mark.parametrize(
    "observable",
    [
        qml.Y("a"),
        qml.X(0) @ qml.Y("b") @ qml.Z(7),
        qml.Hamiltonian([0.3, -2, 1], [qml.Z("b") @ qml.Y(0), qml.X(7), qml.I("a")]),
        qml.Hamiltonian([0.3, -2], [qml.Hermitian(HERMITIAN, [0, 7]), qml.X(7)]),
        (qml.X(0) + 2 * qml.Y(7)) @ (qml.Z("a") - qml.H("b")),
        1j * qml.X(0) @ qml.Z(0),
        2 * qml.Hermitian(HERMITIAN, [0, "b"]) @ qml.Y("a") + qml.Z(7),
        qml.Projector([1, 0, 1], [0, "b", 7]),
        qml.Projector(np.array([0.6, 0, 0.8j, 0]), ["a", 7]),
        qml.SparseHamiltonian((qml.X(0) @ qml.Y(1)).sparse_matrix(), ["a", "b"]),
        3 * qml.I(7),
    ],
    ids=lambda observable: observable.name,
)
def test_expval_matches_the_dense_trace(observable):
    state = random_state(4, 6, 2, np.random.default_rng(0), LABELS)
    expected = np.trace(dense(state) @ qml.matrix(observable, wire_order=LABELS)).real
    assert ps.expval(state, observable) == pytest.approx(expected)


def test_words_and_projectors_span_hundreds_of_wires():
    state = ghz(200, 0.4)
    word = qml.pauli.PauliWord({0: "Y"} | dict.fromkeys(range(1, 200), "X"))
    assert ps.expval(state, word) == pytest.approx(np.sin(0.4))
    assert ps.expval(state, qml.Projector([1] * 200, range(200))) == pytest.approx(0.5)


def test_the_observable_is_not_left_in_a_circuit():
    with qml.queuing.AnnotatedQueue() as queue:
        ps.expval(ghz(2), qml.X(0) @ qml.X(1))
    assert not queue.queue


@pytest.mark.parametrize(
    ("state", "observable", "message"),
    [
        (ghz(2), qml.Z("x"), "no wire 'x'"),
        (ghz(2), "ZZ", "PennyLane operator"),
        (ghz(2), 1j * qml.Z(0) @ qml.Z(1), "Hermitian"),
        (ghz(2), np.nan * qml.Z(0), "finite"),
        (ghz(2), qml.BitFlip(0.1, 0), "no matrix"),
        (ghz(7), qml.Hermitian(np.eye(128), range(7)), "limit is 6"),
        (np.eye(2), qml.Z(0), "a SparseState, or a result"),
    ],
)
def test_bad_input_is_explained(state, observable, message):
    with pytest.raises(ps.SparseError, match=message):
        ps.expval(state, observable)
