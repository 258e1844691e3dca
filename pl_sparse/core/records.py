"""The one form that all recorded data take, and what taking them costs."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np


class Record(NamedTuple):
    """The data of one measurement setting. Outcome 0 lies along the axis."""

    axes: np.ndarray  # (n, 3)
    outcomes: np.ndarray  # (m, n) uint8, distinct rows
    counts: np.ndarray  # (m,) float, positive

    @property
    def key(self) -> bytes:
        """Equal for records along the same axes."""
        return (self.axes + 0.0).tobytes()


class JournalRecord(tuple[np.ndarray, np.ndarray]):
    """An `(axes, bits)` pair that remembers its `round`, counted from 0.

    The axes of later rounds may depend on earlier outcomes, and `fit` has to know that.
    """

    round: int

    def __new__(cls, pair: tuple[np.ndarray, np.ndarray], round: int = 0) -> Self:
        record = super().__new__(cls, pair)
        record.round = round
        return record


class Unused(Enum):
    """Why a record has no part in a bound on the fidelity."""

    OFF_FRAME = auto()
    NO_BASIS = auto()
    NO_PAIR = auto()
    OUTDONE = auto()
    TOO_FAINT = auto()
    TOO_LARGE = auto()
    SOME_PAIRS = auto()  # the record serves, but not for every pair of strings that it could
    NO_CHECK = auto()
    NO_DRAW = auto()
    ODD_SHOTS = auto()
    UNEVEN_DRAWS = auto()


LeftOut = dict[bytes, Unused]  # by `Record.key`


@dataclass(frozen=True)
class Cost:
    """What a run was billed for.

    Attributes:
        shots: The copies of the state that were measured, calibrations and padding included.
        circuits: The circuits that were run.
        rounds: The batches of circuits that each had to wait for the one before.
    """

    shots: int
    circuits: int
    rounds: int


class Records(list[Record]):
    """Parsed records. `rounds[i]` is the round that took record i, or None if from no journal."""

    def __init__(self, records: Iterable[Record], rounds: Iterable[int | None]) -> None:
        super().__init__(records)
        self.rounds = tuple(rounds)

    @property
    def adaptive(self) -> bool:
        """Whether some settings may have been chosen after looking at other records' outcomes."""
        return any(self.rounds)

    @property
    def cost(self) -> Cost:
        shots = round(np.sum([record.counts.sum() for record in self]))
        return Cost(shots, len(self), 1 + max(number or 0 for number in self.rounds))
