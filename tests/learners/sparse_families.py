"""Hard states for Algorithm 1 and the sparsity test, each hidden in a random product basis."""

from itertools import combinations, product

import numpy as np

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state

from ..core.states.examples import random_basis


def mixed(strings, matrix, seed=0):
    basis = random_basis(len(strings[0]), np.random.default_rng(seed))
    return ps.SparseState(basis, strings, np.asarray(matrix, complex) / np.trace(matrix))


def pure(strings, amplitudes=None, seed=0):
    ket = np.ones(len(strings)) if amplitudes is None else np.asarray(amplitudes)
    return mixed(strings, np.outer(ket, ket.conj()), seed)


def ghz(n, amplitudes=(1, 1j)):
    return pure(["0" * n, "1" * n], amplitudes)


def dicke(n, weight):
    ones = combinations(range(n), weight)
    return pure(["".join("01"[i in chosen] for i in range(n)) for chosen in ones])


def all_strings(n):
    return ["".join(bits) for bits in product("01", repeat=n)]


def parity_mixture(n):
    even = [string for string in all_strings(n) if string.count("1") % 2 == 0]
    return mixed(even, np.eye(len(even)))


def steane():
    checks = np.array([[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]])
    return pure((np.array(list(product((0, 1), repeat=3))) @ checks % 2).astype(np.uint8))


def dense_ket(n):
    return pure(all_strings(n), np.random.default_rng(n).normal(size=(2**n, 2)) @ [1, 1j])


def x_state():
    """Six entries on all four strings, in a basis whose populations are the most even."""
    return mixed(all_strings(2), [[27, 0, 0, 0], [0, 23, 20j, 0], [0, -20j, 23, 0], [0, 0, 0, 27]])


def sampler(truth, seed=0, rates=None):
    rng = np.random.default_rng([seed, 1])

    def measure(requests):
        replies = [sample_state(truth, request.axes, request.shots, rng) for request in requests]
        if rates is None:
            return replies
        qubits = np.arange(len(rates))
        return [bits ^ (rng.random(bits.shape) < rates[qubits, bits]) for bits in replies]

    return measure


def learned(name, truth, seed=0, rates=None, **options):
    """Run a learner, by default with the true sparsity, and check what every result owes."""
    options = {"sparsity": truth.sparsity, "epsilon": 0.25, **options}
    learner = getattr(ps.learners, name)(len(truth.basis), seed=seed, **options)
    result = ps.run(learner, sampler(truth, seed, rates), progress=False)
    assert result.state.sparsity <= options["sparsity"]
    if rates is None or "readout" in options:
        assert result.state.distance(truth) <= result.error_bound + 1e-9
    return result
