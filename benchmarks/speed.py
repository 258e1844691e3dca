"""CPU time and peak memory of the learner, the front door and the adapter."""

from collections.abc import Sequence
from time import process_time
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

import pl_sparse as ps

from . import states
from .page import Findings, Row, rounded, table
from .trials import ExactSampler, Trial, on_device, seeded_device, with_peak


def measure(n: int = 100, shots: int = 100_000, adapter_qubits: int = 16) -> Findings:
    front_door = on_device(*states.prepared("GHZ", n, seed=0), "sparse.qubit", seed=0, epsilon=0.1)
    learner, peak = _on_ghz(n, epsilon=0.1)
    rows = [
        ("The learner alone", rounded(learner.seconds), rounded(peak)),
        ("`ps.learn` on `sparse.qubit`", rounded(front_door.seconds), ""),
    ]
    adapter = [_adapter_row(family, adapter_qubits) for family in states.FAMILIES]
    return Findings(
        {
            "speed": table([f"GHZ({n:,})", "Seconds", "Peak GB"], rows),
            "speed-growth": _growth(n, shots),
            "speed-adapter": table(["State", "Shots", "Bare seconds", "Adapter adds"], adapter),
        }
    )


def _growth(n: int, shots: int) -> str:
    sizes = [(n, shots), (10 * n, shots), (n, 10 * shots)]
    runs = [_on_ghz(qubits, certify=False, max_shots=budget) for qubits, budget in sizes]
    rows = [
        [
            *size,
            f"{trial.error:.3f}",
            rounded(peak),
            rounded(trial.seconds),
            f"{rounded(trial.seconds / runs[0][0].seconds)}×",
        ]
        for size, (trial, peak) in zip(sizes, runs, strict=True)
    ]
    return table(["Qubits", "Shots", "True error", "Peak GB", "Seconds", "Growth"], rows)


def _on_ghz(n: int, **options: Any) -> tuple[Trial, float]:
    return with_peak(states.rotated(states.ghz(n), 0), 0, **options)


def _adapter_row(family: str, n: int, repeats: int = 3) -> Row:
    """The rounds of a real run, through the adapter and as ready-made tapes."""
    truth, gates = states.prepared(family, n, seed=0)
    rounds = _rounds_of_a_run(truth)
    batches = [[measuring_tape(gates, r.axes, r.shots) for r in requests] for requests in rounds]
    bare, adapted = [], []
    for seed in range(repeats):
        device = seeded_device("lightning.qubit", n, seed)
        start = process_time()
        for batch in batches:
            device.execute(batch)
        middle = process_time()
        sampler = ps.DeviceSampler(QuantumScript(gates), device)
        for requests in rounds:
            sampler(requests)
        bare.append(middle - start)
        adapted.append(process_time() - middle)
    shots = sum(request.shots for requests in rounds for request in requests)
    return f"{family}({n})", shots, rounded(min(bare)), f"{min(adapted) / min(bare) - 1:+.0%}"


def _rounds_of_a_run(truth: ps.SparseState) -> list[Sequence[ps.MeasurementRequest]]:
    sampler, rounds = ExactSampler(truth, 0), []

    def recording(requests: Sequence[ps.MeasurementRequest]) -> list[np.ndarray]:
        rounds.append(requests)
        return sampler(requests)

    ps.run(ps.learners.adaptive(len(truth.wires), seed=0), recording, progress=False)
    return rounds


def measuring_tape(gates: list[Operator], axes: np.ndarray, shots: int) -> QuantumScript:
    """The gates, one rotation a wire that takes its axis to Z, and a sample."""
    rotations = [
        qml.Rot(-np.arctan2(y, x), -np.arctan2(np.hypot(x, y), z), 0.0, wire)
        for wire, (x, y, z) in enumerate(axes)
    ]
    return QuantumScript(gates + rotations, [qml.sample(wires=range(len(axes)))], shots)
