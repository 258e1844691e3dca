"""Turns a request into a tape, and what the device returns for that tape into bits.

A tape is the user's gates, then the rotations, then one `qml.sample` of all the wires. The QNode's
transforms run on that whole, so that readout noise lands after the rotations and a transform that
moves wires moves the rotations and the measurement with them.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import ExecutionConfig, MCMConfig
from pennylane.measurements import SampleMP
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ...core.checks import quote
from ...core.errors import InvalidValue, SparseError
from ...runtime.protocol.requests import CalibrationRequest, MeasurementRequest
from ..providers.base import Provider, device_transforms
from .capture import uncaptured, unrecorded
from .recording import Preparation, static_wires
from .rotations import Rotations, is_pauli, not_pauli, single_gate

GENERIC_AXIS = (0.36, 0.48, 0.8)  # a unit vector that needs every kind of rotation gate


class Compiled(NamedTuple):
    """A tape, and the transforms' postprocessing of a batch that holds only its result."""

    tape: QuantumScript
    finish: Callable[[Sequence[Any]], Sequence[Any]]


class Compiler:
    """Compiles requests on `wires` of one preparation, for one device.

    Making one raises an error if the device cannot sample the circuit.
    """

    def __init__(self, preparation: Preparation, provider: Provider, wires: tuple[Hashable, ...]):
        self.preparation = preparation
        self.provider, self.device = provider, provider.device
        self.wires = wires
        self._rotations = Rotations(provider.gate_set())
        self.is_preprocessed = False  # whether the device runs compiled tapes as they are
        self._gates: Sequence[Operator] = preparation.operations
        self._check_circuit()
        self._decompose_once()

    @uncaptured
    def compile(self, request: MeasurementRequest, shots: int) -> Compiled:
        """The request's tape, after the QNode's transforms."""
        with unrecorded():
            if isinstance(request, CalibrationRequest):
                tape = self._tape((), request.axes, self._calibration_wires, shots)
            else:
                tape = self._tape(self._gates, request.axes, self.wires, shots)
            return _transformed(tape, self.preparation.pipeline)

    @uncaptured
    def preprocess(self, compiled: Compiled) -> Compiled:
        """The same after the device's own transforms, for a caller that bypasses `qml.execute`."""
        mcm = MCMConfig(self.preparation.mcm_method, self.preparation.postselect_mode)
        config = self.device.setup_execution_config(ExecutionConfig(mcm_config=mcm), compiled.tape)
        with unrecorded():
            tape, finish = _transformed(compiled.tape, self.device.preprocess_transforms(config))
        return Compiled(tape, lambda results: compiled.finish(finish(results)))

    def bits(self, compiled: Compiled, result: Any) -> np.ndarray:
        """The device's result for a tape as (rows, n) uint8."""
        [samples] = compiled.finish((result,))
        samples, n = np.asarray(samples), len(self.wires)
        if samples.dtype.kind == "f" and np.isnan(samples).all():  # postselection kept no shot
            return np.zeros((0, n), np.uint8)
        # Some devices squeeze away a single shot or a single wire.
        if samples.size % n or (n > 1 and samples.size and samples.shape[-1] != n):
            raise SparseError(
                f"{self.provider.name} returned samples of shape {samples.shape} for {n} wires."
            )
        samples = samples.reshape(-1, n)
        if samples.dtype.kind == "f":
            is_binary = ((samples == 0) | (samples == 1)).all()
        else:
            is_binary = samples.dtype.kind in "biu" and (
                np.bitwise_or.reduce(samples, axis=None) in (0, 1)
            )
        if not is_binary:
            raise SparseError(
                f"{self.provider.name} returned samples other than 0 and 1: {quote(samples)}."
            )
        return samples.astype(np.uint8, copy=False)

    def check_request(self, request: MeasurementRequest) -> None:
        if len(request.axes) != len(self.wires):
            raise InvalidValue(
                f"A request has axes for {len(request.axes)} qubits, but the sampler measures "
                f"{len(self.wires)} wires, {quote(list(self.wires))}. Give the learner "
                "n=len(sampler.wires)."
            )
        if self.provider.pauli_only and not is_pauli(request.axes).all():
            axis = request.axes[is_pauli(request.axes).argmin()]
            raise not_pauli(
                self.provider.name, f"a request asks for the axis {axis.round(6).tolist()}"
            )

    def _check_circuit(self) -> None:
        """Take a tape through every transform without running it, so that trouble shows early."""
        try:
            self._try_axis((0, 1, 0) if self.provider.pauli_only else GENERIC_AXIS)
        except SparseError:
            raise
        except Exception as error:
            raise InvalidValue(
                f"{self.provider.name} cannot sample this circuit: {error}{self._advice(error)}"
            ) from error

    def _decompose_once(self) -> None:
        """Spare a device that has every rotation from preprocessing the same gates in each tape."""
        is_plain = not self.preparation.pipeline and not self.preparation.is_dynamic
        if is_plain and self.provider.has_every_rotation:
            bare = self.compile(MeasurementRequest("Z" * len(self.wires), 2), 2)
            self._gates = self.preprocess(bare).tape.operations
            self._rotations = Rotations(single_gate)
            self.is_preprocessed = True

    def _tape(
        self, gates: Sequence[Operator], axes: np.ndarray, wires: Sequence[Hashable], shots: int
    ) -> QuantumScript:
        return measured_tape([*gates, *self._rotations(axes, wires)], wires, shots)

    def _try_axis(self, axis: Sequence[float]) -> None:
        compiled = self.compile(MeasurementRequest(np.tile(axis, (len(self.wires), 1)), 2), 2)
        used = static_wires(compiled.tape)
        if unknown := self._absent_wires(used):
            raise InvalidValue(
                f"{self.provider.name} has no wires {quote(unknown)}. Its wires are "
                f"{quote(list(self.device.wires))}."
            )
        self.provider.check_width(len(used))
        probe = self.preprocess(compiled).tape
        # Older plugins would notice the wires that deferring adds only once they run the circuit.
        added = self._absent_wires(static_wires(probe))
        if added and self.preparation.is_dynamic:
            raise qml.exceptions.WireError(f"It has no wires {quote(added)}.")
        self.provider.prepare(probe)

    def _absent_wires(self, wires: Sequence[Hashable]) -> list[Hashable]:
        known = set(wires if self.device.wires is None else self.device.wires)
        return [wire for wire in wires if wire not in known]

    def _advice(self, error: Exception) -> str:
        if isinstance(error, qml.exceptions.WireError) and self.preparation.is_dynamic:
            return " A deferred mid-circuit measurement needs a spare wire that is not in `wires`."
        if any(name in str(error) for name in qml.ops.channel.__all__):
            return " For noise channels, use default.mixed, or sparse.qubit for Pauli noise."
        return " Use a device that supports its gates and qml.sample, such as default.qubit."

    @cached_property
    def _calibration_wires(self) -> tuple[Hashable, ...]:
        """The wires that a calibration must measure, to be read on the circuit's own qubits.

        A calibration has no gates, so routing leaves its wires in place. Relabelling moves them.
        """
        pipeline = self.preparation.pipeline + device_transforms(self.device)

        def read_on(gates: Sequence[Operator], wires: Sequence[Hashable]) -> list[Hashable]:
            tape = _transformed(measured_tape(gates, wires, 2), pipeline).tape
            return list(tape.measurements[0].wires)

        physical = read_on(self.preparation.operations, self.wires)
        if read_on((), self.wires) == physical:
            return self.wires
        labels: dict[Hashable, Hashable] = {}
        for label in dict.fromkeys([*self.wires, *self.preparation.wires, *physical]):
            try:
                labels.setdefault(read_on((), [label])[0], label)
            except (ValueError, KeyError, qml.exceptions.WireError):
                continue  # a label that the transforms do not know
        if not set(physical) <= set(labels):
            raise InvalidValue(
                f"The transforms move the measurement to wires {quote(physical)}, which no "
                "calibration circuit reaches. Pass the error rates as readout= instead."
            )
        return tuple(labels[wire] for wire in physical)


def measured_tape(
    gates: Sequence[Operator], wires: Sequence[Hashable], shots: int
) -> QuantumScript:
    # Wires are always named: a bare qml.sample() drops the idle ones.
    sample = SampleMP(wires=qml.wires.Wires(list(wires)))
    return QuantumScript(gates, [sample], shots=shots, trainable_params=[])


def _transformed(tape: QuantumScript, pipeline: qml.CompilePipeline) -> Compiled:
    tapes, finish = pipeline((tape,))
    if len(tapes) != 1 or tapes[0].shots.total_shots != tape.shots.total_shots:
        raise InvalidValue(
            f"A transform turns one circuit of {tape.shots.total_shots} shots into circuits of "
            f"{quote([new.shots.total_shots for new in tapes])} shots. Every row of bits must "
            "come from a single shot, so remove transforms that split, fold or cut circuits."
        )
    return Compiled(tapes[0], finish)
