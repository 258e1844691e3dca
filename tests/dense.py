"""An independent answer for the statistics: dense matrices, and the Born rule written out."""

from functools import reduce
from itertools import combinations

import numpy as np
from scipy.stats import unitary_group

import pl_sparse as ps
from pl_sparse.runtime import sampler as samplers

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def bits(*strings):
    return np.array([[int(bit) for bit in text] for text in strings], np.uint8)


def indices(support):
    return [int("".join(map(str, row)), 2) for row in support]


def random_unitaries(n, rng):
    return unitary_group.rvs(2, size=n, random_state=rng).reshape(n, 2, 2)


def random_matrix(k, rank, rng):
    factor = rng.normal(size=(k, rank)) + 1j * rng.normal(size=(k, rank))
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def projector(amplitudes):
    ket = np.asarray(amplitudes, complex)
    return np.outer(ket, ket.conj()) / np.vdot(ket, ket).real


def embedded(support, matrix, unitaries=None):
    """The 2^n matrix of a block on a support."""
    n = np.shape(support)[1]
    full = np.zeros((2**n, 2**n), complex)
    full[np.ix_(indices(support), indices(support))] = matrix
    frame = np.eye(2**n) if unitaries is None else reduce(np.kron, unitaries)
    return frame @ full @ frame.conj().T


def hidden(rho, rng):
    """The state in a random product basis."""
    frame = reduce(np.kron, random_unitaries(len(rho).bit_length() - 1, rng))
    return frame @ rho @ frame.conj().T


def ghz(n, amplitudes=(0.8, 0.6j)):
    return embedded(bits("0" * n, "1" * n), projector(amplitudes))


def dicke(n, weight, amplitudes=None):
    support = [[int(i in ones) for i in range(n)] for ones in combinations(range(n), weight)]
    return embedded(support, projector(np.ones(len(support)) if amplitudes is None else amplitudes))


def depolarized(rho, flip):
    """Each qubit replaced by noise, so that any measurement of it flips with chance `flip`."""
    n = len(rho).bit_length() - 1
    for qubit in range(n):
        kicks = [
            np.kron(np.kron(np.eye(2**qubit), p), np.eye(2 ** (n - qubit - 1))) for p in PAULIS
        ]
        rho = (1 - 1.5 * flip) * rho + flip / 2 * sum(kick @ rho @ kick for kick in kicks)
    return rho


def chances(rho, axes, rates=None):
    bras = [np.linalg.eigh(np.tensordot(axis, PAULIS, 1))[1][:, ::-1].conj().T for axis in axes]
    frame = reduce(np.kron, bras)
    born = ((frame @ rho) * frame.conj()).sum(1).real.clip(0)
    if rates is not None:
        born = reduce(np.kron, [[[1 - up, down], [up, 1 - down]] for up, down in rates]) @ born
    return born / born.sum()


def sample(rho, axes, shots, rng, rates=None):
    """Rows grouped by outcome, as some devices return them."""
    outcomes = np.repeat(np.arange(len(rho)), rng.multinomial(shots, chances(rho, axes, rates)))
    return (outcomes[:, None] >> np.arange(len(axes))[::-1] & 1).astype(np.uint8)


def calibrating(function):
    """A plain callable as a sampler that also takes calibration requests."""
    sampler = samplers.CallableSampler(function)
    sampler._calibrates = True
    return sampler


class Streaming(samplers.Sampler):
    """Hands over the batches of (request, shots billed, rows) that `stream(requests)` yields."""

    def __init__(self, stream):
        self.stream = stream

    def __call__(self, requests):
        raise AssertionError("The runner takes the stream.")

    def _measure(self, collector, account, bill):
        for batch in self.stream(collector.requests):
            collector.take_pieces(batch)


class Sampler(samplers.Sampler):
    """Measures `rho`, keeps a part `kept` of the rows, and counts what it was asked for."""

    def __init__(self, rho, seed=0, rates=None, kept=1.0):
        self.rho, self.rates, self.kept = rho, rates, kept
        self.rng, self.rounds = np.random.default_rng([seed, 1]), []
        self._calibrates = True

    def __call__(self, requests):
        self.rounds.append(requests)
        return [self._reply(request) for request in requests]

    def _reply(self, request):
        is_calibration = type(request) is not ps.MeasurementRequest
        rho = projector(np.eye(len(self.rho))[0]) if is_calibration else self.rho
        shots = self.rng.binomial(request.shots, self.kept)
        return sample(rho, request.axes, shots, self.rng, self.rates)

    @property
    def cost(self):
        requests = [request for round_ in self.rounds for request in round_]
        return ps.Cost(sum(r.shots for r in requests), len(requests), len(self.rounds))


def trace_norm(matrix):
    return np.linalg.svd(matrix, compute_uv=False).sum()


def truths(state, rho):
    """The true error, leakage and fidelity of an estimate."""
    unitaries, support = state.basis.unitaries, state.support
    inside = embedded(support, np.eye(len(support)), unitaries)
    leading = embedded(support, projector(np.linalg.eigh(state.matrix)[1][:, -1]), unitaries)
    error = trace_norm(embedded(support, state.matrix, unitaries) - rho)
    return error, 1 - np.vdot(inside, rho).real, np.vdot(leading, rho).real


def holds(report, state, rho):
    """Whether the bound and both intervals of a result or a certificate are right."""
    error, leakage, fidelity = truths(state, rho)
    return (
        error <= report.error_bound + 1e-9
        and report.leakage.low - 1e-9 <= leakage <= report.leakage.high + 1e-9
        and report.fidelity.low - 1e-9 <= fidelity <= report.fidelity.high + 1e-9
    )


def learned(name, rho, seed=0, rates=None, kept=1.0, **options):
    """Run a learner, and check what every result owes."""
    sampler = Sampler(rho, seed, rates, kept)
    n = len(rho).bit_length() - 1
    result = ps.run(getattr(ps.learners, name)(n, seed=seed, **options), sampler)
    assert result.cost == sampler.cost
    assert holds(result, result.state, rho)
    assert np.linalg.eigvalsh(result.state.matrix)[0] > -1e-9
    assert result.state.sparsity <= options.get("sparsity", np.inf)
    return result
