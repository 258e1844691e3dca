"""Flag qubits: the shots that pass them are independent shots of one conditional state.

Every circuit reads the flags along +Z, so no setting changes the chance that they pass, or the
state that they leave on the other qubits. Given which shots passed, a bound for a fixed number of
shots holds for those. A flag counts as it was read: its readout errors are part of how the state
is made, and nothing undoes them.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from ..core.checks import of_type, quote
from ..core.errors import InvalidValue
from ..core.intervals import Interval
from .concentration import chance_at_least, chance_at_most
from .delta import each_of
from .estimators.readout import Readout


def checked_postselect(postselect: object) -> dict[Hashable, int]:
    """The bit that each flag must read. None stands for no flags."""
    wanted = "a dict from flag wires to the bit that each must read, such as {4: 0, 5: 0}"
    flags = of_type("postselect", {} if postselect is None else postselect, Mapping, wanted)
    for wire, bit in flags.items():
        if not isinstance(bit, Integral | np.bool_) or bit not in (0, 1):
            raise InvalidValue(
                f"postselect must ask each flag for the bit 0 or 1, but asks {quote(wire)} for "
                f"{quote(bit)}."
            )
    return {wire: int(bit) for wire, bit in flags.items()}


@dataclass(frozen=True, eq=False)
class Flags:
    """The flags among the measured `wires`. There may be none."""

    wires: tuple[Hashable, ...]
    places: np.ndarray  # in rising order
    bits: np.ndarray

    @classmethod
    def checked(cls, postselect: object, wires: Sequence[Hashable]) -> "Flags":
        flags, labels = checked_postselect(postselect), tuple(wires)
        if unknown := [wire for wire in flags if wire not in labels]:
            raise InvalidValue(
                f"postselect names {quote(unknown)}, but the measured wires are {quote(labels)}. "
                "Its keys must be among those."
            )
        if len(flags) == len(labels):
            raise InvalidValue(
                f"postselect={quote(postselect)} makes every measured wire a flag. Leave at least "
                "one for the target."
            )
        places = [place for place, wire in enumerate(labels) if wire in flags]
        bits = [flags[labels[place]] for place in places]
        return cls(labels, np.array(places, int), np.array(bits, np.uint8))

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def others(self) -> np.ndarray:
        """The places of the target's qubits."""
        return np.delete(np.arange(len(self.wires)), self.places)

    @property
    def target_wires(self) -> tuple[Hashable, ...]:
        return tuple(self.wires[place] for place in self.others)

    @property
    def by_place(self) -> dict[int, int]:
        return dict(zip(self.places.tolist(), self.bits.tolist(), strict=True))

    @property
    def by_wire(self) -> dict[Hashable, int]:
        return {self.wires[place]: bit for place, bit in self.by_place.items()}

    def with_flags(self, axes: np.ndarray) -> np.ndarray:
        """The (circuits, n, 3) axes of all the qubits, from those of the target's."""
        every = np.tile([0.0, 0.0, 1.0], (len(axes), len(self.wires), 1))
        every[:, self.others] = axes
        return every

    def passes(self, outcomes: np.ndarray) -> np.ndarray:
        return (outcomes[:, self.places] == self.bits).all(1)

    def accepted(self, outcomes: np.ndarray) -> np.ndarray:
        """The rows that pass, without the flags' columns."""
        return outcomes[np.ix_(self.passes(outcomes), self.others)] if len(self) else outcomes

    def target_readout(self, readout: Readout) -> Readout:
        return readout.on(self.others) if len(self) else readout


def acceptance(passed: float, shots: float, delta: float) -> Interval:
    """The chance that the flags pass. The number of `shots` must not depend on these outcomes."""
    end = each_of(2, delta)
    low, high = chance_at_least(passed, shots, end), chance_at_most(passed, shots, end)
    return Interval(float(low), float(passed / shots) if shots else 0.5, float(high))
