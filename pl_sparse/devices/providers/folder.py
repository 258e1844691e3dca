"""A `Folder` in the place of a device: its circuits go out as OpenQASM files."""

from typing import NoReturn

from pennylane.devices import Device
from pennylane.tape import QuantumScript

from ...core.errors import InvalidType
from ...runtime.folder.sampler import Folder
from ..circuits.openqasm import QasmWriter
from .base import Provider, sampled_wires


class _FolderDevice(Device):
    """Has every wire and changes no tape, so that the writer gets the user's own gates."""

    name = "ps.Folder"

    def execute(self, circuits: object, execution_config: object = None) -> NoReturn:
        raise InvalidType("A Folder runs no circuit itself. Pass it to ps.learn or ps.verify.")


class FolderProvider(Provider):
    bills_at_once = False

    def __init__(self, folder: Folder) -> None:
        super().__init__(_FolderDevice())
        self.folder, self._write = folder, QasmWriter()

    def prepare(self, probe: QuantumScript) -> None:
        self.export(probe)

    def export(self, tape: QuantumScript) -> str:
        return self._write(tape.operations, sampled_wires(tape))

    def may_block(self) -> bool:
        return False

    def hardware(self) -> str:
        return "folder"  # without its path, so that it may be moved

    def loose_layout(self) -> str:
        return ""  # the files name the qubits, and the user is told to keep to one layout
