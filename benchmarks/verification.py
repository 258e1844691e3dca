"""The interval on a fidelity that `verify` and its peers give from the same number of shots."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

import pl_sparse as ps

from . import states
from .fidelity_peers import (
    Estimate,
    Peer,
    classical_shadows,
    direct_estimation,
    is_ghz,
    parity_oscillation,
)
from .molecules import ground_state
from .page import Findings, Row, table
from .trials import ExactSampler

DELTA = 0.05
FLIPS_A_SHOT = 0.1  # on all the qubits together, so that every fidelity is near 0.9
TARGETS = {
    "GHZ(4)": partial(states.ghz, 4),
    "GHZ(12)": partial(states.ghz, 12),
    "GHZ(100)": partial(states.ghz, 100),
    "W(10)": partial(states.w, 10),
    "LiH": partial(ground_state, "LiH"),
}
PLANS: dict[str, tuple[Callable[[], ps.SparseState], float]] = {  # and the rate of readout errors
    "Bell pair": (partial(states.ghz, 2), 0),
    "GHZ(1,000)": (partial(states.ghz, 1000), 0),
    "GHZ(10), with readout errors of 2% undone": (partial(states.ghz, 10), 0.02),
    "W(4)": (partial(states.w, 4), 0),
    "W(10), with a phase of j² on string j": (lambda: _with_phases(states.w(10)), 0),
    "W(30)": (partial(states.w, 30), 0),
    "H2O, 131 strings on 14 qubits": (partial(ground_state, "H2O"), 0),
}
_MOST_SHADOW_QUBITS = 12  # a shot costs default.qubit a whole state vector


def measure(
    targets: Mapping[str, Callable[[], ps.SparseState]] = TARGETS,
    plans: Mapping[str, tuple[Callable[[], ps.SparseState], float]] = PLANS,
    precision: float = 0.02,
) -> Findings:
    rows: list[Row] = []
    for name, make in targets.items():
        target = make()
        flip = FLIPS_A_SHOT / len(target.wires)
        truth = depolarized_fidelity(target, flip)
        for at, (tool, found) in enumerate(compare(target, flip, precision).items()):
            interval = f"{found.low:.3f} to {found.high:.3f}"
            if not found.low <= truth <= found.high:
                interval = f"**{interval}**"
            state = ["", ""] if at else [name, f"{truth:.3f}"]
            margin = f"±{(found.high - found.low) / 2:.3f}"
            rows.append([*state, tool, interval, margin, found.shots, found.circuits])
    header = ["State", "True fidelity", "Tool", "Interval", "Margin", "Shots", "Circuits"]
    planned = [(name, *_plan(make(), rate, precision)) for name, (make, rate) in plans.items()]
    return Findings(
        {
            "verification": table(header, rows),
            "verification-plans": table(["Target", "Shots", "Circuits"], planned),
        }
    )


def _plan(target: ps.SparseState, rate: float, precision: float) -> tuple[int, int]:
    """The shots and circuits of the one round, which is fixed before any reply."""
    n = len(target.wires)
    readout = np.full((n, 2), rate) if rate else None
    requests = next(
        ps.learners.verification(n, target=target, precision=precision, readout=readout, seed=0)
    )
    return sum(request.shots for request in requests), len(requests)


def _with_phases(state: ps.SparseState) -> ps.SparseState:
    phases = np.exp(1j * np.arange(len(state.support)) ** 2)
    return ps.SparseState(None, state.support, state.matrix * np.outer(phases, phases.conj()))


def compare(target: ps.SparseState, flip: float, precision: float) -> dict[str, Estimate]:
    n, sampler = len(target.wires), ExactSampler(target, 0, flip)
    learner = ps.learners.verification(n, target=target, precision=precision, delta=DELTA, seed=0)
    result = ps.run(learner, sampler, progress=False)
    (low, _, high), cost = result.fidelity, result.cost
    peers: dict[str, Peer] = {"Parity oscillation": parity_oscillation} if is_ghz(target) else {}
    peers["Direct estimation"] = direct_estimation
    if n <= _MOST_SHADOW_QUBITS:
        peers["Shadows"] = classical_shadows
    ours = {"`verify`": Estimate(low, high, cost.shots, cost.circuits)}
    return ours | {name: peer(sampler, cost.shots, DELTA) for name, peer in peers.items()}


def depolarized_fidelity(target: ps.SparseState, flip: float) -> float:
    """Of a pure state with itself, once each qubit's bit flips with this chance along any axis.

    On one qubit, |0><1| shrinks by 1 - 2 flip, and |0><0| turns to |1><1| with chance `flip`. So
    an entry meets only those with the same flip set, and with the same bits on it.
    """
    strings, total = target.support.astype(int), 0.0
    k, n = strings.shape
    differs = (strings[:, None] != strings).reshape(k * k, n)
    rows, entries = np.repeat(strings, k, axis=0), target.matrix.ravel()
    _, kinds = np.unique(differs * (1 + rows), axis=0, return_inverse=True)
    for kind in range(kinds.max() + 1):
        (alike,) = np.nonzero(kinds.ravel() == kind)
        width, turned = differs[alike[0]].sum(), (rows[alike, None] != rows[alike]).sum(axis=2)
        chances = (1 - 2 * flip) ** width * (1 - flip) ** (n - width - turned) * flip**turned
        total += (entries[alike].conj() @ chances @ entries[alike]).real
    return float(total)
