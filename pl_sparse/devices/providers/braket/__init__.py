"""Amazon Braket. `plugin` serves both of its devices, and `cloud` the one that is billed."""

from pennylane.devices import Device

from ..base import Provider, is_instance

_MODULE = "braket.pennylane_plugin.braket_device"


def recognise(device: Device) -> Provider | None:
    if is_instance(device, _MODULE, "BraketAwsQubitDevice"):
        from .cloud import Cloud

        return Cloud(device)
    if is_instance(device, _MODULE, "BraketQubitDevice"):
        from .plugin import Plugin

        return Plugin(device)
    return None
