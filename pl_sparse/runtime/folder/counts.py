"""A round's counts.json, which is checked whole before any of it is stored."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...certificate.assumptions.drift import ANY_ASYMMETRY, find_drift
from ...core.bits import distinct_rows
from ...core.checks import quote
from ...core.errors import InvalidValue, at, warn
from ...readers.files.named_counts import read_named_counts
from ...readers.shots import ones_are_bits, read_shots
from ..collector import Collector
from ..protocol.history import Step
from ..repeated_replies import counts_digest
from .manifest import Circuit, circuits_of

FILE = "counts.json"


def take_counts(
    path: Path, circuits: Sequence[Circuit], bit_order: str, collector: Collector
) -> list[str]:
    """Store the counts that are new in the file `path`. Returns the names of those it lacks."""
    stored = {circuit.name for circuit in _stored(path, collector.step)}
    places = {place: position for position, place in enumerate(collector.missing)}
    wanted = [c for c in circuits if c.place in places and c.name not in stored]
    if not path.exists():
        return [circuit.name for circuit in wanted]
    document, states_order = read_named_counts(path, bit_order)
    names = {circuit.name for circuit in circuits}
    if foreign := [name for name in document if name not in names]:
        raise InvalidValue(
            f"{path} holds counts for {quote(foreign[0])}, which is not a circuit of this round. "
            "Was it copied from another round or folder? Each has its own settings, so run the "
            f"circuits in manifest.json, and use their names, such as {circuits[0].name!r}."
        )
    rows = {name: r for name, r in _rows(path, document, wanted, bit_order).items() if len(r)}
    if copy := collector.repeats.find_copy({f"circuit {name}": r for name, r in rows.items()}):
        raise InvalidValue(
            f"{path}: the counts of {copy[0]} repeat those of {copy[1]}, which chance cannot "
            "explain. Run each circuit afresh, with no cache and no fixed seed, and replace them."
        )
    if not states_order:
        _check_order(path, wanted, rows, bit_order)
    missing = [circuit.name for circuit in wanted if circuit.name not in rows]
    ready, held_back = [], set()
    for circuit in wanted:
        # While some are missing the machine is still at work, and a short count may yet grow.
        # The journal knows a request's circuits only by their order, so the later ones wait too.
        if missing and len(rows.get(circuit.name, ())) < circuit.shots:
            held_back.add(circuit.place)
        if circuit.place not in held_back:
            ready.append(circuit)
    if short := [circuit for circuit in ready if len(rows[circuit.name]) < circuit.shots]:
        name, others = short[0].name, f", and {len(short) - 1:,} more fall short" * (len(short) > 1)
        warn(
            f"{path}: circuit {name} has {len(rows[name]):,} of its {short[0].shots:,} shots"
            f"{others}. The run goes on with those. Its bounds hold only if the other shots were "
            "lost regardless of their outcomes."
        )
    collector.take_pieces((places[c.place], c.shots, rows[c.name]) for c in ready)
    return missing


def check_unchanged(path: Path, step: Step, bit_order: str) -> None:
    """Refuse a file that no longer says what the journal took from it. It may say less."""
    if not step.pieces or not path.exists():
        return
    circuits = _stored(path, step)
    rows = _rows(path, read_named_counts(path, bit_order).by_name, circuits, bit_order)
    for circuit, piece in zip(circuits, step.pieces, strict=True):
        in_file = rows.get(circuit.name)
        if in_file is not None and counts_digest(in_file) != counts_digest(piece.rows()):
            raise InvalidValue(
                f"{path}: the counts of circuit {circuit.name} have changed since they were used, "
                "or bit_order has. The run rests on the earlier ones, which are in its journal. "
                "Restore them, or delete the file. To analyse other counts, or another bit order, "
                "pass them to ps.verify_records or ps.fit with the axes in manifest.json."
            )


def _check_order(
    path: Path, circuits: Sequence[Circuit], rows: dict[str, np.ndarray], bit_order: str
) -> None:
    """Refuse counts that contradict each other only in this order, while it can still be mended."""
    prepared = [c for c in circuits if c.name in rows and not c.is_calibration]

    def contradict(step: int) -> bool:
        records = ((c.request.axes, *distinct_rows(rows[c.name][:, ::step])) for c in prepared)
        return find_drift(records, asymmetry=ANY_ASYMMETRY) is not None

    if contradict(1) and not contradict(-1):
        other = "qiskit" if bit_order == "pennylane" else "pennylane"
        raise InvalidValue(
            f'{path}: with bit_order="{bit_order}" these counts contradict each other, and with '
            f'bit_order="{other}" they do not. None was stored, so correct the Folder and repeat '
            f'the call. If the order is right, add "bit_order": "{bit_order}" to the file.'
        )


def _stored(path: Path, step: Step) -> list[Circuit]:
    return circuits_of(path.parent, step, ((piece.request, piece.billed) for piece in step.pieces))


def _rows(
    path: Path, document: dict[str, object], circuits: Sequence[Circuit], bit_order: str
) -> dict[str, np.ndarray]:
    """The shots of each of these circuits that the document has."""
    rng, rows = np.random.default_rng(), {}
    n = len(circuits[0].request.axes) if circuits else 0
    are_bits = ones_are_bits(document.values(), n)
    read = partial(read_shots, bit_order=bit_order, rng=rng, ones_are_bits=are_bits)
    for name, _, request, shots in circuits:
        if name in document:
            within = partial(read, max_shots=shots)
            rows[name] = at(f"{path}, circuit {name}", within, document[name], len(request.axes))
    return rows
