r"""
Mending a miscalibrated GHZ state
=================================

A GHZ state is an amplifier of small mistakes. If each of its :math:`n` qubits picks up a stray
phase :math:`\varphi`, the state picks up :math:`n\varphi`, and its fidelity falls as if it had lost
its coherence. But noise cannot be undone, while a wrong phase is undone by one gate.

In this demo we verify a 20-qubit GHZ state on a noisy device, read why it fails, let the
verification find the gates that mend it, and verify again.

This script needs the ``plot`` extra.
"""

# %%
# A device that is slightly off
# -----------------------------
#
# Our device has three faults, which the verification is not told of. Every CNOT depolarizes its
# target a little. Every qubit is detuned, and so gathers a phase. And every qubit is tilted, as it
# would be by a pulse of the wrong strength.

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_sparse as ps

SEED = 1
n = 20
rng = np.random.default_rng(SEED)
phases, tilts = rng.normal(0.08, 0.04, n), rng.normal(0, 0.12, n)
device = qml.device("sparse.qubit", wires=n, seed=rng)
target = {"0" * n: 1, "1" * n: 1}


def ghz():
    qml.Hadamard(0)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])
        qml.DepolarizingChannel(0.006, wire + 1)
    for wire in range(n):
        qml.RZ(phases[wire], wire)
        qml.RX(tilts[wire], wire)


# %%
# Reading the diagnosis
# ---------------------
#
# A fidelity above 1/2 would prove that all 20 qubits are entangled. We do not get there.

before = ps.verify(ghz, device, target=target, seed=SEED)
print(before)
assert not before.entangled

# %%
# Most of the loss is coherence, which could mean dephasing or a wrong phase. The line ``phases``
# tells them apart: it estimates how much of the fidelity a phase on each qubit would win back.

print(f"Fidelity {before.fidelity.best:.2f}, and phases would add {before.phase_loss:.2f}")
assert before.phase_loss > 0.3

# %%
# Finding the correction
# ----------------------
#
# With ``up_to="phases"`` the target may be turned about each qubit's Z axis. We allow any
# single-qubit gates, to catch the tilts too. Two short rounds find the gates, and then fresh copies
# verify the turned target. So a turn that was fitted to noise cannot raise the bound.
#
# Single-qubit gates make no entanglement. The state was therefore entangled all along.

found = ps.verify(ghz, device, target=target, up_to="rotations", seed=SEED)
print(found)
assert found.entangled

# %%
# The last panel shows what the correction does to each qubit. A GHZ state feels only the sum of
# its phases, so no measurement can say which qubit is detuned, and the correction shares the sum
# evenly. Each tilt is that qubit's own, and we can hold it against the truth.

*_, panel = ps.plot(found)
panel.plot(np.abs(tilts), "k_", markersize=9, label="true tilt")
panel.legend()
plt.show()

# %%
# Applying it
# -----------
#
# ``found.correction`` is a quantum function. We append it to the circuit, and verify against the
# plain GHZ state once more.


def mended():
    ghz()
    found.correction()


after = ps.verify(mended, device, target=target, seed=SEED)
print(after)
assert after.entangled and after.phase_loss < 0.02

# %%
# What remains is the depolarizing noise, which no gate undoes. Any of its errors spoils the state,
# so the best possible fidelity is close to the chance that none occurs.

ceiling = (1 - 0.006) ** (n - 1)
assert abs(after.fidelity.best - ceiling) < 0.03

results = {"as built": before, "up to rotations": found, "corrected": after}
low, best, high = np.transpose([result.fidelity for result in results.values()])
_, ax = plt.subplots(layout="constrained")
ax.errorbar(list(results), best, [best - low, high - best], fmt="o", capsize=6)
ax.axhline(ceiling, color="C1", linestyle=":", label="without the miscalibration")
ax.axhline(after.entanglement_threshold, color="0.3", linestyle="--", label="entangled above")
ax.set(ylim=(0, 1), xlim=(-0.5, 2.5), ylabel="fidelity")
ax.legend(loc="lower right")
plt.show()

# %%
# Conclusion
# ----------
#
# A low fidelity need not mean a noisy device. A plain verification says how much of the loss is a
# wrong phase, ``up_to`` bounds the fidelity without it, and ``correction`` hands back the gates.
# The same calls work for W states, molecular ground states and any other sparse target, and
# ``ps.verify_records`` takes ``up_to`` for counts that you already have.
