"""A round whose design is not on file gets the bounds that it was planned for."""

from dataclasses import replace

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import (
    column_design,
    design_axes,
    narrow_design,
    wide_design,
)
from pl_sparse.certificate.estimators.entries import BlockData
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.state.attempt import by_block, by_stored_round, with_x_axes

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
