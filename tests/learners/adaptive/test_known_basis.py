"""A known basis: light strings belong to the state, and noise does not."""

import numpy as np
import pytest

from ... import dense


def long_tailed(n, k, power, rng):
    """Weights j^-power with random phases, each string one flip from an earlier one."""
    strings = [int(rng.integers(2**n))]
    while len(strings) < k:
        strings = list(dict.fromkeys([*strings, int(rng.choice(strings) ^ 1 << rng.integers(n))]))
    ket = np.zeros(2**n, complex)
    ket[strings] = np.arange(1, k + 1) ** (-power / 2) * np.exp(2j * np.pi * rng.random(k))
    return dense.projector(ket)


@pytest.mark.parametrize(("n", "power", "seed"), [(4, 1, 0), (5, 2, 1), (7, 1.5, 2), (7, 2.5, 3)])
def test_light_neighbours_of_heavy_strings_are_not_noise(n, power, seed):
    rho = long_tailed(n, 12, power, np.random.default_rng(seed))
    result = dense.learned("known_basis", rho, seed, epsilon=0.2)
    assert result.certified
    assert result.cost.shots < 500_000


def test_the_same_populations_without_coherence_are_noise():
    rho = dense.depolarized(dense.embedded(dense.bits("0110100"), [[1]]), 0.02)
    result = dense.learned("known_basis", rho, epsilon=0.2)
    assert len(result.state.support) == 1
    assert "noisy" in result.reason
    ket = np.sqrt(rho.diagonal())
    assert dense.learned("known_basis", dense.projector(ket), epsilon=0.2).certified
