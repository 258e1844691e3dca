r"""
From a laptop to a quantum computer
===================================

On hardware, shots cost money, detectors misread, and connections drop. In this demo we take one
circuit and one learner from an ideal simulator to the doorstep of a QPU. On the way we undo readout
errors, work out the bill before paying it, and lose the connection halfway without losing a shot.

This script needs the ``braket`` and ``plot`` extras. It runs offline, with no AWS account.
"""

# %%
# One learner, any device
# -----------------------
#
# Our state is a lopsided GHZ state on four qubits, with a tilt on each so that the learner has a
# basis to find. We keep its exact density matrix, to hold every result against it.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml

import pl_sparse as ps

SEED = 1
n = 4


def prepare():
    qml.RY(1.2, wires=0)
    qml.S(0)
    for wire in range(n - 1):
        qml.CNOT([wire, wire + 1])
    for wire in range(n):
        qml.RX(0.3 + 0.2 * wire, wires=wire)


truth = qml.math.dm_from_state_vector(qml.matrix(prepare, wire_order=range(n))()[:, 0])


def true_error(result):
    """The trace norm, as in ``epsilon`` and ``error_bound``: twice the trace distance."""
    return 2 * qml.math.trace_distance(result.state.to_dense(), truth)


def report(name, result):
    print(
        f"{name:<20} error {true_error(result):.3f}, bound {result.error_bound:.3f}, "
        f"{result.cost.shots:>7,} shots, {'certified' if result.certified else 'not certified'}"
    )


# %%
# The learner only ever asks for single-qubit rotations and samples, which any gate-based device can
# provide. Here it is on Lightning, and on Amazon Braket's local simulator.

options = {"epsilon": 0.3, "delta": 0.001, "max_shots": 3_000_000, "seed": SEED}

lightning = qml.device("lightning.qubit", wires=n, seed=SEED)
braket = qml.device("braket.local.qubit", wires=n)  # takes no seed, so its figures vary

results = {
    "Lightning": ps.learn(prepare, lightning, **options),
    "local Braket": ps.learn(prepare, braket, **options),
}
for name, result in results.items():
    report(name, result)
    assert result.certified
    assert true_error(result) <= result.error_bound

# %%
# A device that misreads
# ----------------------
#
# Real detectors make mistakes, and mostly in one direction: a 1 decays to a 0 while it is being
# read. We model that with damping just before the measurement, and a rarer flip either way.


def misread(measurement, **metadata):
    for wire in measurement.wires:
        qml.AmplitudeDamping(0.03, wires=wire)
        qml.BitFlip(0.01, wires=wire)


noise = qml.NoiseModel({}, {qml.noise.meas_eq(qml.sample): misread})
noisy = qml.add_noise(qml.device("default.mixed", wires=n, seed=SEED), noise)

raw = results["noisy"] = ps.learn(prepare, noisy, **options)
print(f"\n{raw}\n")

assert not raw.certified
assert raw.leakage.low > 0.03

# %%
# The learner declines to certify, and says why. Seen through this detector, a good part of the
# weight lies outside the two strings. Nothing in these data tells a bad detector from a bad state,
# so ``leakage`` and ``fidelity`` describe the two together.
#
# One more option tells them apart. With ``readout="calibrate"`` the learner also measures known
# bitstrings, estimates each qubit's error rates, and undoes them. The bound then allows for the
# uncertainty in those rates too. If you already know them, pass them as an (n, 2) array.
# Mitigation is not free: undoing the errors amplifies shot noise, and takes many more shots.

mitigated = results["noisy, mitigated"] = ps.learn(prepare, noisy, readout="calibrate", **options)
report("noisy, mitigated", mitigated)

assert mitigated.certified
assert true_error(mitigated) <= mitigated.error_bound
assert mitigated.fidelity.low > raw.fidelity.high

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True, layout="constrained")
low, best, high = np.transpose([result.fidelity for result in results.values()])
left.errorbar(best, list(results), xerr=[best - low, high - best], fmt="o", capsize=4)
left.set(title="Fidelity, with its 99.9% interval", xlabel="fidelity with the learned state")
left.locator_params("x", nbins=5)
left.invert_yaxis()
right.barh(list(results), [result.cost.shots / 1000 for result in results.values()], height=0.5)
right.set(title="What it took", xlabel="thousands of shots")
plt.show()

# %%
# What will it cost?
# ------------------
#
# An adaptive learner decides its shots as it goes, so the way to price a run is to rehearse it.
# ``ps.rehearse`` takes the arguments of ``ps.learn``, runs on a simulator, and counts what would be
# billed. Noise changes the count, so we rehearse with our noise model. The prices and the limit on
# a circuit are examples: use your provider's.

prices = ps.Prices(per_shot=0.000425, per_task=0.30)
billing = {"prices": prices, "max_shots_per_circuit": 50_000}
rehearsal = ps.rehearse(prepare, simulator=noisy, readout="calibrate", **billing, **options)
print(f"\n{rehearsal}")

assert np.isclose(rehearsal.price, rehearsal.shots * 0.000425 + rehearsal.tasks * 0.30)

# %%
# A rehearsal is a forecast. For a promise, set ``max_price``. If the money runs out first, we still
# get the best estimate that it could buy, with a bound that is wider but just as valid.

capped = ps.learn(prepare, noisy, readout="calibrate", max_price=50.0, **billing, **options)
report("with a cap of 50", capped)
print(capped.reason)

assert capped.cost.shots * prices.per_shot <= 50.0
assert true_error(capped) <= capped.error_bound

# %%
# Losing the connection
# ---------------------
#
# A run on hardware can wait in queues for hours. With ``journal=``, each reply is written to disk
# as it arrives, and repeating the call picks up where the run stopped. To see it work, we use a
# ``qml.Tracker`` to count shots and to cut the line as the fourth job starts.


def cut_the_line(totals, history, latest):
    if totals.get("batches", 0) == 4:
        raise ConnectionError("The connection was lost.")


with tempfile.TemporaryDirectory() as folder:
    journal = Path(folder) / "run.journal"

    try:
        with qml.Tracker(lightning, callback=cut_the_line) as before:
            ps.learn(prepare, lightning, journal=journal, **options)
    except ConnectionError as error:
        print(f"\n{error} {before.totals['shots']:,} shots had been taken.")

    with qml.Tracker(lightning) as after:
        resumed = ps.learn(prepare, lightning, journal=journal, **options)
    print(f"Resuming took {after.totals['shots']:,} more, for {resumed.cost.shots:,} in all.")

    # Once it is finished, a journal replays with no device: anyone can check our analysis.
    replayed = ps.learn(prepare, journal=journal, **options)

report("resumed", resumed)

assert before.totals["shots"] + after.totals["shots"] == resumed.cost.shots
assert resumed.certified
assert true_error(resumed) <= resumed.error_bound
assert replayed.state == resumed.state

# %%
# The one line that changes
# -------------------------
#
# Not one shot was paid for twice. We now have everything that a real run needs, except the device:
#
# .. code-block:: python
#
#     device = qml.device("braket.aws.qubit", device_arn=ARN, wires=n, disable_qubit_rewiring=True)
#
# The last option keeps the calibration on the same qubits as the state. The calls stay as they
# were. The rehearsal now reads that QPU's limits, and submits nothing to it.
#
# .. code-block:: python
#
#     options |= {"readout": "calibrate", **billing}
#     print(ps.rehearse(prepare, device, simulator=noisy, **options))
#     result = ps.learn(prepare, device, max_price=500.0, journal="run.journal", **options)
#
# A QPU has gate errors too. They are part of the state that it prepares, so no readout correction
# removes them: expect a result like our unmitigated one, and report its ``fidelity`` and
# ``leakage``. The Braket path has been tested against a stand-in for the service, but not on AWS
# itself. Read ``docs/reference/devices.md`` before you spend money.
