"""`Folder`: each round goes out as files, and comes back as counts.

The journal is the only state. A round's files follow from its entry there, so any of them can be
written again after a crash, and counts that are stored are never read into the run a second time.
"""

from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import NoReturn

from ...core.checks import quote
from ...core.errors import InvalidType, InvalidValue, Pending
from ...core.files import FilePath, as_path, make_folder
from ...readers.sources import checked_order
from ..collector import Collector
from ..journal.lines import read_steps
from ..journal.logfile import LogFile
from ..protocol.budget import Account
from ..protocol.requests import MeasurementRequest, has_calibration
from ..sampler import OnBill, Sampler
from . import counts
from .manifest import Circuit, Export, circuits_of, subfolder, write_round


class Folder(Sampler):
    """A machine that is reached through files. It stands for a device, or for `run`'s sampler.

    Each round is a subfolder with a `manifest.json` and, if there is a circuit, an OpenQASM 2 file
    for each entry. The call then raises `Pending`. Run the circuits, write `{name: counts}` to
    `counts.json` in that subfolder, and repeat the call.

    Args:
        path: The folder, which is made if need be. It also holds the run's journal.
        bit_order: "qiskit" if the last character of your bitstrings is bit 0, or "pennylane" if
            the first one is, as on Braket and in Cirq.

    Raises:
        SparseError: `path` is no path, or `bit_order` is neither of these.
    """

    _calibrates = True

    def __init__(self, path: FilePath, *, bit_order: str) -> None:
        self._path = as_path("path", path).absolute()
        self._bit_order = str(checked_order(bit_order))

    def __repr__(self) -> str:
        return f"Folder({str(self._path)!r}, bit_order={self._bit_order!r})"

    def __call__(self, requests: Sequence[MeasurementRequest]) -> NoReturn:
        raise InvalidType(
            "A Folder answers only a run that it can resume. Pass it to ps.run as the sampler, or "
            "to ps.learn or ps.verify as the device."
        )

    def _journal_path(self, given: Path | None) -> Path:
        own = self._path / "journal"
        if given is not None and given.resolve() != own.resolve():
            raise InvalidValue(
                f"A Folder keeps its own journal, {own}, so leave out journal={quote(str(given))}."
            )
        make_folder(self._path)
        steps = []
        if own.exists():
            with closing(LogFile(own, write=False)) as log:
                steps = [step for step in read_steps(log) if step.kind == "round"]
        if not steps and (self._path / "round01").exists():
            raise InvalidValue(
                f"{self._path} holds round01, but not the journal that says which run it belongs "
                "to. Restore the file named journal, or start in a new folder. ps.fit can still "
                "use the counts, with the axes in manifest.json."
            )
        for step in steps:
            counts.check_unchanged(subfolder(self._path, step) / counts.FILE, step, self._bit_order)
        return own

    def _measure(self, collector: Collector, account: Account, on_bill: OnBill) -> None:
        parts = enumerate(request.shots for request in collector.step.value)
        self._receive(collector, self._send(collector, parts, None))

    def _send(
        self, collector: Collector, parts: Iterable[tuple[int, int]], export: Export | None
    ) -> list[Circuit]:
        """Write the round as circuits of these (index of a request, shots)."""
        path = subfolder(self._path, collector.step)
        circuits = circuits_of(path, collector.step, parts)
        write_round(path, circuits, export)
        return circuits

    def _receive(self, collector: Collector, circuits: Sequence[Circuit]) -> None:
        path = subfolder(self._path, collector.step)
        file = path / counts.FILE
        missing = counts.take_counts(file, circuits, self._bit_order, collector)
        if not missing:
            return
        if file.exists() or len(missing) < len(circuits):
            more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
            message = f"{file} lacks the counts of circuit {missing[0]}{more}. Add them"
        else:
            message = (
                f"Round {collector.step.number + 1} waits for the {len(circuits):,} circuits "
                f"({sum(circuit.shots for circuit in circuits):,} shots) that "
                f"{path / 'manifest.json'} lists. Run them, write {{name: counts}} to {file}"
            )
        message += ", and repeat the call."
        if has_calibration(circuit.request for circuit in circuits):
            message += (
                ' A circuit marked "calibration" measures |0...0>, with no preparation. The bounds '
                "hold only if every circuit of the run is read on the same physical qubits."
            )
        raise Pending(message, path=path)
