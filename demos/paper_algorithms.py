r"""
The paper's algorithms, and one of your own
===========================================

This plugin grew out of "Learning sparse quantum states from single-qubit measurements", by Su-un
Lee, Liang Jiang and Kunal Sharma. The paper gives two ways to learn a state that is sparse in an
unknown product basis, and a test of whether it is sparse at all. In this demo we run them side by
side, compare their cost with what the proofs ask for, and then write a learner of our own.

This script needs the ``plot`` extra.
"""

# %%
# The state to learn
# ------------------
#
# We take two strings with unequal weights and a complex phase, and hide them behind random
# rotations. The paper's *sparsity* counts entries of the density matrix, not amplitudes, so this
# state has sparsity 4. ``ps.SparseStatePrep`` turns its description into a circuit.

import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from scipy.stats import unitary_group

import pl_sparse as ps

SEED = 1
n = 6
hidden_basis = ps.ProductBasis(unitary_group.rvs(2, size=n, random_state=SEED))
amplitudes = np.array([0.8, 0.6j])
truth = ps.SparseState(hidden_basis, ["000000", "111111"], np.outer(amplitudes, amplitudes.conj()))

circuit = ps.SparseStatePrep(truth)
device = qml.device("lightning.qubit", wires=n, seed=SEED)

# %%
# Four learners
# -------------
#
# - ``known_basis`` (Section 4.2) is told the basis. It samples there to find the strings, then
#   estimates the entries between them. It shows what the others pay for having to search.
# - ``pauli_moments`` (Algorithm 1) reads each qubit's axis from the expectation values of Pauli
#   words on a few qubits, and tries candidate bases for the qubits that those leave in doubt.
# - ``tree_merging`` (Algorithm 2) learns small blocks of qubits, and merges them in pairs up a
#   tree. A part of a sparse state is sparse too, so no block ever needs many strings.
# - ``adaptive``, the default, is not in the paper. It starts from moments, and then refines one
#   maximum-likelihood fit. It does not need to be told the sparsity.
#
# All four end with the same certificate, on fresh copies. ``epsilon`` and the error bound are trace
# norms, twice ``qml.math.trace_distance``.

target = {"epsilon": 0.2, "delta": 0.001}
hints = {
    "known_basis": {"basis": hidden_basis},
    "pauli_moments": {"sparsity": 4},
    "tree_merging": {"sparsity": 4},
    "adaptive": {},
}
results = {
    method: ps.learn(circuit, device, method=method, seed=SEED, **hint, **target)
    for method, hint in hints.items()
}

print("method         true error  bound    shots  circuits  rounds")
for method, result in results.items():
    error, cost = result.state.distance(truth), result.cost
    print(
        f"{method:13}  {error:10.3f}  {result.error_bound:5.3f}  {cost.shots:7,}  "
        f"{cost.circuits:8}  {cost.rounds:6}"
    )
    assert result.certified
    assert error <= result.error_bound

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
left.barh(list(results), [result.cost.shots / 1000 for result in results.values()], height=0.5)
left.set(title="The cost of a certified state", xlabel="thousands of shots")
left.invert_yaxis()
right.plot([r.state.distance(truth) for r in results.values()], list(results), "o", label="true")
right.plot([r.error_bound for r in results.values()], list(results), "<", label="bound")
right.axvline(target["epsilon"], color="0.4", linestyle="--", label="epsilon")
right.set(title="Its error", xlabel="trace norm (twice the trace distance)", xlim=(0, 0.27))
right.grid(axis="y", alpha=0.3)
right.legend(loc="center right", frameon=False)
plt.show()

# %%
# What the proofs ask for
# -----------------------
#
# A proof must fix its number of copies in advance, for the worst state there is, and is after the
# scaling rather than the constants. A run can stop as soon as its own data certify the answer.
# ``ps.paper_budget`` shows how much that saves.

print("\nmethod         copies in the proof  shots taken")
for method in ("known_basis", "pauli_moments", "tree_merging"):
    budget = ps.paper_budget(method, n, sparsity=4, **target)
    print(f"{method:13}  {float(budget):19.1e}  {results[method].cost.shots:11.1e}")
    assert results[method].cost.shots < budget

# %%
# Is it sparse at all?
# --------------------
#
# The test of Section 7 turns learning into a decision. It says "yes" with a certified state that
# has few enough entries, "no" when the data contradict every such state, and "inconclusive" if it
# has shown neither. We try it on our state, and on a cluster state, which is too entangled to have
# four entries in any product basis.


def cluster():
    for wire in range(n):
        qml.Hadamard(wire)
    for wire in range(n - 1):
        qml.CZ([wire, wire + 1])


def ask(name, circuit, **options):
    answer = ps.check_sparsity(circuit, device, seed=SEED, **options, **target)
    print(f"\n{name}, at most {options['sparsity']} entries? {answer.verdict}")
    print(textwrap.indent(textwrap.fill(answer.reason, 90), "  "))
    return answer.verdict


verdicts = ask("Our state", circuit, sparsity=4), ask("A cluster state", cluster, sparsity=4)

assert verdicts == ("yes", "no")

# %%
# Counting amplitudes instead of entries is an easy slip, and the answer points it out. Running out
# of shots, on the other hand, is never taken as evidence.

miscounted = ask("Our state", circuit, sparsity=2)
starved = ask("Our state with 500 shots", circuit, sparsity=4, max_shots=500)

assert (miscounted, starved) == ("no", "inconclusive")

# %%
# A learner of your own
# ---------------------
#
# Every learner above is a Python generator. It yields a list of requests, each an axis for every
# qubit and a number of shots. It is sent an array of bits for each, and in the end it returns its
# answer. It knows nothing of devices.
#
# Here is the heart of ``known_basis``, for a pure state on two strings :math:`x` and :math:`y`. The
# first round finds the strings and their weights. The second depends on the first: it measures the
# qubits on which the strings differ *across* their basis. The parity of those bits has mean
# :math:`\cos\varphi`, up to a positive factor, for the phase :math:`\varphi` of :math:`y` relative
# to :math:`x`. Turning one of the axes by a right angle gives :math:`\sin\varphi`.


def two_strings(n, basis, shots=4000):
    (bits,) = yield [ps.MeasurementRequest(basis.axes, shots)]
    strings, counts = np.unique(bits, axis=0, return_counts=True)
    x, y = strings
    differing = np.flatnonzero(x != y)

    def across(turn):
        axes = basis.axes.copy()
        for qubit in differing:
            factor = turn if qubit == differing[0] else 1
            vectors = basis.unitaries[qubit]
            up, down = (vectors[:, x[qubit]] + factor * vectors[:, y[qubit]]) / np.sqrt(2)
            overlap = 2 * up.conj() * down
            axes[qubit] = overlap.real, overlap.imag, abs(up) ** 2 - abs(down) ** 2
        return ps.MeasurementRequest(axes, shots)

    replies = yield [across(1), across(1j)]
    cosine, sine = (np.mean((-1.0) ** bits[:, differing].sum(axis=1)) for bits in replies)
    ket = np.sqrt(counts / counts.sum()) * [1, np.exp(1j * np.arctan2(sine, cosine))]
    return ps.SparseState(basis, strings, np.outer(ket, ket.conj()))


# %%
# ``ps.learn`` runs it like any other method, so it gets every device, the limits on a job, and the
# journal, with no more code.

state = ps.learn(circuit, device, method=two_strings, basis=hidden_basis)
print(f"\nOur own learner is off by {state.distance(truth):.3f}.")

assert state.distance(truth) < 0.1

# %%
# Conclusion
# ----------
#
# Twenty lines were enough to learn this state, because we assumed that it was pure, had two
# strings, and lived in a basis that we knew. We also needed the truth to tell how well we had done.
# The built-in learners exist to drop those assumptions, and to supply that last number themselves.
# To build on one, call it from your own generator: ``result = yield from ps.learners.adaptive(n)``.
