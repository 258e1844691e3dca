"""Support against noise, on shots of states whose strings are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

import pl_sparse as ps
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.search.mle.dataset import Dataset
from pl_sparse.search.mle.model import Model
from pl_sparse.search.mle.optimiser import maximise
from pl_sparse.search.support.any_rank import with_best_support
from pl_sparse.search.support.low_weight import with_low_weight_strings
from pl_sparse.search.support.significance import interference, is_frequent

from ... import dense


def measured(truth, axes, shots, rng, flip=0.0):
    """Shots in 40 random settings, those with a probe along `axes`, and the probe."""
    n = len(axes)
    settings = rng.normal(size=(40, n, 3))
    settings /= np.linalg.norm(settings, axis=2, keepdims=True)

    def sample(setting, count):
        return sample_state(truth, setting, count, rng) ^ (rng.random((count, n)) < flip)

    across = Dataset.empty(n).with_shots(settings, [sample(s, shots // 40) for s in settings])
    probe = sample(axes, shots // 6)
    return across, across.with_shots([axes], [probe]), probe


def pure_model(unitaries, support, ket):
    factor = np.array(ket, complex)[:, None] / np.linalg.norm(ket)
    return Model(unitaries, np.array(support, np.uint8), factor, np.zeros((len(unitaries), 2)))


def strings_of(model):
    return set(map(tuple, model.support.tolist()))


@pytest.mark.parametrize("expected", [0.01, 1, 30, 2000])
def test_a_count_is_frequent_only_far_out_in_the_poisson_distribution(expected):
    first = np.argmax(is_frequent(np.arange(3000), expected, 10))
    assert poisson.sf(first - 1, expected) < 1e-4 and poisson.sf(first - 2, expected) > 1e-6


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize("coherence", [0, 1])
def test_light_strings_are_support_only_if_they_interfere(rank, coherence):
    rng = np.random.default_rng(rank)
    support = np.unique(rng.integers(2, size=(16, 9), dtype=np.uint8), axis=0)
    factor = np.exp(2j * np.pi * rng.random((len(support), rank)))
    factor[:4] = 5 * np.array([[1, 1], [1j, -1j], [0.7, 0.7j], [-0.7, 0.7j]])[:, :rank]
    factor /= np.linalg.norm(factor)
    matrix = factor @ factor.conj().T
    matrix[:4, 4:] *= coherence
    matrix[4:, :4] *= coherence
    truth = ps.SparseState(ps.ProductBasis(dense.random_unitaries(9, rng)), support, matrix)
    across = measured(truth, truth.basis.axes, 40_000, rng)[0]
    heavy = Model(truth.basis.unitaries, support[:4], factor[:4], np.zeros((9, 2)))
    weight = matrix[4:, 4:].trace().real
    found = interference(maximise(heavy, across).model, support[4:], weight, across)
    assert (found.is_coherent, found.is_noise) == (bool(coherence), not coherence)


def test_a_light_string_beside_the_heaviest_is_not_taken_for_a_tilt():
    rng, n = np.random.default_rng(0), 10
    support = np.unique(rng.integers(2, size=(14, n), dtype=np.uint8), axis=0)
    support = np.vstack([support[:5], support[0] ^ np.eye(n, dtype=np.uint8)[3], support[5:]])
    support[:, 3] ^= support[0, 3]
    ket = np.exp(2j * np.pi * rng.random(len(support))) / np.arange(1, len(support) + 1)
    basis = ps.ProductBasis(dense.random_unitaries(n, rng))
    truth = ps.SparseState(basis, support, dense.projector(ket))

    # The search starts in the basis where that string vanishes, so the probe never shows it.
    unitaries, ratio = basis.unitaries.copy(), ket[5] / ket[0]
    unitaries[3] = unitaries[3] @ [[1, -ratio.conj()], [ratio, 1]] / np.hypot(1, abs(ratio))
    start = pure_model(unitaries, np.delete(support, 5, 0), np.delete(ket, 5))
    axes = ps.ProductBasis(unitaries).axes
    across, data, probe = measured(truth, axes, 30_000, rng)
    model = with_low_weight_strings(start, across, data, axes, probe, rng).model
    assert strings_of(model) == set(map(tuple, support.tolist()))
    assert model.state().distance(truth) < 0.1


def test_a_ghz_state_with_more_than_a_flip_a_shot_keeps_two_strings():
    rng, n = np.random.default_rng(1), 100
    basis = ps.ProductBasis(dense.random_unitaries(n, rng))
    truth = ps.SparseState(basis, [[0] * n, [1] * n], dense.projector([1, 1j]))
    axes = basis.axes + 0.04 * rng.normal(size=(n, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    across, data, probe = measured(truth, axes, 4000, rng, flip=0.012)
    start = Model.diagonal(axis_unitaries(axes), truth.support, np.ones(2), np.zeros((n, 2)))
    start = replace(start, unitaries=axis_unitaries(basis.axes))
    found = with_best_support(
        start, across, data, axes, probe, tilt_leakage=0.25, sparsity=None, rng=rng
    )
    assert strings_of(found.model) == {(0,) * n, (1,) * n}
    assert found.model.noise.mean() == pytest.approx(0.012, rel=0.2)
