"""The runs behind samples/journals-v*.zip, on states that are known as dense matrices.

`python stored_runs.py ARCHIVE` writes a finished journal and a result for each, with whichever
release is on the path. Version 1 was written by commit b7b3aee. Never write a version again.
"""

import sys
import tempfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from pathlib import Path

import numpy as np

import pl_sparse as ps
from pl_sparse import learners
from pl_sparse.runtime.sampler import Sampler

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
RATES = np.array([[0.01, 0.03], [0.02, 0.01], [0.0, 0.02]])


def turned(n):
    """A basis with its own tilt and phase on each qubit."""
    tilts, turns = 0.5 + 0.7 * np.arange(n), 0.3 + 1.1 * np.arange(n)
    cos, sin = np.cos(tilts / 2), np.sin(tilts / 2) * np.exp(1j * turns)
    phased = np.array([[cos, -1j * sin.conj()], [sin, 1j * cos]])
    return ps.ProductBasis(phased.transpose(2, 0, 1))


def density(basis, **amplitudes):
    ket = np.zeros(2 ** len(basis), complex)
    for name, amplitude in amplitudes.items():
        ket[int(name[1:], 2)] = amplitude
    ket = reduce(np.kron, basis.unitaries) @ ket / np.linalg.norm(ket)
    return np.outer(ket, ket.conj())


class DenseSampler(Sampler):
    _calibrates = True

    def __init__(self, rho, rates=None, seed=0):
        self.rho, self.rates, self.rng = rho, rates, np.random.default_rng(seed)
        self.asked = []

    def __call__(self, requests):
        self.asked += requests
        return [self._draw(request) for request in requests]

    def _draw(self, request):
        rho, n = self.rho, len(request.axes)
        if type(request) is not ps.MeasurementRequest:
            rho = np.diag(np.eye(2**n)[0])
        vectors = np.linalg.eigh(-np.tensordot(request.axes, PAULIS, 1))[1]
        frame = reduce(np.kron, vectors)
        chances = np.einsum("ji,jk,ki->i", frame.conj(), rho, frame).real.clip(0)
        outcomes = self.rng.choice(2**n, request.shots, p=chances / chances.sum())
        bits = outcomes[:, None] >> np.arange(n)[::-1] & 1
        if self.rates is None:
            return bits
        return bits ^ (self.rng.random(bits.shape) < self.rates[np.arange(n), bits])


@dataclass(frozen=True)
class Run:
    method: Callable
    rho: np.ndarray
    options: dict
    rates: np.ndarray | None = None

    def learner(self, **changes):
        n = len(self.rho).bit_length() - 1
        return self.method(n, **{"epsilon": 0.4, "seed": 1, **self.options, **changes})

    def sampler(self, seed):
        return DenseSampler(self.rho, self.rates, seed)


def wrapped(method, n, **options):
    """A user's learner that runs a built-in one, and then a round of its own."""
    result = yield from method(n, **options)
    (bits,) = yield [ps.MeasurementRequest(result.state.basis.axes, 20)]
    return result, bits.tolist()


CAT = density(turned(3), s000=0.85, s111=0.3 + 0.4j)
MIXED = 0.7 * CAT + 0.3 * density(turned(3), s000=0.4j, s111=0.8, s011=0.5)
NOISY = 0.7 * density(turned(5), s00000=0.8, s11111=0.6j) + 0.3 * np.eye(32) / 32
W = density(turned(4), s0001=0.6, s0010=0.5j, s0100=-0.4, s1000=0.3 + 0.3j)
PAULI_CAT = density(ps.ProductBasis.from_paulis("XZY"), s000=0.8, s111=0.6j)
ENTRIES = {"entries": list(product(["000", "111", "011"], repeat=2)), "basis": turned(3)}

RUNS = {
    "adaptive": Run(learners.adaptive, CAT, {"seed": None}),
    "wide": Run(learners.adaptive, W, {}),
    "mixed": Run(learners.adaptive, MIXED, {"epsilon": 0.5}),
    "rates": Run(learners.adaptive, CAT, {"readout": RATES}, RATES),
    "calibrated": Run(learners.adaptive, CAT, {"readout": "calibrate", "epsilon": 0.6}, RATES),
    "noisy": Run(learners.adaptive, NOISY, {"epsilon": 0.3}),
    "starved": Run(learners.adaptive, CAT, {"epsilon": 0.05, "max_shots": 5000}),
    "uncertified": Run(learners.adaptive, CAT, {"certify": False, "max_shots": 8000}),
    "known_basis": Run(learners.known_basis, W, {"basis": turned(4)}),
    "pauli_moments": Run(learners.pauli_moments, CAT, {"sparsity": 4}),
    "tree_merging": Run(learners.tree_merging, CAT, {"sparsity": 4}),
    "pauli_bases": Run(learners.tree_merging, PAULI_CAT, {"sparsity": 4, "bases": "pauli"}),
    "yes": Run(learners.sparsity_test, CAT, {"sparsity": 4}),
    "no": Run(learners.sparsity_test, CAT, {"sparsity": 1, "epsilon": 0.2}),
    "no_by_marginals": Run(learners.sparsity_test, np.eye(8) / 8, {"sparsity": 2}),
    "selected_entries": Run(learners.selected_entries, MIXED, {**ENTRIES, "epsilon": 0.1}),
    "nested": Run(partial(wrapped, learners.adaptive), CAT, {}),
}


def write(archive, runs):
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as out,
    ):
        for name, run in runs.items():
            journal, saved = Path(folder, f"{name}.journal"), Path(folder, f"{name}.json")
            result = ps.run(run.learner(), run.sampler(0), journal=journal)
            (result[0] if isinstance(result, tuple) else result).save(saved)
            out.write(journal, journal.name)
            out.write(saved, saved.name)


if __name__ == "__main__":
    write(sys.argv[1], RUNS)
