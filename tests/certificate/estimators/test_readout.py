"""The bias that a fresh calibration leaves, against the dense confusion matrices."""

from functools import reduce

import numpy as np
import pytest

from pl_sparse.certificate.estimators.readout import Readout

RATES = np.array([[0.01, 0.08], [0.05, 0.002], [0.03, 0.03]])
STRINGS = np.arange(8)
VALUES = {
    "parity": np.array([1, -1, -1, 1, -1, 1, 1, -1.0]),
    "population": (STRINGS == 6) - 0.5,
}


def confusion(rates):
    return reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rates])


@pytest.mark.parametrize("shots", [200, 20_000])
@pytest.mark.parametrize("kind", VALUES)
def test_a_fresh_calibration_biases_a_mean_by_no_more_than_is_allowed(kind, shots):
    rng, values = np.random.default_rng(0), VALUES[kind]
    chances = np.array([0.04, 0, 0, 0.06, 0, 0, 0.9, 0])
    change = max(chances @ np.abs(values - values[STRINGS ^ bit]) for bit in (1, 2, 4))
    ratios = []
    for errors in rng.binomial(shots, RATES, (300, 3, 2)):
        measured = Readout(errors / shots, np.full(2, shots))
        mitigated = np.linalg.solve(confusion(measured.rates), confusion(RATES) @ chances)
        linear, beyond = measured.calibration_bias(0.05, 0.1)
        allowed = linear * change + beyond * np.abs(values).max()
        ratios.append(values @ (mitigated - chances) / allowed)
    assert np.mean(np.abs(ratios) > 1) < 0.1
    assert np.max(np.abs(ratios)) > 0.1  # or the allowance would be too loose to test
