from itertools import combinations

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.core.bits import from_indices
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.search.records import many_strings

from ... import recorded_data as ex


@pytest.fixture
def rng(monkeypatch):
    # With less work allowed, these small records are subsampled as large ones are.
    monkeypatch.setattr(many_strings, "_SEARCH_WORK", 6e5)
    monkeypatch.setattr(many_strings, "_FINAL_WORK", 3e6)
    return np.random.default_rng(5)


def some_strings(k, n, rng):
    return from_indices(rng.choice(2**n, k, replace=False), n)


def with_phases(sizes, rng):
    return sizes * np.exp(2j * np.pi * rng.random(len(sizes)))


def records_of(truth, rng, equatorial=20, shots=1000):
    """The state's basis, and settings with every qubit on its equator."""
    angles = 2 * np.pi * rng.random((equatorial, len(truth.wires)))
    turns = [axis_unitaries(np.column_stack([np.cos(a), np.sin(a), 0 * a])) for a in angles]
    axes = [truth.basis.axes, *(ps.ProductBasis(truth.basis.unitaries @ t).axes for t in turns)]
    counts = [30_000] + [shots] * equatorial
    return [(a, sample_state(truth, a, m, rng)) for a, m in zip(axes, counts, strict=True)]


def dense_ket(state):
    vectors = np.ones((1, len(state.support)))
    for unitary, bits in zip(state.basis.unitaries, state.support.T, strict=True):
        vectors = (vectors[:, None] * unitary[:, bits]).reshape(-1, len(bits))
    return vectors @ np.linalg.eigh(state.matrix)[1][:, -1]


def test_a_long_tail_in_a_hidden_basis(rng):
    amplitudes = with_phases(np.arange(1, 181) ** -0.5, rng)
    truth = ex.pure(some_strings(180, 11, rng), amplitudes, ex.random_basis(11, rng))
    result = ps.fit(records_of(truth, rng), seed=1)
    fidelity = abs(np.vdot(dense_ket(result.state), dense_ket(truth))) ** 2
    assert len(result.state.support) == 180 and fidelity > 0.98
    assert result.fidelity.low <= fidelity <= result.fidelity.high
    assert result.leakage.high < 0.01 and not result.undetermined


@pytest.mark.parametrize("mitigates", [False, True])
def test_flipped_bits_do_not_tilt_the_basis(rng, mitigates):
    truth = ex.pure(some_strings(70, 11, rng), with_phases(np.ones(70), rng))
    records = [
        (a, bits ^ (rng.random(bits.shape) < 0.005)) for a, bits in records_of(truth, rng, 12)
    ]
    result = ps.fit(records, readout=np.full((11, 2), 0.005) if mitigates else None, seed=1)
    assert result.state.distance(truth) < 0.2
    assert result.leakage.best == pytest.approx(0 if mitigates else 1 - 0.995**11, abs=0.01)


def test_a_basis_that_was_measured_askew_is_found(rng):
    truth = ex.pure(some_strings(70, 11, rng), with_phases(np.ones(70), rng))
    askew = ps.ProductBasis.from_axes(np.tile([np.sin(0.17), 0, np.cos(0.17)], (11, 1)))
    seen = ps.SparseState(askew, truth.support, truth.matrix)
    records = [(a, sample_state(truth, a, len(bits), rng)) for a, bits in records_of(seen, rng, 12)]
    assert ps.fit(records, seed=1).state.distance(truth) < 0.2 < seen.distance(truth) / 2


def test_a_mixture_keeps_its_rank(rng):
    kets = np.array([with_phases(np.ones(70), rng) for _ in range(2)]).T * np.sqrt([0.6, 0.4])
    truth = ps.SparseState(None, some_strings(70, 11, rng), kets @ kets.conj().T / 70)
    state = ps.fit(records_of(truth, rng), seed=1).state
    assert np.linalg.matrix_rank(state.matrix, 1e-9) == 2 and state.distance(truth) < 0.25


def test_the_equator_cannot_tell_a_dicke_state_from_its_mirror_image(rng):
    strings = [[qubit in ones for qubit in range(8)] for ones in combinations(range(8), 4)]
    support = np.pad(strings, ((0, 0), (0, 3)))  # past the qubits that dense bounds take on
    truth = ex.pure(support, with_phases(np.ones(70), rng))
    mirror = ps.SparseState(None, support[::-1], truth.matrix.conj())
    result = ps.fit(records_of(truth, rng), seed=1)
    assert min(result.state.distance(truth), result.state.distance(mirror)) < 0.2
    assert truth.distance(mirror) > 1.9 and len(result.undetermined) > 70 * 69 / 4


def test_too_many_strings_are_not_fitted(rng):
    support = some_strings(2500, 20, rng)
    result = ps.fit([("Z" * 20, support[rng.integers(2500, size=30_000)])], seed=1)
    assert "more than 1,024 strings" in result.reason and result.error_bound == 2
    assert result.leakage.best > 0.9
