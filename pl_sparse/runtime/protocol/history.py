"""What has happened in a run, as a journal hands it to the runner and to a learner."""

from dataclasses import dataclass, field
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ...core.documents import Document


class Bill(NamedTuple):
    """One job, as it was submitted."""

    tasks: int
    shots: int
    price: float | None


@dataclass(frozen=True)
class StoredReply:
    """What one job returned for one request, with its bits packed."""

    request: int
    billed: int
    shape: tuple[int, int]
    packed: bytes

    def rows(self) -> np.ndarray:
        bits = np.unpackbits(np.frombuffer(self.packed, np.uint8), count=prod(self.shape))
        return bits.reshape(self.shape)


@dataclass
class Step:
    """Something that the learner did: it declared itself, drew a seed, pinned, asked or ended."""

    kind: str
    value: Any
    meter: dict[str, Any] | None = None  # what the meter told the learner since the last round
    number: int = 0  # of a round, from 0
    pieces: list[StoredReply] = field(default_factory=list)
    bills: list[Bill | None] = field(default_factory=list)  # None for replies that came with none
    code: str | None = None  # the digest of the learner that declares itself or resumes


@dataclass(frozen=True)
class Past:
    """What a journal holds of a call that cannot be run again step by step.

    The learner must yield each round among `steps` as it is. `run` answers from the file, and
    measures what the last one still lacks.
    """

    steps: list[Step]
    is_version_1: bool  # up to the first "resume"
    is_finished: bool
    result: Document | None = None  # as the journal keeps it
