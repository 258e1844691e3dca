"""Amazon Braket. `plugin` serves both of its devices, and `cloud` the one that is billed."""

from pennylane.devices import Device

from ....readers.sources import is_a
from ..base import Provider


def recognise(device: Device) -> Provider | None:
    if is_a(device, "braket", "BraketAwsQubitDevice"):
        from .cloud import Cloud

        return Cloud(device)
    if is_a(device, "braket", "BraketQubitDevice"):
        from .plugin import Plugin

        return Plugin(device)
    return None
