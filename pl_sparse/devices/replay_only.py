"""Stands in for the device when a journal already holds a whole run."""

import ast
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NoReturn

from ..core.errors import InvalidValue
from ..runtime.sampler import Sampler
from .binding import wire_choices
from .circuits.fingerprint import fingerprint, stable_repr
from .circuits.recording import Preparation


class ReplayOnlySampler(Sampler):
    """A sampler that vouches for the circuit, and takes the journal's word for the device."""

    def __init__(self, preparation: Preparation, wires: object, recorded: dict[str, Any]) -> None:
        self._preparation = preparation
        self._device_part = recorded.get("device")
        if wires is None:
            wires = _recorded_wires(preparation, recorded)
        [self.wires] = wire_choices(preparation, None, wires)

    def __call__(self, requests: object) -> NoReturn:
        raise InvalidValue("The journal lacks some replies. Pass the device, to measure them.")

    def _use_journal(self, path: Path) -> dict[str, Any]:
        return fingerprint(self._preparation, self.wires, None) | {"device": self._device_part}


def _recorded_wires(preparation: Preparation, recorded: dict[str, Any]) -> list[Hashable] | None:
    """The wires that the run measured: its device may have had idle ones, or another order."""
    known = {stable_repr(wire): wire for wire in preparation.wires}
    try:
        labels = recorded["measured wires"]
        return [known[label] if label in known else ast.literal_eval(label) for label in labels]
    except (KeyError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        return None
