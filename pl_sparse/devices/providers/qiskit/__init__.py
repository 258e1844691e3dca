"""Qiskit. `backends` knows their options and layout, and `jobs` sends those of qiskit.remote."""

from pennylane.devices import Device

from ....readers.sources import is_a
from ..base import Provider
from .backends import LegacyPlugin, is_ibm_backend
from .jobs import IBM, OtherBackend


def recognise(device: Device) -> Provider | None:
    if is_a(device, "pennylane_qiskit", "QiskitDevice"):
        return (IBM if is_ibm_backend(getattr(device, "backend", None)) else OtherBackend)(device)
    plugin = getattr(device, "target_device", None)
    if is_a(plugin, "pennylane_qiskit", "QiskitDeviceLegacy"):
        return LegacyPlugin(device)
    return None
