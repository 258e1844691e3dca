"""Qiskit. `backends` knows their options and layout, and `jobs` sends those of qiskit.remote."""

from pennylane.devices import Device

from ..base import Provider, is_instance
from .backends import LegacyPlugin, is_ibms
from .jobs import IBM, OtherBackend


def recognise(device: Device) -> Provider | None:
    if is_instance(device, "pennylane_qiskit.qiskit_device", "QiskitDevice"):
        return (IBM if is_ibms(getattr(device, "backend", None)) else OtherBackend)(device)
    plugin = getattr(device, "target_device", None)
    if is_instance(plugin, "pennylane_qiskit.qiskit_device_legacy", "QiskitDeviceLegacy"):
        return LegacyPlugin(device)
    return None
