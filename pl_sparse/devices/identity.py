"""Matches a device with the one on which a journal began."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import warn
from ..runtime.journal.logfile import LogFile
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
    def calibration_flaw(self) -> str:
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


def _outline(device: dict[str, Any]) -> tuple[object, bool]:
    return device.get("hardware"), device.get("noise") is None


def with_device(
    described: Callable[[Provider], dict[str, Any]],
    provider: Provider,
    journal: JournalStart | None,
) -> dict[str, Any]:
    """The fingerprint with the run's placement, or without what an earlier release left unsaid."""
    fingerprint = described(provider)
    if (
        journal
        and journal.version < 3
        and _outline(journal.device) != _outline(fingerprint["device"])
    ):
        former = provider.as_formerly_known()
        if former and _outline(journal.device) == _outline((older := described(former))["device"]):
            fingerprint = older
            if not provider.is_local and former.hardware() != provider.hardware():
                warn(
                    f"The journal {journal.path} does not say which {provider.name} machine its "
                    f"replies came from. They are used as they are. If it was not "
                    f"{provider.hardware()}, choose a new path."
                )
    device = dict(fingerprint["device"])
    if journal is None or not (journal.is_version_1 and journal.device):
        placement = provider.placement(journal and journal.device.get("placement"))
        return fingerprint | {"device": device | ({"placement": placement} if placement else {})}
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
    return fingerprint | {"device": device}
