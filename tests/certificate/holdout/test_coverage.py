"""The bounds against dense states, with a delta so large that a miss rate can be measured."""

from functools import reduce

import numpy as np
import pytest

import pl_sparse as ps
from pl_sparse.certificate.estimators.linear_inversion import Inversion
from pl_sparse.certificate.estimators.readout import Readout
from pl_sparse.certificate.holdout.fit_bounds import References, bounds
from pl_sparse.certificate.holdout.split import Split, split
from pl_sparse.certificate.implied.claims import Claim, strongest
from pl_sparse.certificate.witnesses.choice import Witnessing
from pl_sparse.core.records import Record
from pl_sparse.readers.records import parse_records
from pl_sparse.runtime.journal.reading import JournalRecord
from pl_sparse.search.planning.outcome_values import Chooser

from ... import recorded_data as ex

DELTA = 0.3


def counted(rho, settings, shots, rates, rng):
    """Born's rule with dense matrices."""
    strings = np.array(ex.all_strings(len(rates)), np.uint8)
    confusion = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rates])
    records = []
    for axes in settings:
        kets = reduce(np.kron, np.linalg.eigh(-np.tensordot(axes, ex.PAULIS, 1))[1])
        chances = confusion @ (kets.conj().T @ rho @ kets).diagonal().real.clip(0)
        counts = rng.multinomial(shots, chances / chances.sum())
        records.append(Record(axes, strings[counts > 0], counts[counts > 0].astype(float)))
    return records


def misses(claim, rho):
    error, leakage, fidelity = ex.exact_figures(claim.state, rho)
    return not (
        error <= claim.error_bound
        and claim.leakage[0] - 1e-9 <= leakage <= claim.leakage[-1] + 1e-9
        and claim.fidelity[0] - 1e-9 <= fidelity <= claim.fidelity[-1] + 1e-9
    )


def disturbed(state, rng):
    """With a part that is dense, or that has the same flip set and so passes for the coherence."""
    n = len(state.wires)
    if rng.random() < 0.5:
        other = ex.mixed(ex.all_strings(n), 1, rng)
    else:
        strings = state.support[:2] ^ (rng.permutation(n) < rng.integers(1, n))
        other = ex.pure(strings, [1, np.exp(2j * np.pi * rng.random())], state.basis)
    share = rng.choice([0, 0.02, 0.3])
    return (1 - share) * state.to_dense() + share * other.to_dense()


def settings_for(kind, basis, rng):
    n = len(basis)
    if kind == "even":
        return ex.parity_settings(basis, np.arange(n) * np.pi / n)
    if kind == "uneven":
        return ex.parity_settings(basis, rng.uniform(0, 2 * np.pi, rng.integers(1, 6)))
    if kind == "random":
        return np.vstack([[basis.axes], ex.random_settings(n, rng.choice([5, 60]), rng)])
    z, x, y = ex.parity_settings(basis, [0, np.pi / 2])
    settings = np.einsum("sia,aib->sib", ex.pauli_settings(n), np.array([x, y, z]))
    if kind == "some paulis":
        settings = np.vstack([settings[:-1][rng.random(3**n - 1) < 0.7], [z]])
    settings[:-1] *= rng.choice([1, -1], (len(settings) - 1, n, 1)) if rng.random() < 0.5 else 1
    return settings


@pytest.mark.parametrize("kind", ["even", "uneven", "random", "paulis", "some paulis"])
@pytest.mark.parametrize("shots", [40, 10**7])
def test_bounds_cover(kind, shots, monkeypatch, trials=24):
    rng, wrong, widths = np.random.default_rng(shots), 0, []
    for trial in range(trials):
        # Without the dense bounds, the others have all of delta and nothing to hide behind.
        monkeypatch.setattr(
            "pl_sparse.certificate.estimators.linear_inversion.MAX_QUBITS", 6 * (trial % 2)
        )
        monkeypatch.setattr(
            "pl_sparse.certificate.witnesses.choice.MAX_DENSE_WITNESS_QUBITS", 6 * (trial % 2)
        )
        n = rng.integers(2, 6 if "even" in kind else 4)
        first = rng.integers(2, size=n) * (trial % 3 == 0)
        strings = [first, 1 - first, first ^ (np.arange(n) == 0)][: 2 + (trial % 5 == 0)]
        basis = ps.ProductBasis.from_axes(ex.random_basis(n, rng).axes)
        reference = ex.mixed(strings, rng.integers(1, 3), rng, basis)
        nearby = 0.9 * reference.matrix + 0.1 * ex.mixed(strings, 1, rng).matrix
        state = ps.SparseState(basis, strings, nearby) if trial % 4 == 0 else reference
        rho, rates = disturbed(reference, rng), rng.uniform(0, 0.1, (n, 2)) * rng.integers(2)
        records = counted(rho, settings_for(kind, basis, rng), shots, rates, rng)
        data, references = Split([], records, records, 1.0), References(reference, reference)
        claim = bounds(state, references, data, Witnessing(Readout(rates), DELTA, Chooser))[0]
        wrong += misses(claim, rho)
        widths.append(np.ptp(claim.fidelity))
    assert wrong <= DELTA * trials
    assert min(widths) < (0.9 if shots < 100 else 0.1)


def test_fits_cover_although_they_chase_the_noise():
    rng, wrong = np.random.default_rng(0), 0
    for seed in range(7):
        rho = 0.5 * np.eye(4) / 4 + 0.5 * ex.mixed(ex.all_strings(2), 2, rng).to_dense()
        records = counted(rho, ex.pauli_settings(2), 30, np.zeros((2, 2)), rng)
        pairs = [(a, np.repeat(rows, counts.astype(int), 0)) for a, rows, counts in records]
        wrong += misses(ps.fit(pairs, sparsity=1, delta=DELTA, seed=seed), rho)
    assert wrong <= DELTA * 7


@pytest.mark.parametrize("n", [1, 3])
def test_the_ball_holds_the_state_and_is_not_idle(n):
    rng, ratios = np.random.default_rng(n), []
    rates = rng.uniform(0, 0.1, (n, 2))
    rho = 0.8 * np.eye(2**n) / 2**n + 0.2 * ex.mixed(ex.all_strings(n), 1, rng).to_dense()
    for _ in range(30):
        records = counted(rho, ex.random_settings(n, 2 * 3**n, rng), 10**5, rates, rng)
        inversion = Inversion(records, Readout(rates))
        ratios.append(np.linalg.norm(inversion.estimate() - rho) / inversion.radius(DELTA))
    assert np.mean(np.array(ratios) > 1) <= DELTA
    assert np.median(ratios) > 0.2


def test_true_claims_stay_true_for_another_state():
    rng = np.random.default_rng(0)
    for _ in range(150):
        basis = ex.random_basis(2, rng)
        tilted = basis.axes + rng.normal(size=(2, 3)) * rng.choice([0, 0.1])
        tilted /= np.linalg.norm(tilted, axis=1, keepdims=True)
        old, new = (
            ex.mixed(ex.all_strings(2)[: rng.integers(1, 4)], rng.integers(1, 3), rng, frame)
            for frame in (basis, ps.ProductBasis.from_axes(tilted))
        )
        rho = disturbed(old, rng) if len(old.support) > 1 else new.to_dense()
        error, leakage, fidelity = ex.exact_figures(old, rho)
        exact = Claim(old, error, (leakage, leakage), (fidelity, fidelity))
        assert not misses(strongest(new, [exact]), rho)


def test_a_journal_tests_only_its_last_round_and_pays_for_stopping_there():
    def journal(rounds):
        pair = np.eye(3)[:1], np.zeros((10, 1), np.uint8)
        return parse_records([JournalRecord(pair, number) for number in range(rounds)])

    splits = [split(journal(rounds), 0.05) for rounds in range(1, 60)]
    assert 0.8 < sum(found.delta_share for found in splits) < 1
    training, held, planned, *_ = splits[4]
    assert [part[0].counts.sum() for part in (training, held, planned)] == [40, 10, 10]
