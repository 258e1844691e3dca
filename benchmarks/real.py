"""The learner's cost, time and memory on molecules, uneven weights, noise and many strings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import pl_sparse as ps

from . import states
from .molecules import ground_state
from .page import Findings, Row, rounded, table
from .trials import Trial, bound, with_peak


class Case(NamedTuple):
    name: str
    make: Callable[[], ps.SparseState]
    epsilon: float
    method: str = "adaptive"
    flip: float = 0.0


CASES = (
    *(
        Case(name, partial(ground_state, name), 0.1, method)
        for name in ("LiH", "H4", "H2O", "H6")
        for method in ("known_basis", "adaptive")
    ),
    Case("Uneven, 10 qubits", partial(states.uneven, 10, 24, 1.5), 0.2),
    Case("Uneven, 20 qubits", partial(states.uneven, 20, 60, 2), 0.2),
    Case("Dicke(10, 5)", partial(states.dicke, 10, 5), 0.2),
    Case("W(200)", partial(states.w, 200), 0.3),
    Case("GHZ(1,000)", partial(states.ghz, 1000), 0.2),
)
NOISY = (
    Case("W(20)", partial(states.w, 20), 0.2, flip=0.01),
    Case("Dicke(8, 2)", partial(states.dicke, 8, 2), 0.2, flip=0.02),
)
GROWTH = tuple(
    Case("Even weights", partial(states.uneven, 12, k, 0), 0.3, method)
    for method in ("known_basis", "adaptive")
    for k in (20, 200)
)


def measure(
    cases: Sequence[Case] = CASES, noisy: Sequence[Case] = NOISY, growth: Sequence[Case] = GROWTH
) -> Findings:
    """`growth` holds pairs, the second of each with more strings."""
    cost = ["Shots", "Circuits", "Rounds", "Seconds", "Peak GB"]
    header = ["State", "Basis", "Strings kept", "epsilon", "Bound", "True error", *cost]
    blocks = {
        "real": table(header, map(_row, cases)),
        "real-noisy": table(
            ["State", "Flips", "Strings kept", "Fidelity", "Leakage", *cost], map(_noisy_row, noisy)
        ),
        "real-growth": table(
            ["Basis", "Strings kept", "Bound", *cost, "Growth in seconds"],
            [row for pair in zip(growth[::2], growth[1::2], strict=True) for row in _growth(pair)],
        ),
    }
    return Findings(blocks)


class _Run(NamedTuple):
    trial: Trial
    basis: str
    strings: str
    cost: Row


def _run(case: Case) -> _Run:
    is_known, state = case.method == "known_basis", case.make()
    truth = state if is_known else states.rotated(state, 0)
    trial, peak = with_peak(truth, 0, method=case.method, flip=case.flip, epsilon=case.epsilon)
    cost = trial.result.cost
    return _Run(
        trial,
        "Known" if is_known else "Hidden",
        f"{len(trial.result.state.support)} of {len(state.support)}",
        [cost.shots, cost.circuits, cost.rounds, rounded(trial.seconds), rounded(peak)],
    )


def _row(case: Case) -> Row:
    trial, basis, strings, cost = _run(case)
    return case.name, basis, strings, case.epsilon, bound(trial.result), f"{trial.error:.3f}", *cost


def _noisy_row(case: Case) -> Row:
    trial, _, strings, cost = _run(case)
    intervals = (
        f"{i.low:.3f} to {i.high:.3f}" for i in (trial.result.fidelity, trial.result.leakage)
    )
    return case.name, f"{case.flip:.0%}", strings, *intervals, *cost


def _growth(pair: Sequence[Case]) -> list[Row]:
    runs = [_run(case) for case in pair]
    first = runs[0].trial.seconds
    return [
        [basis, strings, bound(trial.result), *cost, f"{rounded(trial.seconds / first)}×"]
        for trial, basis, strings, cost in runs
    ]
