"""One column in place of the block, and the move by the measured error, against dense matrices."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, chi2, poisson

import pl_sparse as ps
from pl_sparse.certificate.concentration import norm_at_most, total_at_most
from pl_sparse.certificate.estimators.aliasing import aliases
from pl_sparse.certificate.estimators.design import column_design, design_axes, narrow_design
from pl_sparse.certificate.estimators.entries import BlockData, outside
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.state.block import anchor_of, certificate
from pl_sparse.certificate.state.one_step import corrected

from ... import dense

STRINGS = np.array(list(product((0, 1), repeat=5)), np.uint8)
SUPPORT = dense.bits("01100", "11000", "00110", "10010", "00011")
KET = np.array([0.25j, 0.9, -0.25, 0.2 + 0.1j, 0.1]) / np.sqrt(0.995)
RATES = np.array([[0.01, 0.03], [0.02, 0.0], [0.01, 0.01], [0.0, 0.02], [0.03, 0.01]])
PLAIN = np.tile(np.eye(2), (5, 1, 1))


def expected(rho, support, design, shots=1.0, rates=None, rng=None):
    """Each setting's mean counts, or with `rng` a function that draws them."""
    chances = [dense.chances(rho, axes, rates) for axes in design_axes(PLAIN, design)]
    readout = Readout.perfect(5) if rates is None else Readout(rates)

    def drawn():
        counts = [rng.multinomial(shots, p) if rng else shots * p for p in chances]
        return BlockData.counted(support, design, [(STRINGS, c) for c in counts], readout)

    return drawn if rng else drawn()


def full(ket):
    return np.eye(32)[:, dense.indices(SUPPORT)] @ ket


def worst_cases(design):
    xi = KET - np.eye(5)[1] / KET[1].conj()
    group = next(g for g in design if aliases(STRINGS[outside(STRINGS, SUPPORT)], SUPPORT, g).any())
    others = STRINGS[outside(STRINGS, SUPPORT)]
    other, x, y = np.argwhere(aliases(others, SUPPORT, group))[0]
    partner = others[other] ^ SUPPORT[group.members[x]] ^ SUPPORT[group.members[y]]
    twins = dense.embedded([others[other], partner], dense.projector([1, 1]))
    ideal = dense.projector(full(KET))
    return {
        "turned": dense.projector(full(KET + [0.1, 0, 0.1j, 0, -0.1])),
        "turned along xi": dense.projector(full(KET + 0.5 * xi)),
        "mixed with xi": 0.9 * ideal + 0.1 * dense.projector(full(xi)),
        "leak": dense.projector(full(KET) + 0.15 * np.eye(32)[0]),
        "aliased": 0.9 * ideal + 0.1 * twins,
    }


@pytest.mark.parametrize("rates", [None, RATES])
def test_a_column_is_unbiased_on_every_entry_that_touches_the_support(rates):
    rng, shared = np.random.default_rng(0), 0
    for k in (3, 4, 5, 6, 8, 12):
        support, anchor = rng.permutation(STRINGS)[:k], int(rng.integers(k))
        design = column_design(support, anchor, rng, allow_wide=rates is None)
        shared += k - len(design)
        others = dense.indices(STRINGS[outside(STRINGS, support)])
        # Only entries between two outside strings may alias, so those are left out.
        rho = dense.random_matrix(32, 2, rng)
        rho[np.ix_(others, others)] = 0
        rho = (rho + np.eye(32)) / (rho.trace() + 32)
        estimate = expected(rho, support, design, rates=rates).estimate()
        column = rho[dense.indices(support), dense.indices(support)[anchor]]
        assert np.allclose(estimate[:, anchor], column, atol=1e-12)
        assert np.flatnonzero(anchor_of(np.ones(k) / k**0.5, design)).tolist() == [anchor]
    assert (shared > 0) == (rates is None)


def test_without_noise_the_bounds_hold_for_states_near_and_far():
    """With so many shots no margin is left to hide a slip in the algebra."""
    rng, state = np.random.default_rng(1), ps.SparseState(None, SUPPORT, dense.projector(KET))
    designs = column_design(SUPPORT, 1, rng), narrow_design(SUPPORT, rng)
    states, moves = list(worst_cases(designs[0]).values()), 0
    for size in np.geomspace(0.01, 1, 8):
        near = dense.projector(full(KET + size * (rng.normal(size=5) + 1j * rng.normal(size=5))))
        states += [near, (1 - size / 2) * near + size / 2 * dense.random_matrix(32, 1, rng)]
    for rho, design in product(states, designs):
        data = expected(rho, SUPPORT, design, 1e12)
        ket, found = corrected(KET, data, 0.5)
        assert dense.holds(found, ps.SparseState(None, SUPPORT, dense.projector(ket)), rho)
        assert dense.holds(certificate(state.matrix, data, 0.5), state, rho)
        moves += found.error_bound < dense.truths(state, rho)[0] / 2
    assert moves >= 6


@pytest.mark.parametrize("case", ["turned", "mixed with xi", "leak", "aliased", "mitigated"])
def test_the_bounds_cover_at_a_large_delta(case):
    rng, runs, delta = np.random.default_rng(2), 25, 0.3
    rates = RATES if case == "mitigated" else None
    design = column_design(SUPPORT, 1, rng, allow_wide=rates is None)
    cases = worst_cases(design)
    rho, misses = cases.get(case, cases["turned along xi"]), np.zeros(2)
    drawn = expected(rho, SUPPORT, design, 3000, rates, rng)
    for _ in range(runs):
        data = drawn()
        both = corrected(KET, data, delta), (KET, certificate(dense.projector(KET), data, delta))
        for kind, (ket, found) in enumerate(both):
            state = ps.SparseState(None, SUPPORT, dense.projector(ket))
            misses[kind] += not dense.holds(found, state, rho)
            assert found.error_bound < 1.2
    assert misses.max() <= binom.isf(1e-3, runs, delta)


def test_a_step_that_is_all_noise_is_not_taken():
    rng = np.random.default_rng(3)
    data = expected(dense.projector(full(KET)), SUPPORT, column_design(SUPPORT, 1, rng), 2, rng=rng)
    assert np.array_equal(corrected(KET, data(), 0.1)[0], KET)


def test_a_column_gives_no_bound_where_it_cannot_be_read():
    rng, rho = np.random.default_rng(4), dense.projector(full(KET))
    design = column_design(SUPPORT, 1, rng)
    data = expected(rho, SUPPORT, design, 1e6)
    assert corrected(KET, data, 0.1)[1].error_bound < 0.02
    mixed = 0.99 * dense.projector(KET) + 0.002 * np.eye(5)
    assert certificate(mixed, data, 0.1).error_bound == 2
    # Shared settings have no mitigated form.
    assert corrected(KET, expected(rho, SUPPORT, design, 1e6, RATES), 0.1)[1].error_bound == 2
    replies = [dense.sample(rho, axes, 500, rng) for axes in design_axes(PLAIN, design)]
    lacking = BlockData(SUPPORT, design, [*replies[:-1], replies[0][:0]], Readout.perfect(5))
    assert corrected(KET, lacking, 0.1)[1].error_bound == 2


@pytest.mark.parametrize("dimension", [1, 2, 30, 250])
@pytest.mark.parametrize("delta", [0.3, 1e-4])
def test_the_limit_on_a_length_is_just_past_the_gaussian_quantile(dimension, delta):
    quantile = chi2.isf(delta, dimension) ** 0.5
    assert quantile < norm_at_most(dimension, 1, 1e-6, dimension, delta) < 2.2 * quantile


@pytest.mark.parametrize("means", [[30.0], [40.0] * 12, [200.0] + [0.05] * 40])
def test_the_limit_on_a_length_covers_rare_jumps(means):
    jumps = np.random.default_rng(6).poisson(means, (20_000, len(means))) - np.array(means)
    limit = norm_at_most(sum(means), max(means), 1, len(means), 0.1)
    lengths = np.linalg.norm(jumps, axis=1)
    assert np.mean(lengths > limit) <= 0.1 < np.mean(lengths > limit / 3)


def test_too_few_terms_give_no_limit_on_a_length():
    assert norm_at_most(2.0, 1.0, 5.0, 8, 0.01) == np.inf


@pytest.mark.parametrize("mean", [0.5, 3, 40, 900])
def test_the_limit_on_a_total_covers_a_poisson_mean(mean):
    seen = np.arange(2000.0)
    assert poisson.pmf(seen, mean)[total_at_most(2 * seen, 2, 0.2) < 2 * mean].sum() <= 0.2
