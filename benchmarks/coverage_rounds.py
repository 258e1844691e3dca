"""Coverage trials of whole verifications that take several rounds, or that have flags."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import pl_sparse as ps
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.results.verification import VerificationResult

from .coverage_trials import Check, Source, Trial


def rounds_trial(source: Source, state: ps.SparseState, name: str, **options: Any) -> Trial:
    """`ps.learners.verification` from start to end. Any flags come first, and must read 0."""
    flags = source.n - len(state.wires)
    options |= {"target": state, "precision": 0.04, "postselect": dict.fromkeys(range(flags), 0)}

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        def sampler(requests: Sequence[ps.MeasurementRequest]) -> list[np.ndarray]:
            chances = (source.chances_of(axis_unitaries(r.axes).conj().mT) for r in requests)
            pairs = zip(requests, chances, strict=True)
            return [rng.choice(source.outcomes, r.shots, p=each / each.sum()) for r, each in pairs]

        learner = ps.learners.verification(source.n, delta=delta, seed=seed, **options)
        return {f"Verification: {name}": _check(ps.run(learner, sampler), source, state)}

    return trial


def recorded_flags_trial(
    source: Source, state: ps.SparseState, bases: list[str], shots: int
) -> Trial:
    flags = source.n - len(state.wires)
    options: dict[str, Any] = {"target": state, "postselect": dict.fromkeys(range(flags), 0)}

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        records = source.records(["Z" * flags + basis for basis in bases], shots, rng)
        found = ps.verify_records(records, delta=delta, **options)
        return {"Verified records: postselect": _check(found, source, state)}

    return trial


def _check(result: VerificationResult, source: Source, state: ps.SparseState) -> Check:
    """The fidelity and the acceptance together. A wrong `passed` is a miss of the first."""
    ideal = state.to_dense()
    passing = source.rho[: len(ideal), : len(ideal)]
    chance = np.trace(passing).real
    truths = np.array([np.vdot(ideal, passing).real / chance, chance])
    lows, bests, highs = np.transpose([result.fidelity, result.acceptance or (1, 1, 1)])
    return Check(bests, lows, highs, truths, result.delta, result.reason.startswith("No bound"))
