"""The one form that all recorded data take, and what taking them costs."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from .bits import tally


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

    OFF_FRAME = auto()  # a qubit is measured neither along the target's basis nor on its equator
    NO_BASIS = auto()  # the record needs shots in the target's basis, and there are none
    NO_PAIR = auto()  # no two of the target's strings differ only on its equator
    OUTDONE = auto()  # other settings measure the same pairs better
    TOO_FAINT = auto()  # its shot noise would swamp the coherences that it measures
    TOO_LARGE = auto()  # using it would take too long
    SOME_PAIRS = auto()  # the record serves, but not for every pair of strings that it could
    NO_CHECK = auto()  # it measures no term of the local checks
    NO_DRAW = auto()  # among random bases, its own does not look random
    ODD_SHOTS = auto()  # among random bases, it has far more or far fewer shots than most
    UNEVEN_DRAWS = auto()  # the bases are too few or too uneven to count as random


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
    def is_journal(self) -> bool:
        return self.rounds[0] is not None

    @property
    def last_round(self) -> int:
        """Its number, counted from 0. Records from no journal are all of round 0."""
        return max(number or 0 for number in self.rounds)

    @property
    def adaptive(self) -> bool:
        """Whether some settings may have been chosen after looking at other records' outcomes."""
        return any(self.rounds)

    @property
    def cost(self) -> Cost:
        return Cost(round(shots_in(self).sum()), len(self), 1 + self.last_round)


def shots_in(records: Iterable[Record]) -> np.ndarray:
    return np.array([record.counts.sum() for record in records])


def by_round(records: Records) -> list[list[Record]]:
    """The records whose settings were fixed together, in the order of their rounds."""
    rounds: dict[int, list[Record]] = {}
    for record, number in zip(records, records.rounds, strict=True):
        rounds.setdefault(number or 0, []).append(record)
    return [merged(rounds[number]) for number in sorted(rounds)]


def merged(records: Iterable[Record]) -> list[Record]:
    """One record for each setting, in the order of first appearance."""
    by_axes: dict[bytes, list[Record]] = {}
    for record in records:
        by_axes.setdefault(record.key, []).append(record)
    return [pooled(alike) for alike in by_axes.values()]


def pooled(alike: list[Record]) -> Record:
    """Records of one setting as one."""
    if len(alike) == 1:
        return alike[0]
    outcomes = np.vstack([record.outcomes for record in alike])
    counts = np.concatenate([record.counts for record in alike])
    return Record(alike[0].axes, *tally(outcomes, counts))


def recounted(records: list[Record], counts: list[np.ndarray]) -> list[Record]:
    """The records with other counts, without the outcomes and records that have none left."""
    return [
        Record(record.axes, record.outcomes[new > 0], new[new > 0].astype(float))
        for record, new in zip(records, counts, strict=True)
        if new.any()
    ]
