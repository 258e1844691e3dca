"""Trials of `up_to` from start to end. The truth is the fidelity with the target as turned."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import pl_sparse as ps
from pl_sparse.core.states.basis import axis_unitaries

from .coverage_trials import Check, Source, Trial


def turned_trial(source: Source, state: ps.SparseState, up_to: Any) -> Trial:
    """The learner behind `ps.verify`, with its pilot."""

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        def sampler(requests: Sequence[ps.MeasurementRequest]) -> list[np.ndarray]:
            chances = (source.chances_of(axis_unitaries(r.axes).conj().mT) for r in requests)
            counts = map(rng.multinomial, (request.shots for request in requests), chances)
            return [rng.permutation(np.repeat(source.outcomes, each, axis=0)) for each in counts]

        options = {"precision": 0.04, "delta": delta, "readout": source.rates, "seed": seed}
        learner = ps.learners.verification(source.n, target=state, up_to=up_to, **options)
        result = ps.run(learner, sampler, progress=False)
        return {"Up to gates: all intervals": _check(result, source, state)}

    return trial


def turned_records_trial(
    source: Source, state: ps.SparseState, up_to: Any, bases: list[str], shots: int
) -> Trial:
    """`ps.verify_records`, which chooses between the named target and a turned one."""

    def trial(rng: np.random.Generator, seed: int, delta: float) -> dict[str, Check]:
        records = source.records(bases, shots, rng)
        result = ps.verify_records(records, target=state, up_to=up_to, delta=delta)
        return {"Up to gates, recorded: all intervals": _check(result, source, state)}

    return trial


def _check(result: Any, source: Source, named: ps.SparseState) -> Check:
    turned, k = result.target, len(result.target.support)
    strings = ps.SparseState(turned.basis, turned.support, np.eye(k) / k)
    means = [np.vdot(each.to_dense(), source.rho).real for each in (turned, named, strings)]
    truths = np.array([means[0], means[1], 1 - k * means[2]])
    lows, bests, highs = np.transpose([result.fidelity, result.uncorrected, result.leakage])
    return Check(bests, lows, highs, truths, result.delta, result.leakage[::2] == (0, 1))
