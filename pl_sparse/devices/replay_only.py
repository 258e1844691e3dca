"""Stands in for the device when a journal already holds a whole run."""

import ast
from pathlib import Path
from typing import Any, NoReturn

from ..core.errors import InvalidValue
from ..runtime.sampler import Sampler
from .binding import default_wires
from .circuits.fingerprint import fingerprint, stable_repr
from .circuits.recording import Labels, Preparation, read_wires


class ReplayOnlySampler(Sampler):
    """Its fingerprint has the call's circuit, and whichever device the journal names."""

    def __init__(
        self, preparation: Preparation, wires: Labels | None, recorded: dict[str, Any]
    ) -> None:
        self._preparation = preparation
        self._device_part = recorded.get("device")
        self.wires = _recorded_wires(preparation, recorded) if wires is None else wires

    def __call__(self, requests: object) -> NoReturn:
        raise InvalidValue("The journal lacks some replies. Pass the device, to measure them.")

    def _use_journal(self, path: Path) -> dict[str, Any]:
        return fingerprint(self._preparation, self.wires, None) | {"device": self._device_part}


def _recorded_wires(preparation: Preparation, recorded: dict[str, Any]) -> Labels:
    """The wires that the run measured: its device may have had idle ones, or another order."""
    known = {stable_repr(wire): wire for wire in preparation.wires}
    try:
        labels = recorded["measured wires"]
        wires = [known[label] if label in known else ast.literal_eval(label) for label in labels]
    except (KeyError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return default_wires(preparation, None)[0]
    return read_wires(wires)
