"""Checks that a candidate always passes, against projectors built from the requested axes."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

import pl_sparse as ps
from pl_sparse.certificate.estimators.design import device_axes
from pl_sparse.certificate.state.pass_fail import Check, pass_fail_certificate, settings_of
from pl_sparse.search.planning.pass_fail_design import check_design

from ... import dense

STATES = {
    "one string": (["101"], [1]),
    "even pair": (["0010", "1101"], [1, np.exp(0.7j)]),
    "odd pair": (["001", "110"], [1, -1j]),
    "lopsided pair": (["0100", "1010"], [0.9, 0.3j]),
    "neighbours": (["010", "011"], [0.5, 0.8j]),
    "W": (["1000", "0100", "0010", "0001"], [1, 1j, -1, 1]),
    "third strings": (["0000", "1111", "0111", "1000", "0110"], [1, 0.5j, -0.4, 0.3, 0.2 + 0.3j]),
    "full square": (["000", "010", "100", "110"], [1, 0.4j, 0.6, -0.5]),
}


def designed(name):
    strings, amplitudes = STATES[name]
    support, ket = dense.bits(*strings), np.array(amplitudes, complex)
    ket /= np.linalg.norm(ket)
    return support, ket, check_design(support, ket, 200, False, np.random.default_rng(0))


def every_string(n):
    return np.array(list(product((0, 1), repeat=n)), np.uint8)


def failing(check, shots):
    """T: the projector of each outcome that `failures` counts, once for each shot."""
    total = 0
    for axes, count in zip(check.local_axes(), shots, strict=True):
        spins = np.tensordot(axes, dense.PAULIS, 1)
        for row in every_string(len(axes)):
            factors = (np.eye(2) + (1 - 2.0 * row)[:, None, None] * spins) / 2
            total = total + count * check.failures(row[None]) * reduce(np.kron, factors)
    return total


def measured(rho, design, shots, rng, unitaries=None):
    axes = settings_of(design.checks, len(design.basis_weights), len(rho).bit_length() - 1)
    axes = axes if unitaries is None else device_axes(unitaries, axes)
    return [dense.sample(rho, *each, rng) for each in zip(axes, shots, strict=True)]


def test_any_check_fails_at_least_what_it_claims():
    rng, strings, claimed = np.random.default_rng(0), every_string(4), np.zeros(2)
    for _ in range(120):
        is_in = rng.permutation(16) < rng.choice([1, 2, 3, 6, 13])
        support, qubits = rng.permutation(strings[is_in]), rng.permutation(4)
        settings, width = rng.integers(1, 3), rng.integers(4)
        vectors = dense.random_unitaries(settings, rng)[:, 0]
        pivot = (int(qubits[-1]), vectors) if rng.random() < 0.5 or not width else ()
        angles = rng.uniform(0, 7, (settings, width))
        check = Check(support[0], qubits[:width], angles, *pivot)
        shots = rng.choice([0.0, 3, 10, 11], settings)

        members, columns = check.on_support(support, shots)
        credit = check.off_support(strings[~is_in], support, shots)
        claim = dense.embedded(support[members], columns @ columns.conj().T)
        claim += dense.embedded(strings[~is_in], np.diag(credit))
        assert np.linalg.eigvalsh(failing(check, shots) - claim)[0] > -1e-8
        claimed += columns.any(), credit.max() > 0.1
    assert claimed.min() >= 5


@pytest.mark.parametrize("name", list(STATES)[1:])
def test_designed_checks_never_fail_their_ket_and_reach_their_gap(name):
    support, ket, design = designed(name)
    weights = iter(design.check_weights)
    total = sum(failing(check, [next(weights) for _ in check.angles]) for check in design.checks)
    assert np.abs(total[:, dense.indices(support)] @ ket).max() < 1e-9
    total += np.eye(len(total)) - dense.embedded(support, np.eye(len(ket)))
    assert np.linalg.eigvalsh(total)[1] > 1 - 1e-6


@pytest.mark.parametrize("name", STATES)
def test_no_error_is_seen_less_than_the_gap_says(name):
    """The certificate's own count, outcome by outcome, with replies of unequal lengths."""
    support, ket, design = designed(name)
    rng, matrix, n = np.random.default_rng(1), dense.projector(ket), support.shape[1]
    shots = np.ceil(design.weights * 400).astype(int)
    shots[0] -= 50 if len(shots) > 1 else 0
    shots[-1] += 30
    passing = measured(dense.embedded(support, matrix), design, shots, rng)
    axes, total = settings_of(design.checks, len(design.basis_weights), n), 0
    for index, row in product(range(len(axes)), every_string(n)):
        replies = [rows.copy() for rows in passing]
        replies[index][0] = row
        found = pass_fail_certificate(support, matrix, design.checks, replies, 0.1)
        spins = np.tensordot(axes[index], dense.PAULIS, 1) * (1 - 2.0 * row)[:, None, None]
        outcome = reduce(np.kron, (np.eye(2) + spins) / 2)
        total = total + shots[index] * found.limits["failures"].estimate * outcome
    away = np.eye(2**n) - dense.embedded(support, matrix)
    assert np.linalg.eigvalsh(total - away)[0] > -1e-8
    assert np.linalg.eigvalsh(total)[1] < 1.3


@pytest.mark.parametrize("name", ["even pair", "lopsided pair", "third strings"])
@pytest.mark.parametrize("error", ["least seen", "leak"])
def test_the_bounds_cover_a_coherent_error(name, error):
    support, ket, design = designed(name)
    rng, matrix, n = np.random.default_rng(2), dense.projector(ket), support.shape[1]
    shots = np.ceil(design.weights * 600).astype(int)
    counts, places = iter(shots[len(design.basis_weights) :]), dense.indices(support)
    total = sum(failing(check, [next(counts) for _ in check.angles]) for check in design.checks)
    strays = np.setdiff1d(range(2**n), places)
    among, truth = (places if error == "least seen" else strays), np.zeros(2**n, complex)
    truth[among] = 0.2 * np.linalg.eigh(total[np.ix_(among, among)])[1][:, int(among is places)]
    truth[places] += ket
    unitaries = dense.random_unitaries(n, rng)
    rho = dense.embedded(every_string(n), dense.projector(truth), unitaries)
    state, runs, delta = ps.SparseState(ps.ProductBasis(unitaries), support, matrix), 50, 0.3
    found = [
        pass_fail_certificate(
            support, matrix, design.checks, measured(rho, design, shots, rng, unitaries), delta
        )
        for _ in range(runs)
    ]
    assert sum(not dense.holds(each, state, rho) for each in found) <= binom.isf(1e-3, runs, delta)
    assert np.median([each.error_bound for each in found]) < 1.5 * dense.truths(state, rho)[0]


def test_checks_made_for_another_ket_certify_nothing_false():
    support, ket, design = designed("W")
    rho, other = dense.embedded(support, dense.projector(ket)), dense.projector(ket * [1, 1, 1, 1j])
    replies = measured(rho, design, (design.weights * 2000).astype(int), np.random.default_rng(3))
    found = pass_fail_certificate(support, other, design.checks, replies, 0.1)
    assert dense.holds(found, ps.SparseState(None, support, other), rho)


def test_empty_replies_leave_only_what_was_measured():
    support, ket, design = designed("lopsided pair")
    matrix, rng = dense.projector(ket), np.random.default_rng(4)
    rho = dense.embedded(support, matrix)

    def found(*shots):
        replies = measured(rho, design, shots, rng)
        return pass_fail_certificate(support, matrix, design.checks, replies, 0.1)

    assert found(2000, 2000, 2000).error_bound < 0.1
    assert found(0, 2000, 2000).error_bound == found(2000, 0, 0).error_bound == 2
    assert found(2000, 2000, 0).error_bound == 2
    assert found(2000, 0, 0).leakage.high < 0.01
