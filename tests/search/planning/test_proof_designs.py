"""The choice of checks, and of the strings that are worth a proof."""

from itertools import combinations

import numpy as np
import pytest

from pl_sparse.certificate.state.pass_fail import settings_of
from pl_sparse.search.mle.model import Model
from pl_sparse.search.output.trimming import worth_proving
from pl_sparse.search.planning.pass_fail_design import check_design, with_equal_weights

from ... import dense

DICKE = np.array([np.isin(range(6), ones) for ones in combinations(range(6), 3)], np.uint8)


def designed(support, ket, circuits=1000, pauli=False):
    ket = np.asarray(ket, complex) / np.linalg.norm(ket)
    return check_design(support, ket, circuits, pauli, np.random.default_rng(0))


def gap(design, support):
    operator, weights = np.zeros((len(support),) * 2, complex), iter(design.check_weights)
    for check in design.checks:
        shots = np.array([next(weights) for _ in check.angles])
        members, columns = check.on_support(support, shots)
        operator[np.ix_(members, members)] += columns @ columns.conj().T
    return np.linalg.eigvalsh(operator)[1]


def test_a_w_state_gets_nearly_the_cheapest_checks():
    """Each shot adds 1 to the trace of T, so a gap of 1 needs k - 1 of them."""
    support = np.eye(8, dtype=np.uint8)
    design = designed(support, np.ones(8))
    assert gap(design, support) == pytest.approx(1)
    assert 7 - 1e-9 <= design.check_weights.sum() < 7 * 1.1


@pytest.mark.parametrize("circuits", [39, 60, 100, 1000])
def test_checks_keep_to_the_circuits_and_to_their_gap(circuits):
    rng = np.random.default_rng(1)
    design = designed(DICKE, rng.normal(size=20) + 1j * rng.normal(size=20), circuits)
    assert len(design.weights) <= min(circuits, 4 * 20 + 1)
    assert gap(design, DICKE) == pytest.approx(1)


def test_too_few_circuits_to_join_the_strings_give_no_design():
    assert designed(DICKE, np.ones(20), 19) is None
    assert len(designed(DICKE, np.ones(20), 20).weights) == 20


@pytest.mark.parametrize("support", [DICKE, dense.bits("01001", "10110")])
def test_pauli_checks_use_pauli_axes_or_are_not_made(support):
    quarter_turns = 1j ** np.arange(1, len(support) + 1)
    design = designed(support, quarter_turns, pauli=True)
    axes = settings_of(design.checks, len(design.basis_weights), support.shape[1])
    assert np.allclose(np.abs(axes).max(2), 1)
    assert gap(design, support) == pytest.approx(1)
    for change in (2, np.exp(0.3j)):
        assert designed(support, [change, *quarter_turns[1:]], pauli=True) is None


def test_amplitudes_are_evened_only_within_their_error():
    ket = np.array([1.02, 0.98j * np.exp(0.02j), -1]) / np.sqrt(3.0008)
    assert np.allclose(with_equal_weights(ket, 1e-3, True) * 3**0.5, [1, 1j, -1])
    assert np.allclose(np.angle(with_equal_weights(ket, 1e-3, False)), np.angle(ket))
    assert with_equal_weights(ket, 1e-7, True) is ket


def kept(weights, epsilon, has_fixed_basis):
    factor = np.sqrt(weights / weights.sum())[:, None] + 0j
    unitaries = np.tile(np.eye(2), (6, 1, 1))
    model = Model(unitaries, DICKE, factor, np.zeros((6, 2)), has_fixed_basis=has_fixed_basis)
    return worth_proving(model, 0.0, epsilon, np.random.default_rng(0))


@pytest.mark.parametrize("has_fixed_basis", [False, True])
def test_a_tail_is_dropped_only_as_far_as_epsilon_can_pay_for_it(has_fixed_basis):
    weights = 0.9 * np.append(1, 0.05 * 0.5 ** np.arange(19))
    masks = {epsilon: kept(weights, epsilon, has_fixed_basis) for epsilon in (0.3, 0.1, 0.01)}
    for epsilon, mask in masks.items():
        assert mask[0] and 2 * weights[~mask].sum() ** 0.5 < 0.75 * epsilon
    assert masks[0.3].sum() < masks[0.1].sum() < masks[0.01].sum()
    assert kept(np.ones(20), 0.1, has_fixed_basis).all()
