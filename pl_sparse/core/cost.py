"""What a run spends."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """What a run was billed for: shots, circuits, and rounds that each waited for the last."""

    shots: int
    circuits: int
    rounds: int
