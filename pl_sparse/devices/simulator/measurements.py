"""Which bases a tape's measurements need, and their values from the samples taken there."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pennylane as qml
from pennylane.measurements import (
    CountsMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    SampleMP,
    VarianceMP,
)
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from ...core.bits import bitstring, distinct_rows
from ..circuits.capture import unrecorded
from .exact import MAX_MATRIX_WIRES, MAX_VECTOR_WIRES, check_width
from .steps import Labels


@dataclass(eq=False)
class Setting:
    """One run of the circuit: the gates to append, and the wires to read.

    `letters` has the Pauli measured on each wire while other Pauli words may still join.
    """

    gates: list[Operator] = field(default_factory=list)
    columns: dict[Hashable, int] = field(default_factory=dict)
    letters: dict[Hashable, str] | None = None


@dataclass(frozen=True)
class Reading:
    """A measurement, or one weighted term of an expectation value, within a setting."""

    mp: MeasurementProcess
    wires: Labels
    setting: Setting
    weight: float = 1.0


class Plan:
    """The settings of a tape, and for each of its measurements the readings to add up."""

    def __init__(self, tape: QuantumScript) -> None:
        self.tape = tape
        self.settings: list[Setting] = []
        with unrecorded():
            self.readings = [
                [self._reading(part, weight) for weight, part in self._parts(mp)]
                for mp in tape.measurements
            ]

    def _parts(self, mp: MeasurementProcess) -> Iterator[tuple[float, MeasurementProcess]]:
        splits = self.tape.shots and isinstance(mp, ExpectationMP)
        if splits and isinstance(mp.obs, qml.ops.Sum | qml.ops.SProd | qml.ops.Prod):
            for weight, term in zip(*mp.obs.terms(), strict=True):
                yield float(np.real(weight)), ExpectationMP(term)
        else:
            yield 1.0, mp

    def _reading(self, mp: MeasurementProcess, weight: float) -> Reading:
        wires = mp.wires.labels
        if mp.obs is None and not wires:
            wires = self.tape.wires.labels
            if set(wires) == set(range(len(wires))):
                wires = tuple(range(len(wires)))
        if mp.obs is None or not (self.tape.shots or isinstance(mp, ProbabilityMP)):
            setting = self._shared_setting(dict.fromkeys(wires, "Z"))
        elif (word := _pauli_word(mp)) is not None:
            wires, setting = tuple(word), self._shared_setting(dict(word))
        else:
            limit = MAX_VECTOR_WIRES if isinstance(mp, ProbabilityMP) else MAX_MATRIX_WIRES
            check_width("samples of observables other than Pauli words", wires, limit)
            setting = Setting(mp.diagonalizing_gates())
            self.settings.append(setting)
        if isinstance(mp, ProbabilityMP) or getattr(mp, "all_outcomes", False) and mp.obs is None:
            check_width("a value for every outcome", wires, MAX_VECTOR_WIRES)
        for wire in wires:
            setting.columns.setdefault(wire, len(setting.columns))
        return Reading(mp, wires, setting, weight)

    def _shared_setting(self, letters: dict[Hashable, str]) -> Setting:
        """The first setting that can also measure these Paulis, so that they share their shots."""
        for setting in self.settings:
            known = setting.letters
            if known is not None and all(known.get(w, p) == p for w, p in letters.items()):
                break
        else:
            known = {}
            setting = Setting(letters=known)
            self.settings.append(setting)
        for wire, letter in letters.items():
            if letter != "Z" and wire not in known:
                setting.gates += (qml.X if letter == "X" else qml.Y)([wire]).diagonalizing_gates()
        known.update(letters)
        return setting


def from_samples(reading: Reading, samples: np.ndarray) -> object:
    """The value of a reading, from the (shots, columns) uint8 samples of its setting."""
    mp, columns = reading.mp, [reading.setting.columns[wire] for wire in reading.wires]
    bits = samples if columns == list(range(samples.shape[1])) else samples[:, columns]
    if (word := _pauli_word(mp)) is not None:
        return _from_parities(mp, float(np.real(mp.obs.pauli_rep[word])), bits)
    if mp.obs is None and mp.mv is None and mp.eigvals() is None:
        if type(mp) is SampleMP:
            return bits.astype(_sample_type(mp, np.int64))
        if type(mp) is CountsMP and not mp.all_outcomes:
            rows, counts = distinct_rows(bits)
            return dict(zip(map(bitstring, rows), counts, strict=True))
    return mp.process_samples(bits.astype(np.int64), Wires(reading.wires))


def _pauli_word(mp: MeasurementProcess) -> qml.pauli.PauliWord | None:
    """The word, if `mp` needs only its parity. PennyLane would list all 2ⁿ eigenvalues."""
    if mp.obs is None or type(mp) not in (ExpectationMP, VarianceMP, SampleMP, CountsMP):
        return None
    words = list(mp.obs.pauli_rep or ())
    return words[0] if len(words) == 1 else None


def _from_parities(mp: MeasurementProcess, scale: float, bits: np.ndarray) -> object:
    values = scale * (1.0 - 2.0 * (bits.sum(axis=1) & 1))
    if isinstance(mp, ExpectationMP):
        return values.mean()
    if isinstance(mp, VarianceMP):
        return values.var()
    if isinstance(mp, SampleMP):
        return values.astype(_sample_type(mp, np.float64))
    unseen = (scale, -scale) if mp.all_outcomes and bits.shape[1] else ()
    seen, counts = np.unique(values, return_counts=True)
    return dict.fromkeys(unseen, np.int64(0)) | dict(zip(seen.tolist(), counts, strict=True))


def _sample_type(mp: SampleMP, default: type) -> type:
    """What the user passed as `qml.sample(dtype=...)`, which PennyLane does not expose."""
    chosen = getattr(mp, "_dtype", None)
    return default if chosen is None else chosen
