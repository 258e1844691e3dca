"""Runs a batch of tapes, simulating each distinct preparation once."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.tape import QuantumScript

from .ending import Ending, split_ending
from .exact import measure_exactly
from .ket import Ket
from .measurements import Plan, Reading, Setting, from_samples
from .steps import Noise, Step, Translator, Unsupported
from .trajectories import evolve, sample_body


@dataclass(frozen=True)
class _Job:
    setting: Setting
    ending: Ending
    shots: int


def run_batch(tapes: Sequence[QuantumScript], rng: np.random.Generator, max_terms: int) -> tuple:
    """One result for each tape, nested as PennyLane expects."""
    plans, translator = [Plan(tape) for tape in tapes], Translator()
    jobs_by_body: dict[tuple[Step, ...], list[_Job]] = defaultdict(list)
    for plan in plans:
        steps = translator.extend([], plan.tape.operations)
        for setting in plan.settings:
            body, ending = split_ending(translator.extend(list(steps), setting.gates))
            if not plan.tape.shots and any(isinstance(step, Noise) for step in body):
                raise Unsupported(
                    "Noise before or across an entangling gate is simulated by trajectories, "
                    "which need shots. Use qml.set_shots, or default.mixed for exact values."
                )
            jobs_by_body[body].append(_Job(setting, ending, plan.tape.shots.total_shots or 0))

    states: dict[Setting, tuple[Ket, Ending]] = {}
    samples: dict[Setting, np.ndarray] = {}
    for body, jobs in jobs_by_body.items():
        wires = [wire for step in body for wire in step.wires]
        ket = Ket(wires + [wire for job in jobs for wire in job.setting.columns], max_terms)
        if exact := [job for job in jobs if not job.shots]:
            final = evolve(body, ket.copy())
            states.update((job.setting, (final, job.ending)) for job in exact)
        if sampled := [job for job in jobs if job.shots]:
            samples.update(_sample(body, ket, sampled, rng))
    return tuple(_assemble(plan, states, samples) for plan in plans)


def _sample(
    body: Sequence[Step], ket: Ket, jobs: list[_Job], rng: np.random.Generator
) -> Iterator[tuple[Setting, np.ndarray]]:
    rotations = np.tile(np.eye(2, dtype=complex), (len(jobs), len(ket.columns), 1, 1))
    readouts = []
    for rotation, job in zip(rotations, jobs, strict=True):
        columns = [ket.columns[wire] for wire in job.setting.columns]
        rotation[columns], errors = job.ending.readout(tuple(job.setting.columns))
        readouts.append((columns, errors))
    shots = [job.shots for job in jobs]
    if ket.columns:
        ideal = sample_body(body, ket, rotations, shots, rng)
    else:
        ideal = (np.empty((count, 0), dtype=np.uint8) for count in shots)
    for job, (columns, errors), outcomes in zip(jobs, readouts, ideal, strict=True):
        if columns != list(range(outcomes.shape[1])):
            outcomes = outcomes.take(columns, axis=1)
        for position, chances in errors.items():
            outcomes[:, position] = rng.random(job.shots) < chances.take(outcomes[:, position])
        yield job.setting, outcomes


def _assemble(
    plan: Plan, states: dict[Setting, tuple[Ket, Ending]], samples: dict[Setting, np.ndarray]
) -> object:
    def value(reading: Reading, rows: slice) -> Any:
        if plan.tape.shots:
            return from_samples(reading, samples[reading.setting][rows])
        return measure_exactly(reading.mp, reading.wires, *states[reading.setting])

    def total(readings: list[Reading], rows: slice) -> object:
        if len(readings) == 1 and readings[0].weight == 1:
            return value(readings[0], rows)
        return np.float64(sum(reading.weight * value(reading, rows) for reading in readings))

    def results(rows: slice) -> object:
        values = tuple(total(readings, rows) for readings in plan.readings)
        return values[0] if len(values) == 1 else values

    if plan.tape.shots.has_partitioned_shots:
        return tuple(results(slice(*bounds)) for bounds in plan.tape.shots.bins())
    return results(slice(None))
