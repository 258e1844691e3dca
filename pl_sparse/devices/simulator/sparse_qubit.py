"""The sparse.qubit device: what PennyLane sees of the simulator."""

from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig, preprocess
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.measurements import MeasurementProcess, StateMeasurement
from pennylane.transforms.core import CompilePipeline

from ...core.checks import quote, whole_number
from ...core.errors import InvalidValue
from .batch import run_batch
from .steps import Unsupported, is_native

# The target of PennyLane's graph-based decomposition, when that is enabled.
_GATE_SET = {
    *("PauliX", "PauliY", "PauliZ", "Hadamard", "S", "T", "SX", "RX", "RY", "RZ", "Rot"),
    *("PhaseShift", "GlobalPhase", "Identity", "PauliRot", "MultiRZ", "QubitUnitary", "StatePrep"),
    *("CNOT", "CY", "CZ", "CH", "CRX", "CRY", "CRZ", "CRot", "ControlledPhaseShift", "SWAP"),
    *("CSWAP", "Toffoli", "MultiControlledX", "SingleExcitation", "DoubleExcitation"),
}


@simulator_tracking
@single_tape_support
class SparseQubit(Device):
    """Simulates any number of qubits, while the state has few amplitudes in some product basis.

    Args:
        wires: A number of wires, their labels, or None to take them from each circuit.
        shots: Deprecated by PennyLane in favour of `qml.set_shots`.
        seed: Anything that `numpy.random.default_rng` takes.
        max_terms: A circuit that needs more amplitudes than this stops with an error.

    >>> @qml.set_shots(1000)
    ... @qml.qnode(qml.device("sparse.qubit", wires=100, seed=1))
    ... def ghz():
    ...     qml.Hadamard(0)
    ...     for wire in range(99):
    ...         qml.CNOT([wire, wire + 1])
    ...     return qml.expval(qml.prod(*(qml.X(wire) for wire in range(100))))
    >>> float(ghz())
    1.0
    """

    name = "sparse.qubit"

    def __init__(
        self, wires: Any = None, shots: Any = None, *, seed: Any = None, max_terms: int = 65_536
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        self._max_terms = whole_number("max_terms", max_terms)
        try:
            self._rng = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InvalidValue(
                f"seed must be None, an integer >= 0 or a NumPy Generator, but got {quote(seed)}."
            ) from None

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: qml.tape.QuantumScript | None = None
    ) -> ExecutionConfig:
        config = config or ExecutionConfig()
        method = config.mcm_config.mcm_method
        if method not in (None, "deferred"):
            raise Unsupported(
                f"sparse.qubit supports only mcm_method='deferred', but got {quote(method)}."
            )
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method="deferred"))

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> CompilePipeline:
        pipeline = CompilePipeline()
        # Wires are checked first, so that deferred measurements may add wires of their own.
        pipeline.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(
            preprocess.validate_measurements, analytic_measurements=_is_exact, name=self.name
        )
        pipeline.add_transform(qml.defer_measurements, allow_postselect=False)
        pipeline.add_transform(
            preprocess.decompose,
            stopping_condition=is_native,
            skip_initial_state_prep=False,
            target_gates=_GATE_SET,
            num_work_wires=0,
            name=self.name,
            error=Unsupported,
        )
        pipeline.add_transform(qml.transforms.broadcast_expand)
        return pipeline

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        return run_batch(circuits, self._rng, self._max_terms)


def _is_exact(mp: MeasurementProcess) -> bool:
    """Whether `mp` can be had without shots and without the full state vector."""
    inherited = StateMeasurement.process_density_matrix
    return getattr(type(mp), "process_density_matrix", inherited) is not inherited
