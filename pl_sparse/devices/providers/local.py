"""Simulators on this machine: PennyLane's own, Cirq's, Qulacs and sparse.qubit."""

import os
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device

from ...core.errors import InvalidValue
from .base import Provider

MAX_DEFAULT_WIRES = 26  # a state vector of 1 GiB
_ASSUMED_MEMORY = 2**40  # bytes, where the system does not say

_PREFIXES = ("default.", "lightning.", "reference.")
_NAMES = {
    "cirq.mixedsimulator",
    "cirq.pasqal",
    "cirq.qsim",
    "cirq.qsimh",
    "cirq.simulator",
    "null.qubit",
    "qulacs.simulator",
    "sparse.qubit",
}
# The factor by which each wire multiplies the size of a dense simulator's state.
_GROWTH = {
    "default.mixed": 4,
    "default.qubit": 2,
    "lightning.kokkos": 2,
    "lightning.qubit": 2,
    "reference.qubit": 2,
}
_USE_SPARSE_QUBIT = (
    'Pass device=qml.device("sparse.qubit"), which simulates sparse states of any width.'
)


def recognise(device: Device) -> Provider | None:
    return Simulator(device) if device.name.startswith(_PREFIXES) or device.name in _NAMES else None


class Simulator(Provider):
    is_local = True

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        if self.name in ("default.tensor", "null.qubit") or self.name.startswith("default.qutrit"):
            raise InvalidValue(
                f"{self.name} cannot sample a state of qubits. Use lightning.qubit, or "
                "sparse.qubit for a sparse state on many wires."
            )
        if getattr(device, "_mcmc", False):
            raise InvalidValue(
                f"With mcmc=True, {self.name} draws correlated samples, which would void the "
                "certificate. Create the device without mcmc."
            )
        self.pauli_only = self.name == "default.clifford"
        self.has_every_rotation = type(device).__name__ == "LightningQubit"

    def as_formerly_known(self) -> Provider | None:
        return Provider(self.device) if self.name == "qulacs.simulator" else None

    def check_width(self, width: int) -> None:
        if getattr(self.device, "_mpi", False):
            return  # the state is spread over several machines
        if self.name.startswith("lightning.") and self.device.wires is not None:
            width = len(self.device.wires)  # it allocates idle wires too
        amplitude = np.dtype(getattr(self.device, "c_dtype", complex)).itemsize
        if amplitude * _GROWTH.get(self.name, 1) ** width > _memory():
            raise InvalidValue(
                f"{self.name} cannot hold a state of {width:,} wires in memory. {_USE_SPARSE_QUBIT}"
            )

    def explain(self, error: Exception) -> str | None:
        if isinstance(error, MemoryError) and self.name != "sparse.qubit":
            return f"{self.name} ran out of memory. {_USE_SPARSE_QUBIT}"
        if getattr(self.device, "readout_err", None) and "not iterable" in str(error):
            return (
                "In this version of PennyLane, default.mixed cannot sample with readout_prob. Add "
                "the readout noise with qml.add_noise instead."
            )
        return None


def default_simulator(width: int, seed: Any = None) -> Provider:
    """lightning.qubit, for a circuit of `width` wires."""
    if width > MAX_DEFAULT_WIRES:
        raise InvalidValue(
            f"The circuit has {width:,} wires, and the default device, lightning.qubit, is used "
            f"up to {MAX_DEFAULT_WIRES}. {_USE_SPARSE_QUBIT}"
        )
    return Simulator(qml.device("lightning.qubit", seed=seed))


def wide_simulator(seed: Any) -> Provider:
    return Simulator(qml.device("sparse.qubit", seed=seed))


def _memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _ASSUMED_MEMORY
