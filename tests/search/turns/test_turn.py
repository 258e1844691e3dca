"""A turned target and what it implies, against dense matrices."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

import pl_sparse as ps
from pl_sparse.certificate.estimators.frame import framed
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.fidelity.uncorrected import implied_limits
from pl_sparse.core.records import Record
from pl_sparse.search.targets import checked_target
from pl_sparse.search.turns.parities import Pairs
from pl_sparse.search.turns.turn import Turn

from ... import dense

STRINGS = dense.bits("1100", "0110", "1010", "0011", "0010")


def target_of(rng):
    basis = ps.ProductBasis(dense.random_unitaries(4, rng))
    return checked_target(ps.SparseState(basis, STRINGS, dense.random_matrix(5, 1, rng)), 4)


def matrix_of(target):
    return target.as_state().to_dense()


def small_gates(size, rng):
    return expm(1j * np.tensordot(rng.normal(0, size, (4, 3)), dense.PAULIS, 1))


@pytest.mark.parametrize("keeps_basis", [True, False])
def test_the_gates_of_a_turn_take_the_named_target_to_the_turned_one(keeps_basis):
    rng = np.random.default_rng(0)
    turn = Turn.none(target_of(rng)).then(small_gates(1, rng))
    turn = turn.then_phases(rng.normal(size=4), keeps_basis)
    gates = reduce(np.kron, turn.gates)
    assert np.allclose(gates @ matrix_of(turn.named) @ gates.conj().T, matrix_of(turn.turned))


def test_each_parity_has_the_mean_that_borns_rule_gives():
    rng = np.random.default_rng(1)
    target, phases = target_of(rng), rng.normal(size=4)
    rho = matrix_of(Turn.none(target).then_phases(phases, True).turned)
    local = np.array([[0.6, 0.8, 0], [0, -1, 0], [-0.8, 0.6, 0], [0, 0, -1]])
    turned = target.basis.unitaries @ np.tensordot(local, dense.PAULIS, 1)
    axes = (
        np.einsum("iab,icb,pca->ip", turned, target.basis.unitaries.conj(), dense.PAULIS).real / 2
    )
    outcomes = dense.bits(*(f"{x:04b}" for x in range(16)))
    (setting,) = framed([Record(axes, outcomes, dense.chances(rho, axes))], target.basis.unitaries)
    pairs = Pairs(target, Readout.perfect(4))
    rows = pairs.measured(setting)
    angles = np.bincount(pairs.angle_of, phases * (1 - 2.0 * target.support[0]))
    assert len(rows.means) == 6
    assert np.allclose(rows.means, (rows.entries @ pairs.phases(angles)).real)


@pytest.mark.parametrize("size", [0, 0.03, 0.2, 2])
def test_the_limits_implied_for_the_named_target_hold_in_any_state(size):
    rng = np.random.default_rng(2)
    for _ in range(40):
        turn = Turn.none(target_of(rng))
        if rng.random() < 0.5:
            turn = turn.then(small_gates(size, rng))
        turn = turn.then_phases(rng.normal(0, size, 4), True)
        named, turned = matrix_of(turn.named), matrix_of(turn.turned)
        # States in the plane of the two targets are those that reach the limits.
        kets = np.array([np.linalg.eigh(matrix)[1][:, -1] for matrix in (named, turned)])
        rho = dense.projector((rng.normal(size=2) + 1j * rng.normal(size=2)) @ kets)
        rho += rng.choice([0, 0.3]) * (dense.random_matrix(16, 2, rng) - rho)
        inside = dense.embedded(STRINGS, np.eye(5), turn.turned.basis.unitaries)
        fidelity, leakage = np.clip(
            [np.vdot(turned, rho).real, 1 - np.vdot(inside, rho).real], 0, 1
        )
        exact = [(value, value) for value in (fidelity, leakage)]
        low, high = implied_limits(turn.turned, *exact, turn.named)
        assert low - 1e-7 <= np.vdot(named, rho).real <= high + 1e-7
        assert size or high - low < 1e-4
