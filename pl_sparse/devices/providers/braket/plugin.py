"""What Braket's local and remote devices share: native rotations, noise and sampling."""

from collections.abc import Hashable, Sequence
from math import pi
from typing import Any

import numpy as np
import pennylane as qml
from braket.pennylane_plugin import GPi2, PRx, __version__
from pennylane.devices import Device
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from ....core.errors import SparseError
from ...circuits.rotations import Axis, GateSet, angles, standard_gates
from ..base import Provider, sampled_wires


class Plugin(Provider):
    takes_preprocessed = True
    # The plugin offers no public way to read these.
    private_names: tuple[str, ...] = ("_noise_model", "_verbatim")

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.is_local = self.name == "braket.local.qubit"
        if missing := [name for name in self.private_names if not hasattr(device, name)]:
            raise SparseError(
                f"Version {__version__} of the Braket plugin lacks {', '.join(missing)}, which "
                'pl_sparse reads. Install a version that it knows: pip install "pl-sparse[braket]".'
            )

    def gate_set(self) -> GateSet:
        native = self.device.capabilities.operations if self.device._verbatim else ()
        if "PRx" in native:
            return _phased_rx
        if "GPi2" in native:
            return _two_gpi2
        return _rz_and_quarter_turns if "RX" in native and "RZ" in native else standard_gates

    def noise(self) -> dict[str, Any]:
        model = self.device._noise_model
        return {"noise model": model.to_dict() if model else None}

    def execute(self, tapes: Sequence[QuantumScript]) -> Sequence[Any]:
        # Braket wants a Z sample for each wire. That form comes only after the last transform,
        # since a noise model would split it into a circuit a wire and lose all correlation.
        by_wire = [
            tape.copy(
                measurements=[qml.sample(qml.Z([wire])) for wire in sampled_wires(tape)],
                trainable_params=[],
            )
            for tape in tapes
        ]
        return [
            (np.reshape(signs, (len(tape.measurements), -1)).T < 0).astype(int)
            for tape, signs in zip(by_wire, self.device.execute(by_wire), strict=True)
        ]


def _phased_rx(axis: Axis, wire: Hashable) -> list[Operator]:
    polar, azimuth = angles(axis)
    return [PRx(polar, azimuth - pi / 2, [wire])]


def _two_gpi2(axis: Axis, wire: Hashable) -> list[Operator]:
    polar, azimuth = angles(axis)
    return [GPi2(azimuth, [wire]), GPi2(azimuth + polar - pi, [wire])]


def _rz_and_quarter_turns(axis: Axis, wire: Hashable) -> list[Operator]:
    polar, azimuth = angles(axis)
    return [
        qml.RZ(-azimuth, [wire]),
        qml.RX(pi / 2, [wire]),
        qml.RZ(pi - polar, [wire]),
        qml.RX(pi / 2, [wire]),
    ]
