"""What `at_least` pays for a yes or a no, beside pass/fail tests, and what spare rounds save."""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import NamedTuple

import pl_sparse as ps
from pl_sparse.results.verification import VerificationResult

from . import states
from .fidelity_peers import Peer, direct_estimation, is_ghz, two_stabilisers
from .page import Findings, Row, table
from .trials import ExactSampler
from .verification import DELTA, FLIPS_A_SHOT, depolarized_fidelity

PEER_ROUNDS = (100, 1000, 10_000)  # shots; each round has a third of delta


class Question(NamedTuple):
    name: str
    make: Callable[[], ps.SparseState]
    flips_a_shot: float  # on all the qubits together
    at_least: float


class Answer(NamedTuple):
    passed: bool | None
    shots: int
    circuits: int
    rounds: int


QUESTIONS = (
    Question("GHZ(100)", partial(states.ghz, 100), 0.11, 0.5),
    Question("GHZ(100)", partial(states.ghz, 100), 0.35, 0.5),
    Question("GHZ(100)", partial(states.ghz, 100), 0.85, 0.5),
    Question("W(6)", partial(states.w, 6), 0.025, 5 / 6),
)
SPARE_ROUNDS = {"GHZ(100)": partial(states.ghz, 100), "W(10)": partial(states.w, 10)}


def measure(
    questions: Sequence[Question] = QUESTIONS,
    spare_rounds: dict[str, Callable[[], ps.SparseState]] = SPARE_ROUNDS,
    runs: int = 9,
) -> Findings:
    header = ["State", "True fidelity", "`at_least`", "Tool", "Right", "Wrong"]
    answers = [row for question in questions for row in _answer_rows(question, runs)]
    savings = [_saving_row(*item, runs) for item in spare_rounds.items()]
    return Findings(
        {
            "stops-answers": table([*header, "Shots", "Circuits", "Rounds"], answers),
            "stops-rounds": table(["State", "Margin", "Shots", "Circuits"], savings),
        }
    )


def _answer_rows(question: Question, runs: int) -> list[Row]:
    target, at_least = question.make(), question.at_least
    flip = question.flips_a_shot / len(target.wires)
    truth = depolarized_fidelity(target, flip)
    tools: dict[str, Callable[[ExactSampler, int], Answer]] = {"`verify`": partial(_ours, at_least)}
    if is_ghz(target):
        tools["Two stabilisers"] = partial(_in_rounds, two_stabilisers, at_least)
    tools["Direct estimation"] = partial(_in_rounds, direct_estimation, at_least)
    rows: list[Row] = []
    for name, tool in tools.items():
        passed, *costs = zip(
            *(tool(ExactSampler(target, seed, flip), seed) for seed in range(runs)), strict=True
        )
        state = [""] * 3 if rows else [question.name, f"{truth:.3f}", f"{at_least:.3g}"]
        right, wrong = (passed.count(each) for each in (truth > at_least, truth < at_least))
        rows.append([*state, name, f"{right} of {runs}", wrong, *(round(median(c)) for c in costs)])
    return rows


def _saving_row(name: str, make: Callable[[], ps.SparseState], runs: int) -> Row:
    target = make()
    flip = FLIPS_A_SHOT / len(target.wires)
    found = [_verified(ExactSampler(target, s, flip), s, max_rounds=3) for s in range(runs)]
    margin = median((each.fidelity.high - each.fidelity.low) / 2 for each in found)
    costs = zip(*((each.cost.shots, each.cost.circuits) for each in found), strict=True)
    return name, f"±{margin:.3f}", *(round(median(c)) for c in costs)


def _verified(sampler: ExactSampler, seed: int, **options: float) -> VerificationResult:
    target = sampler.truth
    learner = ps.learners.verification(
        len(target.wires), target=target, delta=DELTA, seed=seed, **options
    )
    return ps.run(learner, sampler, progress=False)


def _ours(at_least: float, sampler: ExactSampler, seed: int) -> Answer:
    result = _verified(sampler, seed, at_least=at_least)
    return Answer(result.passed, result.cost.shots, result.cost.circuits, result.cost.rounds)


def _in_rounds(peer: Peer, at_least: float, sampler: ExactSampler, seed: int) -> Answer:
    shots = circuits = 0
    for rounds, size in enumerate(PEER_ROUNDS, 1):
        found = peer(sampler, size, DELTA / len(PEER_ROUNDS))
        shots, circuits = shots + found.shots, circuits + found.circuits
        if not found.low <= at_least <= found.high:
            return Answer(bool(found.low > at_least), shots, circuits, rounds)
    return Answer(None, shots, circuits, len(PEER_ROUNDS))
