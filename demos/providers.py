r"""
One circuit, three providers
============================

Which machine makes the best GHZ state, and what does it cost to find out? In this demo we verify
one circuit on Lightning, on a noisy Amazon Braket simulator and on a model of an IBM chip. Only the
device changes. Each answer is an interval on the fidelity, from one round of measurements, that
assumes nothing about the noise. Then we verify the same circuit on a machine that has no PennyLane
plugin, through a folder of files.

This script needs the ``braket``, ``providers`` and ``plot`` extras. It runs offline, with no
account anywhere.
"""

# %%
# The circuit and the devices
# ---------------------------
#
# Braket's density-matrix simulator gets a noise model of its own kind, which depolarizes both
# qubits of every CNOT. ``FakeManilaV2`` simulates a five-qubit IBM chip from its calibration data:
# its couplings, gate errors and readout errors. It is reached through ``qiskit.remote``, as the
# real chip would be.

import json
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
from braket.circuits import Gate, Noise
from braket.circuits.noise_model import GateCriteria, NoiseModel
from qiskit import qasm2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import pl_sparse as ps

SEED = 1
n = 4
RATE = 0.02


def ghz():
    qml.Hadamard(0)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])


noise = NoiseModel().add_noise(Noise.Depolarizing(RATE), GateCriteria(Gate.CNot))

devices = {  # only Lightning takes a seed, so the other figures vary
    "Lightning": qml.device("lightning.qubit", wires=n, seed=SEED),
    "Braket, noisy": qml.device(
        "braket.local.qubit", wires=n, backend="braket_dm", noise_model=noise
    ),
    "Qiskit, fake chip": qml.device("qiskit.remote", wires=n, backend=FakeManilaV2()),
}

# %%
# The bill, before any shot
# -------------------------
#
# Simulators are free, so we give two of them the tariff of an imagined QPU. Use your provider's.
# ``ps.rehearse`` reads a device's limits and counts what it would bill. A verification has one
# round, planned in advance, so noise cannot change the count.

prices = {
    "Lightning": ps.Prices(per_shot=0.0),
    "Braket, noisy": ps.Prices(per_shot=0.000425, per_task=0.30),
    "Qiskit, fake chip": ps.Prices(per_shot=0.0005),
}
options = {"precision": 0.02, "delta": 0.001, "max_shots": 50_000, "seed": SEED}

quotes = {
    name: ps.rehearse(ghz, device, method="verification", prices=prices[name], **options)
    for name, device in devices.items()
}

# %%
# Verifying
# ---------
#
# With no ``target``, the fidelity is with the state that the gates would make without noise.

results = {
    name: ps.verify(ghz, device, prices=prices[name], **options) for name, device in devices.items()
}

print(f"{'':18} {'fidelity':^16} entangled   shots circuits tasks  quote  price")
for name, result in results.items():
    low, _, high = result.fidelity
    print(
        f"{name:18} {low:6.3f} to {high:5.3f}  {result.entangled!s:>9} {result.cost.shots:7,} "
        f"{result.cost.circuits:8} {result.tasks:5} {quotes[name].price:6.2f} {result.price:6.2f}"
    )
    assert result.entangled
    assert result.cost.rounds == 1
    assert high - low <= 2 * options["precision"]
    assert np.isclose(result.price, quotes[name].price)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 2.8), sharey=True, layout="constrained")
low, best, high = np.transpose([result.fidelity for result in results.values()])
left.errorbar(best, list(results), xerr=[best - low, high - best], fmt="o", capsize=4)
threshold = results["Lightning"].entanglement_threshold
left.axvline(threshold, color="0.4", linestyle="--", label="entangled above this")
left.set(title="Fidelity, with its 99.9% interval", xlabel="fidelity with the GHZ state")
left.legend(frameon=False, loc="upper left", bbox_to_anchor=(0.05, 1))
left.invert_yaxis()
right.barh(list(results), [result.price for result in results.values()], height=0.5)
right.set(title="What it cost", xlabel="price at our imagined tariffs")
plt.show()

# %%
# All three are above one half, which proves that all four qubits are entangled with each other. We
# know the first two states exactly, so we can check their intervals.


@qml.qnode(qml.device("default.mixed", wires=n))
def noisy_ghz():
    qml.Hadamard(0)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])
        qml.DepolarizingChannel(RATE, wire)
        qml.DepolarizingChannel(RATE, wire + 1)
    return qml.state()


ket = qml.matrix(ghz, wire_order=range(n))()[:, 0]
exact = {"Lightning": 1.0, "Braket, noisy": (ket.conj() @ noisy_ghz() @ ket).real}
for name, fidelity in exact.items():
    assert results[name].fidelity.low <= fidelity <= results[name].fidelity.high

# %%
# Where the fidelity went
# -----------------------
#
# The same shots say what went wrong on the chip, and on which qubits. Its readout errors count
# against it here. Pass ``readout="calibrate"``, or the rates, to verify the state before readout.

chip = results["Qiskit, fake chip"]
print(f"\n{chip}")
ps.plot(chip)
plt.show()

assert chip.leakage.low > 0.02

# %%
# A machine behind a folder
# -------------------------
#
# A lab's own control system, or a vendor's portal, may have no PennyLane plugin. A ``ps.Folder``
# takes the place of its device. The call writes the round as OpenQASM files and raises
# ``ps.Pending``. Whoever has the machine runs them, and leaves their counts in ``counts.json``.
# Here that is Qiskit's Aer, on a machine whose first qubit is detuned by 0.6 radians.

DETUNING = 0.6


def run_at_the_lab(path):
    """All that the other end does. It needs neither PennyLane nor pl_sparse."""
    counts = {}
    for index, entry in enumerate(json.loads((path / "manifest.json").read_text())["circuits"]):
        circuit = qasm2.load(path / f"{entry['name']}.qasm")
        faulty = circuit.copy_empty_like()
        faulty.append(circuit.data[0])  # the Hadamard
        faulty.rz(DETUNING, 0)
        faulty.data.extend(circuit.data[1:])
        job = AerSimulator().run(faulty, shots=entry["shots"], seed_simulator=10**6 * index)
        counts[entry["name"]] = job.result().get_counts()
    (path / "counts.json").write_text(json.dumps(counts))


with tempfile.TemporaryDirectory() as shared:
    lab = ps.Folder(shared, bit_order="qiskit")  # Qiskit writes bit 0 last
    try:
        ps.verify(ghz, lab, **options)
    except ps.Pending as pending:
        print(f"\n{min(pending.path.glob('*.qasm')).read_text()}")
        run_at_the_lab(pending.path)
    by_post = ps.verify(ghz, lab, **options)  # days later, if need be

print(f"Fidelity at the lab: {by_post.fidelity.low:.3f} to {by_post.fidelity.high:.3f}")
assert by_post.fidelity.low <= np.cos(DETUNING / 2) ** 2 <= by_post.fidelity.high < 0.96

# %%
# On to hardware
# --------------
#
# A real machine is one more entry in ``devices``: ``braket.aws.qubit`` with its ARN, ``ionq.qpu``,
# or ``qiskit.remote`` with a backend from your account. Add ``journal=`` to keep every paid shot,
# ``max_price=`` to cap the bill, and ``wait=False`` to come back once the queue has moved. Those
# paths have been tested against stand-ins, but not on real hardware, so read
# ``docs/reference/devices.md`` before you spend money.
