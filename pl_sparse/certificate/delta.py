"""How the looks of one run, each a certificate on fresh shots, divide delta among them."""

from typing import Generic, TypeVar

_FIRST = 0.75  # of delta: most runs end at their first look
_A = TypeVar("_A")


def part_of_delta(look: int) -> float:
    """For a look counted from 0. The parts sum to 1, however many looks the data call for."""
    return (1 - _FIRST) / (look * (look + 1)) if look else _FIRST


class Ledger(Generic[_A]):
    """Another release's looks that share one delta, and the part of it that they have left.

    That part can be negative: a resumed refutation may give its certificates more than their half,
    and the next resumption must count all that they took.
    """

    def __init__(self, whole: float) -> None:
        self.whole = self.left = whole
        self.looks = 0
        self.attempts: list[_A] = []

    def spend(self, delta: float | None = None) -> float:
        """A look whose part is not on file takes what it did in version 1."""
        if delta is None:
            delta = max(self.left, 0.0) * (1 / (self.looks + 1) if self.looks else 0.75)
        self.left, self.looks = self.left - delta, self.looks + 1
        return delta
