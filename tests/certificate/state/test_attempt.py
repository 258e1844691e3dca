"""A round whose design is not on file gets the bounds that it was planned for."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import (
    column_design,
    design_axes,
    device_axes,
    narrow_design,
    wide_design,
)
from pl_sparse.certificate.estimators.entries import BlockData
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.state.attempt import by_block, by_stored_round, with_x_axes
from pl_sparse.certificate.state.pass_fail import pass_fail_certificate, settings_of
from pl_sparse.search.planning.pass_fail_design import check_design

from ... import dense

PERFECT = Readout.perfect(6)
DESIGNS = {
    "narrow": narrow_design,
    "wide": wide_design,
    "column": lambda support, rng: column_design(support, 0, rng),
    "narrow column": lambda support, rng: column_design(support, 0, rng, allow_wide=False),
}


def measured(state, axes, shots, rng):
    rho = dense.embedded(state.support, state.matrix, state.basis.unitaries)
    return rho, [dense.sample(rho, setting, shots, rng) for setting in axes]


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("seed", range(3))
def test_a_design_is_read_back_off_its_axes(kind, seed):
    rng = np.random.default_rng(seed)
    support = (rng.choice(64, 6, replace=False)[:, None] >> np.arange(6) & 1).astype(np.uint8)
    ket = np.array([0.9, 0.25j, -0.25, 0.2 + 0.1j, 0.1, 0.15])
    matrix = dense.projector(ket) if "column" in kind else dense.random_matrix(6, 2, rng)
    state = ps.SparseState(ps.ProductBasis(dense.random_unitaries(6, rng)), support, matrix)
    design, x_axes = DESIGNS[kind](support, rng), np.exp(1j * rng.normal(size=6))
    rephased = with_x_axes(state, x_axes)
    assert np.allclose(rephased.to_dense(), state.to_dense())
    axes = design_axes(rephased.basis.unitaries, design)
    rho, replies = measured(state, axes, 1500, rng)

    planned = by_block(state, x_axes, BlockData(support, design, replies, PERFECT), 0.05, True)
    moved, found = by_stored_round([state], axes, replies, PERFECT, 0.05, may_move=True)
    assert found.error_bound == pytest.approx(planned[1].error_bound) and found.error_bound < 1.5
    assert np.allclose(moved.matrix, planned[0].matrix) and dense.holds(found, moved, rho)

    # With too few patterns, other strings would pass for the ends of a pair.
    halved = [replace(group, generators=group.generators[:-1]) for group in design]
    axes = design_axes(rephased.basis.unitaries, halved)
    _, replies = measured(state, axes, 50, rng)
    assert by_stored_round([state], axes, replies, PERFECT, 0.05, True)[1].error_bound == 2


def weight(ones, n=6):
    return np.array([row for row in product((0, 1), repeat=n) if sum(row) in ones], np.uint8)


CHECKED = {
    "even cat": (weight({0, 6}), [1, np.exp(0.7j)]),
    "lopsided cat": (weight({0, 6}), [0.9, 0.3 + 0.2j]),
    "one string": (weight({6}), [1]),
    "one flip": (dense.bits("010010", "010011"), [0.6, 0.8j]),
    "complex W": (weight({1}), [0.6, 0.5j, -0.4, 0.3 + 0.3j, 0.2, 0.2]),
    "tailed": (weight({0, 1}), [3, 0.5j, -0.4, 0.3 + 0.3j, 0.2, 0.2, 0.1]),
    "Dicke": (weight({3}), np.ones(20)),
    "even parity": (weight({0, 2, 4, 6}), np.ones(32)),
}


@pytest.mark.parametrize("name", CHECKED)
def test_checks_are_read_back_off_their_axes(name):
    rng, (support, ket) = np.random.default_rng(1), CHECKED[name]
    ket, unitaries = np.array(ket) / np.linalg.norm(ket), dense.random_unitaries(6, rng)
    state = ps.SparseState(ps.ProductBasis(unitaries), support, dense.projector(ket))
    design = check_design(support, ket + 0j, 5000, False, rng)
    axes = device_axes(unitaries, settings_of(design.checks, len(design.basis_weights), 6))
    rho = 0.998 * state.to_dense() + 0.002 * dense.random_matrix(64, 2, rng)
    shots = np.ceil(2000 * design.weights).astype(int)
    replies = [dense.sample(rho, *each, rng) for each in zip(axes, shots, strict=True)]

    planned = pass_fail_certificate(support, state.matrix, design.checks, replies, 0.05)
    _, found = by_stored_round([state], axes, replies, PERFECT, 0.05, may_move=True)
    assert dense.holds(found, state, rho) and planned.error_bound < 0.4
    if name in ("Dicke", "even parity"):  # the axes do not say which of many like pairs was meant
        assert found.error_bound < 1.5 * planned.error_bound
    else:
        assert found.error_bound == pytest.approx(planned.error_bound)
