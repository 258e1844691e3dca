"""A circuit's own state as a target, where no dense search for a basis can check it."""

import numpy as np
import pennylane as qml
import pytest

import pl_sparse as ps
from pl_sparse.devices.simulator.circuit_target import circuit_target

WIDE = 30


def tilted_ghz(tilted):
    qml.RY(1.1, 0)
    qml.S(0)
    for wire in range(WIDE - 1):
        qml.CNOT([wire, wire + 1])
    qml.Hadamard(WIDE - 1)
    for wire in range(tilted):
        qml.RX(0.4, wire)


def test_a_wide_circuit_is_written_out_in_a_pauli_basis_if_the_device_needs_one():
    unitaries = np.tile(np.eye(2, dtype=complex), (WIDE, 1, 1))
    unitaries[:3], unitaries[-1] = qml.RX.compute_matrix(0.4), qml.Hadamard.compute_matrix()
    ket = np.array([np.cos(0.55), 1j * np.sin(0.55)])
    strings = ["0" * WIDE, "1" * WIDE]
    truth = ps.SparseState(ps.ProductBasis(unitaries), strings, np.outer(ket, ket.conj()))
    for pauli, size in ((False, 2), (True, 16)):
        target = circuit_target(lambda: tilted_ghz(3), range(WIDE), pauli)
        assert (len(target.support), target.is_pauli) == (size, pauli)
        assert target.as_state().fidelity(truth) == pytest.approx(1)


def test_a_wide_circuit_that_is_dense_in_every_pauli_basis_is_refused():
    with pytest.raises(ps.SparseError, match="not sparse in a Pauli basis"):
        circuit_target(lambda: tilted_ghz(WIDE - 1), range(WIDE), True)


def test_a_small_circuit_that_is_dense_on_the_way_still_has_its_target():
    def there_and_back():
        for sign in (1, -1):
            for step in range(15)[::sign]:
                qml.IsingXY(sign * (0.3 + step / 10), [step, step + 1])
                qml.IsingXX(sign * 0.9, [step, step + 1])
        qml.RY(0.8, 3)
        qml.CNOT([3, 9])

    target = circuit_target(there_and_back, range(16), False)
    assert target.populations == pytest.approx([np.cos(0.4) ** 2, np.sin(0.4) ** 2])
    assert np.flatnonzero(target.support[0] ^ target.support[1]).tolist() == [3, 9]
