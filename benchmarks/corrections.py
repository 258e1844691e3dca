"""`verify` up to single-qubit gates, beside a parity oscillation whose phase is fitted."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import norm

import pl_sparse as ps

from . import states
from .fidelity_peers import is_ghz
from .page import Findings, Row, table
from .trials import ExactSampler

DELTA = 0.05
_Records = list[tuple[np.ndarray, np.ndarray]]


class Case(NamedTuple):
    name: str
    target: Callable[[int], ps.SparseState]
    n: int
    phase: float  # each qubit's is drawn about this, with half of it as the deviation
    tilt: float = 0.0  # the deviation of each qubit's turn about X
    visibility: float = 0.7  # of every coherence

    @property
    def up_to(self) -> Any:
        return "rotations" if self.tilt else "phases"


CASES = [
    Case("GHZ(12), phases", states.ghz, 12, 0.15),
    Case("GHZ(100), phases", states.ghz, 100, 0.02),
    Case("GHZ(30), phases and tilts", states.ghz, 30, 0.06, 0.08),
    Case("W(8), phases and tilts", states.w, 8, 0.5, 0.15),
]
SEPARABLE = Case("GHZ(4), dephased", states.ghz, 4, 0.3, visibility=0.0)


def measure(cases: Sequence[Case] = CASES, precision: float = 0.02, runs: int = 100) -> Findings:
    header = [
        "State",
        "As named",
        "Best",
        "Tool",
        "Interval",
        "Truth",
        "Shots",
        "Circuits",
        "Rounds",
    ]
    rows = [row for case in cases for row in _rows(case, precision)]
    proofs = np.sum([_false_proofs(seed, precision) for seed in range(runs)], axis=0)
    tools = ['`verify(up_to="phases")`', "Parity oscillation", '`verify_records(up_to="phases")`']
    false = [(tool, f"{count} of {runs}") for tool, count in zip(tools, proofs, strict=True)]
    blocks = {"corrections": table(header, rows)}
    return Findings(blocks | {"corrections-false": table(["Tool", "False proofs"], false)})


def made(case: Case) -> tuple[ps.SparseState, ps.SparseState, float]:
    """The target, the faulty state, and the fidelity that it would have without its turn."""
    target, rng = case.target(case.n), np.random.default_rng(0)
    phases, tilts = rng.normal(case.phase, case.phase / 2, case.n), rng.normal(0, case.tilt, case.n)
    cos, sin = np.cos(tilts / 2), -1j * np.sin(tilts / 2)
    turns = np.array([[cos, sin], [sin, cos]]).transpose(2, 0, 1)
    turns = turns * np.exp(0.5j * np.outer(phases, [-1, 1]))[:, None]
    matrix = target.matrix * np.where(np.eye(len(target.matrix)), 1, case.visibility)
    truth = ps.SparseState(ps.ProductBasis(turns), target.support, matrix)
    return target, truth, float(np.vdot(target.matrix, matrix).real)


def oscillation(sampler: ExactSampler, shots: int) -> _Records:
    """A third of the shots in Z, last, and the rest on the 2n + 2 angles jπ/(n + 1)."""
    n = len(sampler.truth.wires)
    angles = np.arange(2 * n + 2) * np.pi / (n + 1)
    each = max(2 * shots // (3 * len(angles)), 1)
    requests = [ps.MeasurementRequest([[np.cos(a), np.sin(a), 0]] * n, each) for a in angles]
    requests.append(ps.MeasurementRequest("Z" * n, shots // 3))
    return list(zip((request.axes for request in requests), sampler(requests), strict=True))


def fitted_amplitude(records: _Records, delta: float) -> tuple[float, float]:
    """Half the populations plus half the oscillation's amplitude, with a normal interval."""
    *turning, (_, rows) = records
    waves = np.array([np.prod(axes[:, 0] + 1j * axes[:, 1]) for axes, _ in turning])
    parities = np.array([1 - 2 * np.mean(bits.sum(axis=1) % 2) for _, bits in turning])
    coherence = 2 * np.mean(parities * waves)
    weights = 2 * np.cos(np.angle(waves) - np.angle(coherence)) / len(waves)
    inside = np.mean((rows == rows[:, :1]).all(axis=1))
    variance = weights**2 @ (1 - parities**2) / len(turning[0][1])
    margin = norm.isf(delta / 2) * np.sqrt(variance + inside * (1 - inside) / len(rows)) / 2
    best = (inside + abs(coherence)) / 2
    return float(best - margin), float(best + margin)


def _verified(case: Case, sampler: ExactSampler, precision: float, seed: int) -> Any:
    options = {"up_to": case.up_to, "precision": precision, "delta": DELTA, "seed": seed}
    learner = ps.learners.verification(case.n, target=case.target(case.n), **options)
    return ps.run(learner, sampler, progress=False)


def _rows(case: Case, precision: float) -> list[Row]:
    target, truth, best = made(case)
    sampler = ExactSampler(truth, 0)

    def row(tool: str, result: Any) -> Row:
        (low, _, high), cost = result.fidelity, result.cost
        reached = f"{truth.fidelity(result.target):.3f}"
        return [tool, f"{low:.3f} to {high:.3f}", reached, cost.shots, cost.circuits, cost.rounds]

    result = _verified(case, sampler, precision, 0)
    rows = [row(f'`verify(up_to="{case.up_to}")`', result)]
    if is_ghz(target):
        records = oscillation(sampler, result.cost.shots)
        recorded = ps.verify_records(records, target=target, up_to="phases", delta=DELTA)
        interval = "{:.3f} to {:.3f}".format(*fitted_amplitude(records, DELTA))
        rows.append(["Parity oscillation", interval, "", recorded.cost.shots, len(records), 1])
        rows.append(row("`verify_records` on those shots", recorded))
    state = [case.name, f"{truth.fidelity(target):.3f}", f"{best:.3f}"]
    return [[*([""] * 3 if at else state), *each] for at, each in enumerate(rows)]


def _false_proofs(seed: int, precision: float) -> list[bool]:
    """The state is separable, and exactly on the threshold for every phase."""
    target, truth, _ = made(SEPARABLE)
    sampler = ExactSampler(truth, seed)
    result = _verified(SEPARABLE, sampler, precision, seed)
    records = oscillation(sampler, result.cost.shots)
    recorded = ps.verify_records(records, target=target, up_to="phases", delta=DELTA)
    return [result.entangled, fitted_amplitude(records, DELTA)[0] > 0.5, recorded.entangled]
