import numpy as np
import pytest
from scipy.special import betaln, xlogy

from pl_sparse.certificate.assumptions.drift import DriftCheck, _evidence, find_drift

X, Y, Z = np.eye(3)


def coins(axes, chances, shots, rng):
    """A record of independent qubits, with these chances of a 1."""
    bits = rng.random((shots, len(axes))) < chances
    return np.array(axes), bits.astype(np.uint8), np.ones(shots)


def qubit(axis, ones, shots):
    return np.array([axis]), np.array([[0], [1]], np.uint8), np.array([shots - ones, ones])


def test_the_evidence_never_exceeds_the_exact_mixture():
    for shots in (1, 2, 7, 1000):
        hits = np.arange(shots + 1)
        exact = betaln(hits + 0.5, shots - hits + 0.5) - betaln(0.5, 0.5)
        exact -= xlogy(hits, 0.3) + xlogy(shots - hits, 0.7)
        gaps = exact - _evidence(hits, np.array(shots), np.array(0.3))
        assert gaps.min() > -1e-9 and gaps.max() < 0.5


@pytest.mark.parametrize("n", [2, 9, 100])
def test_one_setting_that_moved_is_named(n):
    rng = np.random.default_rng(n)
    settings = np.eye(3)[rng.integers(3, size=(30, n))]
    records = [coins(axes, 0.5 - 0.3 * axes[:, 2], 1000, rng) for axes in settings]
    assert find_drift(records) is None
    moved = 0.5 - 0.3 * settings[17, :, 2] + 0.25 * (np.arange(n) == 1)
    records[17] = coins(settings[17], moved, 1000, rng)
    found = find_drift(records)
    assert (found.qubits, found.record) == ((1,), 17)
    assert found.means == pytest.approx((1 - 2 * moved[1], 1.5 - 2 * moved[1]), abs=0.1)
    check = DriftCheck()
    for part in (records[:7], [], records[7:]):
        check.add(part)
    assert check.find() == found
    assert "drift" in found.reason and "0.001" in found.reason


def test_a_slow_change_shows_though_no_setting_has_many_shots():
    rng = np.random.default_rng(0)
    records = [qubit(Z, rng.binomial(5, p), 5) for p in np.linspace(0.35, 0.65, 2000)]
    assert find_drift(records) is not None
    assert find_drift([records[index] for index in rng.permutation(2000)]) is None


def test_jitter_shows_though_no_setting_stands_out():
    assert find_drift([qubit(Z, 500 + 60 * (-1) ** i, 1000) for i in range(40)]) is not None


@pytest.mark.parametrize("n", [3, 40])
def test_a_ghz_phase_that_moves_shows_only_in_a_repeated_setting(n):
    rng = np.random.default_rng(n)

    def record(odd):
        axes, bits, counts = coins([X] * n, 0.5, 1000, rng)
        bits[:, 0] = (bits[:, 1:].sum(1) + (rng.random(1000) < odd)) % 2
        return axes, bits, counts

    assert find_drift([record(0.1), record(0.1)]) is None
    assert find_drift([record(0.1), record(0.3)]).qubits == tuple(range(n))


def test_opposite_axes_allow_for_lopsided_readout():
    def opposite(true, up, down):
        chances = [up + (1 - up - down) * p for p in (true[0], 1 - true[1])]
        return [qubit(s * Y, round(p * 1e6), 10**6) for s, p in zip((1, -1), chances, strict=True)]

    assert find_drift(opposite((0.2, 0.2), 0.01, 0.09)) is None
    assert find_drift(opposite((0.2, 0.2), 0.01, 0.3), np.array([[0.01, 0.3]])) is None
    assert find_drift(opposite((0.2, 0.4), 0.01, 0.3), np.array([[0.01, 0.3]])) is not None
    assert find_drift(opposite((0.2, 0.35), 0, 0)) is not None


def test_false_alarms_stay_rare_when_settings_chase_the_noise_and_every_round_is_checked():
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(40):
        check, excess, found = DriftCheck(0.2), np.zeros(3), None
        for step in range(12):
            axis = step if step < 3 else np.abs(excess).argmax()
            ones = rng.binomial(shots := 20 * (1 + int(abs(excess[axis]))), 0.5)
            excess[axis] += ones - shots / 2
            check.add([qubit(np.eye(3)[axis], ones, shots)])
            found = found or check.find()
        alarms += found is not None
    assert alarms <= 8


def test_extreme_counts_empty_records_and_nearby_axes():
    assert find_drift([qubit(Z, 2**50, 2**52), qubit(Z, 2**48, 2**50), qubit(Z, 0, 0)]) is None
    assert find_drift([qubit(Z, 0, 0)] * 2) is None
    assert find_drift([qubit(Z, 0, 100), qubit(Z, 100, 100)]) is not None
    tilted = np.array([np.sin(1e-3), 0, np.cos(1e-3)])
    assert find_drift([qubit(Z, 2**40, 2**41), qubit(tilted, 2**40 + 2**30, 2**41)]) is None
