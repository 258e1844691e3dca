"""Matches a device with the one on which a journal began."""

from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import warn
from ..runtime.journal.logfile import LogFile
from .circuits.compiler import Compiler
from .circuits.fingerprint import fingerprint
from .providers.base import Provider, loose_calibration


class JournalStart(NamedTuple):
    """What an existing journal says of its circuit and its device."""

    path: Path
    version: int  # of its format
    is_finished: bool
    circuit: dict[str, Any]  # its fingerprint
    device: dict[str, Any]  # empty if the sampler was not a DeviceSampler

    @property
    def is_version_1(self) -> bool:
        return self.version == 1

    @property
    def calibration_doubt(self) -> str:
        if not self.is_version_1 or self.device.get("hardware") is None:
            return ""
        return loose_calibration(
            "this journal is of format version 1, whose runs did not keep one; start a new journal"
        )


def journal_start(path: Path) -> JournalStart | None:
    if not path.is_file():
        return None
    with closing(LogFile(path, write=False)) as log:
        if not log.entries:
            return None
    circuit = _mapping(log.entries[0].get("circuit"))
    is_finished = log.entries[-1].get("kind") == "end"
    return JournalStart(path, log.version, is_finished, circuit, _mapping(circuit.get("device")))


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def run_fingerprint(compiler: Compiler, journal: JournalStart | None) -> dict[str, Any]:
    """The fingerprint with the run's placement, in the terms of the journal's format version."""
    provider = compiler.provider
    found = fingerprint(compiler.preparation, compiler.wires, provider)
    if journal and journal.version < 3 and not _is_same_kind(journal.device, found["device"]):
        found = _as_in_version_2(compiler, journal) or found
    if journal and journal.is_version_1 and journal.device:
        return found | {"device": _as_in_version_1(found["device"], provider, journal)}
    if placement := provider.placement(journal and journal.device.get("placement")):
        found["device"]["placement"] = placement
    return found


def _is_same_kind(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Whether two devices have the same hardware, and are both ideal or both noisy."""
    are_alike = (first.get("noise") is None) == (second.get("noise") is None)
    return are_alike and first.get("hardware") == second.get("hardware")


def _as_in_version_2(compiler: Compiler, journal: JournalStart) -> dict[str, Any] | None:
    """The fingerprint that versions 1 and 2 gave this device, if the journal may hold that one."""
    provider, former = compiler.provider, compiler.provider.as_formerly_known()
    if former is None:
        return None
    older = fingerprint(compiler.preparation, compiler.wires, former)
    if not _is_same_kind(journal.device, older["device"]):
        return None
    if not provider.is_local and former.hardware() != provider.hardware():
        warn(
            f"The journal {journal.path} does not say which {provider.name} machine its "
            f"replies came from. They are used as they are. If it was not "
            f"{provider.hardware()}, choose a new path."
        )
    return older


def _as_in_version_1(
    device: dict[str, Any], provider: Provider, journal: JournalStart
) -> dict[str, Any]:
    """A fingerprint's device, without what version 1 did not record."""
    device = dict(device)
    present, recorded = device["hardware"], journal.device.get("hardware")
    is_unnamed = present is not None and not provider.named_in_version_1
    if is_unnamed:
        if recorded is None:
            warn(
                f"The journal {journal.path} is of format version 1, which does not say whether "
                f"its replies came from {present} or from a simulator. They are used as they are. "
                "If it was made on another device, choose a new path."
            )
        if recorded is None or present.endswith(str(recorded)):
            device["hardware"] = recorded
    if journal.device.get("noise") is None and (is_unnamed or provider.dependent_shots()):
        device["noise"] = None  # version 1 knew of fewer settings
    return device
