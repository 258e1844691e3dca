"""One run of a learner, with its true error and its CPU time."""

import re
import resource
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from time import process_time
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Operator

import pl_sparse as ps
from pl_sparse.core.states.basis import axis_unitaries
from pl_sparse.core.states.state import square_root_factor
from pl_sparse.devices.simulator.sampling import sample_amplitudes, sample_state

# A run on exact samples must not share its random numbers with the learner.
_SAMPLER_STREAM = 1


@dataclass(frozen=True)
class Trial:
    result: ps.Result
    error: float
    seconds: float


class ExactSampler:
    """Samples a state with no device in between, and counts the CPU time that it takes.

    Each bit is wrong with chance `flip`, along any axis. That is depolarizing noise on each qubit.
    """

    def __init__(self, truth: ps.SparseState, seed: int, flip: float = 0.0) -> None:
        self.truth, self.flip = truth, flip
        self.rng = np.random.default_rng([seed, _SAMPLER_STREAM])
        self.seconds = 0.0
        self.components = square_root_factor(truth.matrix).T

    def __call__(self, requests: Sequence[ps.MeasurementRequest]) -> list[np.ndarray]:
        start = process_time()
        replies = [self.flipped(self._sample(r.axes, r.shots)) for r in requests]
        self.seconds += process_time() - start
        return replies

    def flipped(self, bits: np.ndarray) -> np.ndarray:
        return bits ^ (self.rng.random(bits.shape) < self.flip) if self.flip else bits

    def _sample(self, axes: np.ndarray, shots: int) -> np.ndarray:
        if len(self.components) > 1:
            return sample_state(self.truth, axes, shots, self.rng)
        # sample_state factors the matrix on each call, which is slow for a dense state.
        rotations = axis_unitaries(axes).conj().mT @ self.truth.basis.unitaries
        return sample_amplitudes(self.truth.support, self.components[0], rotations, shots, self.rng)


def on_samples(
    truth: ps.SparseState, seed: int, method: str = "adaptive", flip: float = 0.0, **options: Any
) -> Trial:
    """`seconds` is the learner's own time: all of `ps.run` but the sampling."""
    sampler = ExactSampler(truth, seed, flip)
    learner = getattr(ps.learners, method)(len(truth.wires), seed=seed, **options)
    start = process_time()
    result = ps.run(learner, sampler, progress=False)
    seconds = process_time() - start - sampler.seconds
    return Trial(result, result.state.distance(truth), seconds)


def with_peak(truth: ps.SparseState, seed: int, **options: Any) -> tuple[Trial, float]:
    """`on_samples` in a fresh process, so that its peak in gigabytes owes nothing to other runs."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, truth, seed, options).result()


def _with_peak(truth: ps.SparseState, seed: int, options: dict[str, Any]) -> tuple[Trial, float]:
    trial = on_samples(truth, seed, **options)
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
        status = Path("/proc/self/status").read_text()
        return trial, 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1e9
    return trial, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def on_device(
    truth: ps.SparseState, gates: list[Operator], name: str, seed: int, **options: Any
) -> Trial:
    """`seconds` is all of `ps.learn`, the simulator included."""
    start = process_time()
    device = seeded_device(name, len(truth.wires), seed)
    result = ps.learn(qml.tape.QuantumScript(gates), device, seed=seed, progress=False, **options)
    seconds = process_time() - start
    return Trial(result, result.state.distance(truth), seconds)


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler on the way can swallow it."""


def within(seconds: float, run: Callable[[], Trial]) -> Trial | None:
    """None if the run needs more CPU time than that. It keeps the whole command's time bounded."""

    def stop(*_: object) -> None:
        raise _OutOfTime

    previous = signal.signal(signal.SIGVTALRM, stop)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        return run()
    except _OutOfTime:
        return None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def seeded_device(name: str, n: int, seed: int) -> Device:
    return qml.device(name, wires=n, seed=np.random.default_rng([seed, _SAMPLER_STREAM]))


def yardstick(truth: ps.SparseState, error: float) -> float:
    """The copies that a pure state on k strings needs at the Gill–Massar rate."""
    k, n = truth.support.shape
    return 4 * (n + k - 1) / error**2


def rms(values: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(list(values)))))


def median_cost(trials: Sequence[Trial]) -> ps.Cost:
    shots, circuits, rounds = (
        round(median(getattr(trial.result.cost, name) for trial in trials))
        for name in ("shots", "circuits", "rounds")
    )
    return ps.Cost(shots=shots, circuits=circuits, rounds=rounds)


def certified_share(trials: Sequence[Trial]) -> str:
    return f"{sum(trial.result.certified for trial in trials)} of {len(trials)}"


def bound(result: ps.Result) -> str:
    return f"{result.error_bound:.3f}" + ("" if result.certified else ", **not certified**")
