"""States and the data that people take of them."""

from functools import reduce
from itertools import product

import numpy as np
from scipy.stats import unitary_group

import pl_sparse as ps
from pl_sparse.devices.simulator.sampling import sample_state

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def random_basis(n, rng):
    return ps.ProductBasis(unitary_group.rvs(2, size=n, random_state=rng).reshape(n, 2, 2))


def pure(strings, amplitudes, basis=None):
    ket = np.array(amplitudes, complex) / np.linalg.norm(amplitudes)
    return ps.SparseState(basis, strings, np.outer(ket, ket.conj()))


def ghz(n, phase=0.0, basis=None):
    return pure(["0" * n, "1" * n], [1, np.exp(1j * phase)], basis)


def w_state(n, rng, basis=None):
    return pure(np.eye(n), np.exp(2j * np.pi * rng.random(n)), basis)


def mixed(strings, rank, rng, basis=None):
    factor = rng.normal(size=(len(strings), rank, 2)) @ [1, 1j]
    return ps.SparseState(basis, strings, factor @ factor.conj().T / np.linalg.norm(factor) ** 2)


def all_strings(n):
    return list(product((0, 1), repeat=n))


def pauli_settings(n):
    return np.eye(3)[list(product(range(3), repeat=n))]


def random_settings(n, count, rng):
    axes = rng.normal(size=(count, n, 3))
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)


def parity_settings(basis, angles):
    """The basis itself, and then every qubit on its equator at each of the angles."""
    turned = basis.unitaries[:, None] @ PAULIS @ basis.unitaries.conj().mT[:, None]
    frames = np.einsum("iajk,bkj->iab", turned, PAULIS).real / 2
    local = [[0, 0, 1], *([np.cos(angle), np.sin(angle), 0] for angle in angles)]
    return np.einsum("sa,iab->sib", local, frames)


def measure(state, settings, shots, rng, flips=(0.0, 0.0)):
    records = []
    for axes, count in zip(settings, np.broadcast_to(shots, len(settings)), strict=True):
        bits = sample_state(state, axes, int(count), rng)
        records.append((axes, bits ^ (rng.random(bits.shape) < np.array(flips)[bits])))
    return records


def exact_figures(state, rho):
    """The error, leakage and fidelity of `state` against a dense matrix."""
    qubits = np.arange(len(state.wires))
    kets = np.array([reduce(np.kron, state.basis.unitaries[qubits, :, x]) for x in state.support])
    block, leading = kets.conj() @ rho @ kets.T, np.linalg.eigh(state.matrix)[1][:, -1]
    error = np.abs(np.linalg.eigvalsh(kets.T @ state.matrix @ kets.conj() - rho)).sum()
    return error, 1 - block.trace().real, (leading.conj() @ block @ leading).real


def outcome_kets(axes):
    """A column for each outcome of a setting."""
    return reduce(np.kron, np.linalg.eigh(-np.tensordot(axes, PAULIS, 1))[1])


def shadow(state, shots, rng):
    """One shot in each of so many random Pauli bases, as `qml.classical_shadow` returns them."""
    recipes = rng.integers(3, size=(shots, len(state.wires)))
    bits = [sample_state(state, axes, 1, rng)[0] for axes in np.eye(3)[recipes]]
    return np.array([bits, recipes], np.int8)


def worn_ghz(n):
    """GHZ with dephasing and runs of flipped qubits, and its fidelity."""
    runs = np.array([np.arange(n) >= cut for cut in (n, *range(1, n, 2))])
    weights = np.append(0.9, np.full(len(runs) - 1, 0.1 / (len(runs) - 1)))
    matrix = np.kron([[0.5, 0.45], [0.45, 0.5]], np.diag(weights))
    return ps.SparseState(None, np.vstack([runs, ~runs]).astype(int), matrix), 0.9 * 0.95


def through(rho, kraus):
    """A dense state after the same channel on every qubit."""
    n = len(rho).bit_length() - 1
    for qubit in range(n):
        whole = [np.kron(np.kron(np.eye(2**qubit), k), np.eye(2 ** (n - qubit - 1))) for k in kraus]
        rho = sum(k @ rho @ k.conj().T for k in whole)
    return rho


def pauli_noise(x=0.0, y=0.0, z=0.0):
    return np.sqrt([1 - x - y - z, x, y, z])[:, None, None] * [np.eye(2), *PAULIS]


def counts_of(rho, settings, shots, rng):
    """Records of a dense state."""
    records = []
    for axes, count in zip(settings, np.broadcast_to(shots, len(settings)), strict=True):
        kets = outcome_kets(axes)
        chances = (kets.conj() * (rho @ kets)).sum(0).real.clip(0)
        counts = rng.multinomial(count, chances / chances.sum())
        records.append((axes, {f"{x:0{len(axes)}b}": int(c) for x, c in enumerate(counts) if c}))
    return records


def block_of(state, rho):
    """A dense matrix's entries on the strings of `state`."""
    qubits = np.arange(len(state.wires))
    kets = np.array([reduce(np.kron, state.basis.unitaries[qubits, :, x]) for x in state.support])
    return kets.conj() @ rho @ kets.T
