"""What a round's subfolder asks of the machine, as docs/reference/file-formats.md specifies."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.errors import InvalidValue
from ...core.files import make_folder, open_regular, write_atomically
from ..protocol.history import Step
from ..protocol.requests import CalibrationRequest, MeasurementRequest

FORMAT, VERSION = "pl-sparse manifest", 3
MAX_CIRCUITS = 10_000  # in a round
MAX_BITS = 2**31  # shots times qubits in a round; each takes a byte of memory
MAX_TEXT_BYTES = 2**30  # of a round's manifest and circuits together
_AXIS_BYTES = 80  # at most, for three floats in JSON
_SAME_AXIS = 1e-8  # the journal's own tolerance
_FILE = "manifest.json"
_DAMAGE = AttributeError, LookupError, RecursionError, TypeError, ValueError

# The OpenQASM text that measures a request.
Export: TypeAlias = Callable[[MeasurementRequest], str]


class Circuit(NamedTuple):
    """One entry of a manifest: `shots` of the shots for the request at `place` in the round."""

    name: str
    place: int
    request: MeasurementRequest
    shots: int

    @property
    def is_calibration(self) -> bool:
        return isinstance(self.request, CalibrationRequest)


def subfolder(folder: Path, step: Step) -> Path:
    return folder / f"round{step.number + 1:02d}"


def circuits_of(path: Path, step: Step, parts: Iterable[tuple[int, int]]) -> list[Circuit]:
    """Name the (index of a request, shots) pairs of the round whose subfolder is `path`."""
    seen: Counter[int] = Counter()
    circuits, ending = [], _name_ending(path, step)
    for index, shots in parts:
        seen[index] += 1
        part = f"_{seen[index]}" if seen[index] > 1 else ""
        name = f"round{step.number + 1:02d}_{index:04d}{part}{ending}"
        circuits.append(Circuit(name, index, step.value[index], shots))
    return circuits


def _name_ending(path: Path, step: Step) -> str:
    """A digest of the round's axes. Two runs of one call draw different settings, and the counts
    of one would give the other a wrong bound.

    A manifest whose names have no digest keeps them.
    """
    if (path / _FILE).exists():
        with suppress(*_DAMAGE):  # `write_round` reports that
            first = json.loads(_content(path / _FILE))["circuits"][0]
            if re.fullmatch(r"round[\d_]+", first["name"]):
                return ""
    digest = hashlib.sha256()
    for request in step.value:
        digest.update(np.rint(request.axes * 1e6).astype("<i4").tobytes())
    return f"_x{digest.hexdigest()[:6]}"


def write_round(path: Path, circuits: Sequence[Circuit], export: Export | None) -> None:
    """Write the files that `path` lacks. The manifest comes last, so it marks a whole round."""
    _check_size(circuits, export)
    manifest, entries = path / _FILE, list(map(_entry, circuits))
    if is_written := manifest.exists():
        _check_manifest(manifest, entries)
    make_folder(path)
    for circuit in circuits:
        if export and not (file := path / f"{circuit.name}.qasm").exists():
            write_atomically(file, export(circuit.request).encode())
    if not is_written:
        head = json.dumps({"format": FORMAT, "version": VERSION})[:-1]
        lines = ",\n".join(map(json.dumps, entries))
        write_atomically(manifest, f'{head}, "circuits": [\n{lines}\n]}}\n'.encode())


def _entry(circuit: Circuit) -> dict[str, Any]:
    entry = {"name": circuit.name, "shots": circuit.shots}
    entry["axes"] = (circuit.request.axes + 0.0).tolist()
    if circuit.is_calibration:
        entry["calibration"] = True
    return entry


def _check_size(circuits: Sequence[Circuit], export: Export | None) -> None:
    def check(size: int, limit: int, unit: str) -> None:
        if size > limit:
            raise InvalidValue(
                f"The round needs {size:,} {unit}, but a Folder takes at most {limit:,} in a "
                "round. None of it was written. Start again in a new folder, with a lower "
                "max_circuits or max_shots, or a smaller circuit."
            )

    check(len(circuits), MAX_CIRCUITS, "circuits")
    check(sum(c.shots * len(c.request.axes) for c in circuits), MAX_BITS, "measured bits")
    size = _AXIS_BYTES * sum(len(circuit.request.axes) for circuit in circuits)
    prepared = [c.request for c in circuits if not c.is_calibration]
    if export and prepared:
        size += len(prepared) * len(export(prepared[0]))
    check(size, MAX_TEXT_BYTES, "bytes of text")


def _content(path: Path) -> bytes:
    with open_regular(path, "rb") as file:
        return file.read(MAX_TEXT_BYTES)


def _check_manifest(path: Path, entries: list[dict[str, Any]]) -> None:
    """Counts answer the manifest that the machine saw, so that must be the journal's round."""
    content = _content(path)
    try:
        stored = json.loads(content)
        version = stored["version"]
        is_same = stored["format"] == FORMAT and (
            version > VERSION
            or all(_agree(*p) for p in zip(stored["circuits"], entries, strict=True))
        )
    except _DAMAGE:
        is_same = False
    if not is_same:
        raise InvalidValue(
            f"{path} does not list the circuits that this call asks for. Repeat the original call, "
            "with the same limits on shots. If the file was changed and its circuits have not "
            "been run that way, delete it: the call writes it again."
        )
    if version > VERSION:
        raise InvalidValue(
            f"{path} has format version {version}, but this pl_sparse reads up to {VERSION}. "
            "Upgrade pl-sparse to go on with it."
        )


def _agree(stored: dict[str, Any], entry: dict[str, Any]) -> bool:
    axes = np.array(stored["axes"], float)
    return (
        all(stored.get(key) == entry.get(key) for key in ("name", "shots", "calibration"))
        and axes.shape == np.shape(entry["axes"])
        and bool(np.abs(axes - entry["axes"]).max() <= _SAME_AXIS)
    )
