import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.devices.simulator import sampling

from ...core.states.examples import (
    assert_follows,
    dense_probabilities,
    ghz,
    random_axes,
    random_state,
)


@pytest.mark.parametrize("table_qubits", [-1, 20], ids=["merging", "table"])
@pytest.mark.parametrize("seed", range(12))
def test_samples_follow_the_born_rule(seed, table_qubits, monkeypatch):
    monkeypatch.setattr(sampling, "_MAX_TABLE_QUBITS", table_qubits)
    rng = np.random.default_rng(seed)
    state = random_state(6, [1, 2, 3, 5, 12, 64][seed % 6], 1 + seed // 6, rng)
    axes, aligned = random_axes(6, rng), rng.permutation(6)[: seed % 4]
    axes[aligned] = state.basis.axes[aligned] * rng.choice([-1, 1], (len(aligned), 1))
    bits = sampling.sample_state(state, axes, 30_000, rng)
    assert bits.dtype == np.uint8
    assert_follows(bits, dense_probabilities(state, axes))
    assert_follows(bits[:3000], dense_probabilities(state, axes))


@pytest.mark.parametrize("turned", [0, 1, 4])
def test_many_strings_with_few_qubits_off_the_basis(turned, monkeypatch):
    monkeypatch.setattr(sampling, "_MAX_TABLE_QUBITS", -1)
    monkeypatch.delattr(sampling, "_MergeTree")
    rng = np.random.default_rng(turned)
    state = random_state(9, 200, 1, rng)
    axes = state.basis.axes * rng.choice([-1, 1], (9, 1))
    axes[rng.permutation(9)[:turned]] = random_axes(9, rng)[:turned]
    bits = sampling.sample_state(state, axes, 100_000, rng)
    assert_follows(bits, dense_probabilities(state, axes))


def test_each_shot_can_have_its_own_rotations():
    rng = np.random.default_rng(0)
    state, settings = random_state(5, 7, 1, rng), [random_axes(5, rng) for _ in range(2)]
    settings[1][2] = state.basis.axes[2]
    rotations = axis_unitaries(np.array(settings)).conj().mT @ state.basis.unitaries
    amplitudes = np.linalg.eigh(state.matrix)[1][:, -1]
    alternating = np.tile(rotations, (15_000, 1, 1, 1)).swapaxes(0, 1)
    bits = sampling.sample_each_rotated(state.support, amplitudes, alternating, rng)
    for index, axes in enumerate(settings):
        assert_follows(bits[index::2], dense_probabilities(state, axes))


def test_the_parity_of_a_long_ghz_state_shows_its_phase():
    rng = np.random.default_rng(1)
    azimuths = rng.uniform(0, 2 * np.pi, 3000)
    axes = np.stack([np.cos(azimuths), np.sin(azimuths), 0 * azimuths], axis=1)
    bits = sampling.sample_state(ghz(3000, azimuths.sum() + 1.0), axes, 3000, rng)
    assert ((-1.0) ** bits.sum(axis=1)).mean() == pytest.approx(np.cos(1.0), abs=0.06)


def test_a_long_w_state_has_the_right_total_spin():
    n, rng = 150, np.random.default_rng(2)
    state = ps.SparseState(None, np.eye(n), np.full((n, n), 1 / n))
    bits = sampling.sample_state(state, np.tile([1.0, 0, 0], (n, 1)), 4000, rng)
    assert ((n - 2.0 * bits.sum(axis=1)) ** 2).mean() == pytest.approx(3 * n - 2, rel=0.06)


@pytest.mark.parametrize("tilt", [1e-12, 1e-7, 1e-3])
def test_nearly_aligned_axes_do_not_overflow(tilt):
    n, rng = 200, np.random.default_rng(3)
    support = np.tril(np.ones((n, n)))[::3]
    state = ps.SparseState(None, support, np.full((len(support),) * 2, 1 / len(support)))
    axes = np.tile([np.sin(tilt), 0, np.cos(tilt)], (n, 1))
    with np.errstate(over="raise", invalid="raise"):
        bits = sampling.sample_state(state, axes, 500, rng)
    assert (np.diff(bits.astype(int), axis=1) <= 0).all(axis=1).mean() > 0.99
    assert bits.mean() == pytest.approx(0.5, abs=0.05)
