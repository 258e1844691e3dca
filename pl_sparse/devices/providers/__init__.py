"""Everything that is known about particular devices, behind the interface in `base`.

To add a provider, subclass `Provider` or `QueuedProvider` in a file of its own, and list it here.
A plugin is imported only once one of its devices is in hand: they are optional, and slow to load.
"""

import pennylane as qml
from pennylane.devices import Device

from ...core.checks import of_type, quote
from ...runtime.folder.sampler import Folder
from . import braket, ionq, iqm, local, qiskit
from .base import Provider
from .folder import FolderProvider

_RECOGNISERS = (braket.recognise, qiskit.recognise, ionq.recognise, iqm.recognise, local.recognise)


def provider_for(device: object, name: str = "device") -> Provider:
    """The provider of the argument `name`, once that is known to be able to sample qubits."""
    if isinstance(device, Folder):
        return FolderProvider(device)
    if isinstance(device, qml.devices.LegacyDevice) and not isinstance(device, Device):
        device = qml.devices.LegacyDeviceFacade(device)
    example = quote(device if isinstance(device, str) else "lightning.qubit")
    checked = of_type(name, device, Device, f"a PennyLane device, such as qml.device({example})")
    known = (recognise(checked) for recognise in _RECOGNISERS)
    return next(filter(None, known), None) or Provider(checked)
