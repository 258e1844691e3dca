"""Where every part of delta goes. No other module divides it.

A bound is wrong only if one of the limits under it fails, so by the union bound the limits' chances
of failing may add up to delta. Each table below names the limits of one certificate, and gives
each its share. A share is fixed before the shots that it pays for, and is spent at most once.
"""

from typing import Generic, TypeVar


class Shares(dict[str, float]):
    """The fraction of delta that each limit may spend. The fractions sum to at most 1."""

    def of(self, delta: float) -> dict[str, float]:
        """Each limit's chance of failing, in a certificate that may fail with chance `delta`."""
        return {name: share * delta for name, share in self.items()}


def each_of(count: float, delta: float) -> float:
    """For `count` limits of one kind that must all hold, but for chance `delta`."""
    return delta / count


# A learned state: state/block.py and state/one_step.py
# -----------------------------------------------------

BLOCK = Shares(
    {
        "leakage high": 0.25,
        "leakage low": 0.04,
        "fidelity low": 0.08,
        "fidelity high": 0.04,
        "norm": 0.40,
        "range": 0.07,
        "aliasing": 0.06,
        "readout rates": 0.03,
        "populations": 0.03,
    }
)
ONE_STEP = Shares(
    {
        "leakage high": 0.25,
        "leakage low": 0.02,
        "fidelity low": 0.27,
        "fidelity high": 0.02,
        "norm": 0.41,
        "second moments": 0.01,
        "aliasing": 0.02,
        "readout rates": 0.0,  # this certificate is only for exact rates
    }
)


# The fidelity with a pure state: fidelity/
# -----------------------------------------


# The rounds of a verification
# ----------------------------


# The attempts of a run
# ---------------------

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
