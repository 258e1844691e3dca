"""What rounds that have not run would be billed."""

from collections.abc import Sequence

from .meter import DeviceMeter
from .prices import Rehearsal


def quoted(
    meter: DeviceMeter, rounds: Sequence[list[int]], max_shots: int, max_circuits: int
) -> Rehearsal:
    """For the shots of each circuit in each round. No figure passes a limit, since no run does."""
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
