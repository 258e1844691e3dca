"""What a provider charges, and what a rehearsal found that a run would cost."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from ...core.checks import of_type, quote
from ...core.errors import InvalidValue
from ...core.states.display import counted

_MAX_AMOUNT = 1e100  # times any number of shots, still a finite float


def checked_amount(name: str, value: object) -> float:
    """`value` as a finite sum of money, zero or more."""
    number = of_type(name, value, Real, "a number")
    if number < 0 or not number < _MAX_AMOUNT:
        raise InvalidValue(f"{name} must be finite and not negative, but got {quote(value)}.")
    return float(number)


@dataclass(frozen=True, kw_only=True)
class Prices:
    """A provider's prices, in any one currency.

    Attributes:
        per_shot: The price of a shot.
        per_task: The fee for a task: a Braket task or program set, or one job elsewhere. On
            IonQ's own cloud, the least that each circuit costs.

    >>> Prices(per_shot=0.000425, per_task=0.30)
    Prices(per_shot=0.000425, per_task=0.3)
    """

    per_shot: float
    per_task: float = 0.0

    def __post_init__(self) -> None:
        for name in ("per_shot", "per_task"):
            object.__setattr__(self, name, checked_amount(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    """What one run on a simulator would have been billed on the target device.

    Attributes:
        shots: The shots, padding included.
        circuits: The circuits, once long requests are split.
        rounds: The rounds, each of which waits in the queue.
        tasks: The Braket tasks and program sets, or the jobs on another device.
        price: The total at the given prices, or None if none were given.
        result: What the learner returned on the simulator.

    Where the data decide a verification's later rounds, the printout also gives the bill's range.
    """

    shots: int
    circuits: int
    rounds: int
    tasks: int
    price: float | None
    result: Any
    _range: "tuple[Rehearsal, ...] | None" = field(default=None, repr=False)

    def __str__(self) -> str:
        lines = [f"Rehearsal: {self._figures()}"]
        if self._range:
            least, most = (each._figures() for each in self._range)
            lines.append(f"The data decide the bill: at least {least}; at most {most}")
        if reason := getattr(self.result, "reason", ""):  # a low bill may be that of a failed run
            lines.append(f"On the simulator: {reason}")
        return "\n".join(lines)

    def _figures(self) -> str:
        price = "" if self.price is None else f", price {self.price:,.2f}"
        counts = self.shots, self.circuits, self.rounds, self.tasks
        nouns = zip(counts, ("shot", "circuit", "round", "task"), strict=True)
        return ", ".join(counted(count, noun) for count, noun in nouns) + price
