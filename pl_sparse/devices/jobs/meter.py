"""Cuts a round into jobs that a device accepts, and prices them.

A request becomes one or more pieces, each a circuit within the device's range of shots. Pieces are
packed into jobs. Padding that saves task fees is left to `DeviceMeter.pad`, which the learners call
before they ask, so that every padded shot becomes data. Planning adds only what the device's
minimum forces, so the rest of an interrupted round takes no more shots than were budgeted.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import inf
from typing import NamedTuple, TypeAlias

import numpy as np

from ...core.checks import whole_number
from ...core.errors import InvalidValue
from ...runtime.protocol.history import Bill
from ...runtime.protocol.session import Meter
from .prices import Prices, Rehearsal

_UNLIMITED = 2**53  # the largest count that stays exact as a float
_MAX_PIECES = 1_000_000  # circuits in a round; merely planning more would stall the run
_USUAL_FEE_IN_SHOTS = 300  # shots that cost as much as one task, when no prices are given
_MAX_FEE_IN_SHOTS = 10_000  # so that free shots do not lead to padding without end


class Piece(NamedTuple):
    """One circuit, which gives `shots` shots to request number `request`."""

    request: int
    shots: int


Job: TypeAlias = tuple[Piece, ...]
Batch: TypeAlias = list[tuple[Piece, np.ndarray]]  # what a job gave back: pieces and their rows


def shots_of(jobs: Iterable[Sequence[Piece]]) -> int:
    return sum(piece.shots for job in jobs for piece in job)


@dataclass(frozen=True)
class Limits:
    """What a device accepts. With `equal_shots`, the circuits of one job share a shot count."""

    min_shots_per_circuit: int = 1
    max_shots_per_circuit: int = _UNLIMITED
    max_circuits_per_job: int = _UNLIMITED
    max_shots_per_job: int = _UNLIMITED
    min_shots_per_job: int = 1  # applies to jobs of several circuits
    equal_shots: bool = False
    fee_is_circuit_minimum: bool = False  # `per_task` is the least that each circuit costs

    @property
    def longest(self) -> int:
        """The most shots that one circuit may take."""
        return min(self.max_shots_per_circuit, self.max_shots_per_job)

    def fill(self, pieces: Iterable[Piece]) -> list[Job]:
        """The pieces in order, with each job as full as these limits allow."""
        jobs: list[list[Piece]] = []
        room = 0
        for piece in pieces:
            if piece.shots > room or len(jobs[-1]) == self.max_circuits_per_job:
                jobs.append([])
                room = self.max_shots_per_job
            jobs[-1].append(piece)
            room -= piece.shots
        return [tuple(job) for job in jobs]

    def tightened(self, **requested: object) -> "Limits":
        """These limits and the user's together. None leaves a limit as it is."""
        limits = self
        for name, value in requested.items():
            if value is not None:
                stricter = max if name.startswith("min") else min
                number = stricter(getattr(self, name), whole_number(name, value))
                limits = replace(limits, **{name: number})  # type: ignore[arg-type]
        if limits.min_shots_per_circuit > limits.longest:
            raise InvalidValue(
                f"A circuit must take at least {limits.min_shots_per_circuit:,} shots and at most "
                f"{limits.longest:,}, which none can. Lower min_shots_per_circuit, or raise "
                "max_shots_per_circuit and max_shots_per_job."
            )
        return limits


class DeviceMeter(Meter):
    """Plans and bills rounds for one device, and keeps count of what has been submitted."""

    def __init__(self, limits: Limits, prices: Prices | None = None, max_price: float = inf):
        self.limits = limits
        self.prices = prices
        self.max_price = max_price
        self.max_shots = inf  # for a user's learner, which has no Budget
        self.spent = 0.0
        self.counts = Counter(shots=0, circuits=0, rounds=0, tasks=0)
        self.on_charge: Callable[[Bill], None] = lambda bill: None

    def pad(self, shots: Sequence[int]) -> list[int]:
        counts = [self._piece_count(total) for total in shots]
        least = self.limits.min_shots_per_circuit
        if not self.limits.equal_shots or self.limits.max_circuits_per_job == 1:
            return [max(total, count * least) for total, count in zip(shots, counts, strict=True)]
        sizes = [
            max(least, -(-total // count)) if count else 0
            for total, count in zip(shots, counts, strict=True)
        ]
        while (raised := self._share_sizes(sizes, counts)) != sizes:
            sizes = raised
        return [size * count for size, count in zip(sizes, counts, strict=True)]

    def circuits(self, shots: Sequence[int]) -> int:
        return sum(map(self._piece_count, shots))

    def price(self, shots: Sequence[int]) -> float:
        if self.prices is None:
            return 0.0
        if self.circuits(shots) > _MAX_PIECES:
            return inf
        return self.price_of(self.plan(shots))

    def price_of(self, jobs: Iterable[Sequence[Piece]], paid: int = 0) -> float:
        """`paid` shots are on an earlier bill, for a job that never ran them."""
        if self.prices is None:
            return 0.0
        fee, per_shot = self.prices.per_task, self.prices.per_shot
        jobs = list(jobs)
        sizes = [piece.shots for job in jobs for piece in job]
        fees = fee * len(jobs)
        if self.limits.fee_is_circuit_minimum:
            fees = sum(max(fee - per_shot * size, 0.0) for size in sizes)
        return fees + per_shot * max(sum(sizes) - paid, 0)

    def affords(self, price: float) -> bool:
        """Whether `price`, on top of what is spent, stays within `max_price`."""
        return self.spent + price <= self.max_price * (1 + 1e-9)

    def charge(self, jobs: Sequence[Job], paid: int = 0) -> None:
        """Put submitted jobs on one bill, without the shots that are `paid` already."""
        price = self.price_of(jobs, paid)
        shots = max(shots_of(jobs) - paid, 0)
        self.spent += price
        self.counts.update(shots=shots, circuits=sum(map(len, jobs)), tasks=len(jobs))
        self.on_charge(Bill(len(jobs), int(shots), None if self.prices is None else float(price)))

    def plan(self, shots: Sequence[int]) -> list[Job]:
        """The jobs that give `shots[i]` shots to request i."""
        if self.circuits(shots) > _MAX_PIECES:
            raise InvalidValue(
                f"At {self.limits.longest:,} shots a circuit, the round needs "
                f"{self.circuits(shots):,} circuits; at most {_MAX_PIECES:,} are allowed."
            )
        return self.pack(
            Piece(request, max((total + index) // count, self.limits.min_shots_per_circuit))
            for request, total in enumerate(shots)
            for count in [self._piece_count(total)]
            for index in range(count)
        )

    def pack(self, pieces: Iterable[Piece]) -> list[Job]:
        if not self.limits.equal_shots:
            return self.limits.fill(pieces)
        ordered = sorted(pieces, key=lambda piece: piece.shots)
        jobs: list[Job] = []
        for shots, alike in groupby(ordered, key=lambda piece: piece.shots):
            for job in self.limits.fill(alike):
                too_small = shots * len(job) < self.limits.min_shots_per_job
                jobs += [(piece,) for piece in job] if too_small else [job]
        return jobs

    def _piece_count(self, shots: int) -> int:
        return -(-int(shots) // self.limits.longest)

    def _share_sizes(self, sizes: list[int], counts: list[int]) -> list[int]:
        """Raise piece sizes to a few shared ones, at the least cost in shots and task fees.

        Sizes that share a job are neighbours once sorted, so this is a shortest path over cuts.
        """
        pieces: Counter[int] = Counter()
        for size, count in zip(sizes, counts, strict=True):
            pieces[size] += count
        levels = sorted(size for size in pieces if size)
        below = np.cumsum([0.0, *(pieces[size] for size in levels)])
        cheapest = np.zeros(len(levels) + 1)
        starts = []
        for end, size in enumerate(levels, 1):
            members = below[end] - below[:end]
            capacity = min(self.limits.max_circuits_per_job, self.limits.max_shots_per_job // size)
            tasks = np.ceil(members / capacity)
            costs = cheapest[:end] + size * members + self._fee_in_shots() * tasks
            starts.append(end - 1 - int(costs[::-1].argmin()))  # on a tie, pad least
            cheapest[end] = costs.min()
        raised, end = {0: 0}, len(levels)
        while end:
            raised |= dict.fromkeys(levels[starts[end - 1] : end], levels[end - 1])
            end = starts[end - 1]
        return [raised[size] for size in sizes]

    def _fee_in_shots(self) -> int:
        if self.limits.fee_is_circuit_minimum:
            return 0  # sharing a job saves nothing
        if self.prices is None:
            return _USUAL_FEE_IN_SHOTS
        if self.prices.per_task >= _MAX_FEE_IN_SHOTS * self.prices.per_shot:
            return _MAX_FEE_IN_SHOTS
        return round(self.prices.per_task / self.prices.per_shot)


def forecast_bill(
    meter: DeviceMeter, rounds: Sequence[list[int]], max_shots: int, max_circuits: int
) -> Rehearsal:
    """What rounds that have not run would be billed, given the shots of each of their circuits.

    No figure passes a limit, since no run does.
    """
    # Shots that would not fit the circuits allowed are never planned, and might be millions.
    share = min(max_circuits * meter.limits.longest / max(sum(map(sum, rounds)), 1), 1)
    billed = [meter.pad([max(int(shots * share), 1) for shots in each]) for each in rounds]
    circuits = min(sum(map(meter.circuits, billed)), max_circuits)
    return Rehearsal(
        shots=min(sum(map(sum, billed)), max_shots),
        circuits=circuits,
        rounds=len(billed),
        tasks=min(sum(len(meter.plan(each)) for each in billed), circuits),
        price=None if meter.prices is None else min(sum(map(meter.price, billed)), meter.max_price),
        result=None,
    )
