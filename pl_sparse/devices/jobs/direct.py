"""Runs jobs on a device that answers when it is called."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from ...core.errors import InvalidValue
from ...runtime.protocol.budget import Account
from ...runtime.protocol.requests import MeasurementRequest
from ..circuits.capture import uncaptured, unrecorded
from ..circuits.compiler import Compiled, Compiler
from .admission import admit
from .meter import Batch, DeviceMeter, Job, Limits, shots_of

_MAX_BITS_IN_FLIGHT = 2**25  # simulators return 8 bytes a bit, for the whole batch at once


class Executor:
    """Runs one job after another.

    Nothing is retried: an error from an unknown provider may leave a paid job running.
    """

    def __init__(self, compiler: Compiler, meter: DeviceMeter) -> None:
        self._compiler, self._provider = compiler, compiler.provider
        self._meter = meter

    def run(self, requests: Sequence[MeasurementRequest], account: Account) -> Iterator[Batch]:
        is_free = self._provider.is_local  # then a job that is interrupted has cost nothing
        paid = account.unanswered if is_free else 0
        owed = [request.shots for request in requests]
        jobs, given_up = admit(self._meter, requests, owed, account, paid)
        if given_up:
            yield given_up
        for job in jobs:
            for number, part in enumerate(self._parts(job)):
                compiled = [self._compile(requests[piece.request], piece.shots) for piece in part]
                if not is_free:
                    self._meter.charge([job])  # before it runs, since its reply may never come
                replies = self._execute(compiled)
                if is_free and number == 0:
                    self._meter.charge([job], paid)
                    paid = max(paid - shots_of([job]), 0)
                yield list(zip(part, replies, strict=True))

    def _parts(self, job: Job) -> list[Job]:
        """The job whole, unless a simulator's reply to it would crowd memory."""
        if not self._provider.is_local:
            return [job]
        return Limits(max_shots_per_job=_MAX_BITS_IN_FLIGHT // len(self._compiler.wires)).fill(job)

    def _compile(self, request: MeasurementRequest, shots: int) -> Compiled:
        circuit = self._compiler.compile(request, shots)
        return self._compiler.preprocess(circuit) if self._provider.takes_preprocessed else circuit

    @uncaptured
    def _execute(self, compiled: list[Compiled]) -> list[np.ndarray]:
        # Waiting for another machine must not keep the other threads from recording.
        is_exclusive = self._provider.is_local or qml.QueuingManager.recording()
        try:
            with unrecorded() if is_exclusive else nullcontext():
                results = self._results([circuit.tape for circuit in compiled])
        except (MemoryError, TypeError, ValueError) as error:
            if advice := self._explain(error):
                raise InvalidValue(advice) from error
            raise
        return [self._compiler.bits(*pair) for pair in zip(compiled, results, strict=True)]

    def _results(self, tapes: list[QuantumScript]) -> Sequence[Any]:
        if self._provider.takes_preprocessed or self._compiler.is_preprocessed:
            return self._provider.execute(tapes)
        return qml.execute(
            tapes,
            self._provider.device,
            diff_method=None,
            interface=None,
            cache=False,  # a cache would hand the same samples to equal requests
            mcm_method=self._compiler.preparation.mcm_method,
            postselect_mode=self._compiler.preparation.postselect_mode,
        )

    def _explain(self, error: Exception) -> str | None:
        if self._compiler.preparation.postselects and "at least one array" in str(error):
            return (
                "PennyLane's tree traversal fails when postselection leaves a branch with no "
                'shots. Give the QNode mcm_method="one-shot" or "deferred".'
            )
        return self._provider.explain(error)
