from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.devices.simulator.sampling import sample_state
from pl_sparse.search.mle import likelihood
from pl_sparse.search.mle.dataset import Dataset
from pl_sparse.search.mle.likelihood import outcome_chances
from pl_sparse.search.mle.model import Model
from pl_sparse.search.mle.optimiser import _Chart

from ... import dense

ALL = dense.bits(*[f"{i:05b}" for i in range(32)])


@pytest.fixture(params=["clean", "flips", "jumps"])
def model(request):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2))
    support = dense.bits("00000", "11010", "01111")
    clean = Model(
        dense.random_unitaries(5, rng), support, factor / np.linalg.norm(factor), np.zeros((5, 2))
    )
    if request.param == "clean":
        return clean
    noisy = replace(clean, readout=rng.random((5, 2)) / 20, noise=rng.random((5, 2)) / 20)
    jumps = rng.normal(size=(5, 2, 3, 2)) @ [0.1, 0.1j]
    return noisy if request.param == "flips" else replace(noisy, jumps=jumps)


def dense_state(model):
    rho = dense.embedded(model.support, model.matrix, model.unitaries)
    for qubit, operators in enumerate(model.channel.kraus):
        whole = [np.kron(np.kron(np.eye(2**qubit), k), np.eye(16 >> qubit)) for k in operators]
        rho = sum(k @ rho @ k.conj().T for k in whole)
    assert rho.trace() == pytest.approx(1)
    return rho


def random_axes(rng):
    axes = rng.normal(size=(5, 3))
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def test_chances_follow_the_born_rule(model):
    rho = dense_state(model)
    for axes in (random_axes(np.random.default_rng(1)), model.state().basis.axes):
        exact = dense.chances(rho, axes, model.flips) * (1 - model.outliers) + model.outliers / 32
        assert outcome_chances(model, axes, ALL) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("from_kets", [False, True])
def test_the_gradient_matches_finite_differences(model, from_kets, monkeypatch):
    monkeypatch.setattr(likelihood, "is_quicker", lambda *_: from_kets and model.noise is None)
    rng = np.random.default_rng(2)
    rho = dense.embedded(model.support, model.matrix, model.unitaries)
    axes = [random_axes(rng) for _ in range(9)]
    data = Dataset.empty(5).with_shots(axes, [dense.sample(rho, a, 300, rng) for a in axes])
    chart = _Chart(model, data.shots, move_basis=True)
    point = chart.origin + 3 * rng.normal(size=len(chart.origin))
    slopes = [
        (
            chart.value_and_gradient(point + h, data)[0]
            - chart.value_and_gradient(point - h, data)[0]
        )
        for h in 0.05 * np.eye(len(point))
    ]
    assert chart.value_and_gradient(point, data)[1] == pytest.approx(
        np.divide(slopes, 0.1), abs=0.02
    )


def test_whole_kets_give_the_likelihood_of_the_born_rule(model):
    rng, model = np.random.default_rng(3), replace(model, readout=np.zeros((5, 2)), noise=None)
    rho = dense.embedded(model.support, model.matrix, model.unitaries)
    records = [(random_axes(rng), ALL, rng.integers(9, size=32)) for _ in range(3)]
    chances = [dense.chances(rho, axes) * 0.999 + 0.001 / 32 for axes, _, _ in records]
    exact = np.sum([counts for _, _, counts in records] * np.log(chances))
    assert likelihood.dense_pass(model, Dataset.empty(5).with_counts(records))[0] == pytest.approx(
        exact
    )


def test_the_block_is_that_of_the_dense_noisy_state(model):
    rates = 0 * model.readout if model.noise is None else model.noise[:, [0, 0]]
    model, rho = replace(model, noise=None if model.noise is None else rates), dense_state(model)
    for qubit, rate in enumerate(rates[:, 0]):  # flips along every axis erase the qubit
        shaped = rho.reshape(2 * (2**qubit, 2, 16 >> qubit))
        erased = np.einsum("aibcid,jk->ajbckd", shaped, np.eye(2) / 2).reshape(32, 32)
        rho = (1 - 2 * rate) * rho + 2 * rate * erased
    rho = (1 - model.outliers) * rho + model.outliers * np.eye(32) / 32
    kets = np.array([reduce(np.kron, model.unitaries[np.arange(5), :, x]) for x in model.support])
    assert model.block() == pytest.approx(kets.conj() @ rho @ kets.T)


def wide_model(rng, n, rank):
    """Single flips of a random centre, the centre itself, and two strings far from it."""
    support = np.vstack([np.eye(n + 1, n, dtype=int)[3:], rng.integers(2, size=(2, n))])
    support = (support ^ rng.integers(2, size=n)).astype(np.uint8)
    factor = rng.normal(size=(len(support), rank, 2)) @ [1, 1j]
    unitaries = dense.random_unitaries(n, rng)
    return Model(unitaries, support, factor / np.linalg.norm(factor), np.zeros((n, 2)))


@pytest.mark.parametrize(("rank", "strings"), [(1, 40), (3, 40), (2, 5)])
def test_many_qubits_have_the_value_and_slopes_of_plain_products(rank, strings):
    rng, n = np.random.default_rng(4), 40
    model = wide_model(rng, n, rank)
    model = replace(model, support=model.support[-strings:]).with_factor(model.factor[-strings:])
    own = model.state().basis.axes
    axes = own + rng.normal(size=(3, n, 3)) * np.array([0.01, 1, 1])[:, None, None]
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    replies = [sample_state(model.state(), a, 600, rng) for a in axes]
    data = Dataset.empty(n).with_shots(axes, replies)

    def plain(model):
        total = 0
        for setting, rows in zip(axis_unitaries(axes), replies, strict=True):
            table = setting.conj().mT @ model.unitaries
            amplitudes = table[np.arange(n), rows[:, None], model.support].prod(2) @ model.factor
            chances = (np.abs(amplitudes) ** 2).sum(1)
            total += np.log((1 - model.outliers) * chances + model.outliers * 0.5**n).sum()
        return total

    for move_basis in (True, False):
        chart = _Chart(model, data.shots, move_basis)
        for _ in range(2):  # with the basis held, the second pass reads the memo
            point, step = chart.origin.copy(), 1e-4 * rng.normal(size=len(chart.origin))
            step[: 2 * n] *= move_basis
            point += 2000 * step
            value, gradient = chart.value_and_gradient(point, data)
            rise = plain(chart.model_at(point + step)) - plain(chart.model_at(point - step))
            assert value == pytest.approx(plain(chart.model_at(point)), abs=0.01)
            assert 2 * gradient @ step == pytest.approx(rise, rel=1e-3, abs=1e-6)


def test_single_precision_keeps_the_gradient_where_a_qubit_is_read_in_its_basis(monkeypatch):
    rng, n = np.random.default_rng(5), 40
    support, factor = np.repeat([[0], [1]], n, 1).astype(np.uint8), np.array([[0.6], [0.8j]])
    model = Model(dense.random_unitaries(n, rng), support, factor, np.zeros((n, 2)))
    axes = np.vstack([model.state().basis.axes[:3], np.tile([1.0, 0, 0], (n - 3, 1))])
    data = Dataset.empty(n).with_shots([axes], [sample_state(model.state(), axes, 3000, rng)])
    quick = likelihood.value_and_gradient(model, data)[1].unitaries
    monkeypatch.setattr(likelihood, "_MANY_QUBITS", np.inf)
    assert quick == pytest.approx(likelihood.value_and_gradient(model, data)[1].unitaries, abs=0.1)
