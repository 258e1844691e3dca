"""Decides what may be sent of a round, given what the run has paid in this and earlier processes.

A job that was sent and never came back may have been billed, so its shots count against the limits.
A journal fixes those limits. So when they leave no room to take the shots again, a built-in learner
gets fewer rows than it asked for, and ends with the bounds that those support.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from ...core.errors import InvalidValue, warn
from ...runtime.protocol.budget import Account
from ...runtime.protocol.requests import MeasurementRequest
from .meter import Batch, DeviceMeter, Job, Piece, shots_of


def admit(
    meter: DeviceMeter,
    requests: Sequence[MeasurementRequest],
    owed: Sequence[int],
    account: Account,
    paid: int,
) -> tuple[list[Job], Batch]:
    """The jobs to send for the `owed` shots, and empty replies for any that are given up.

    `account` leaves out the tasks in flight from its unanswered shots. `paid` shots were billed
    and are known not to have run, so they can be sent again for the fee alone.
    """
    lost = max(account.unanswered - paid, 0)
    room = meter.max_shots - account.shots + paid
    may_cut = account.spare is not None and account.unanswered > 0
    if account.spare is not None and may_cut:
        room = min(room, account.spare + sum(owed) - lost)

    def limit_passed(jobs: list[Job]) -> str:
        if jobs and shots_of(jobs) > room:
            return "max_shots"
        return "max_price" if jobs and not meter.affords(meter.price_of(jobs, paid)) else ""

    whole = sum(owed)

    def scaled(total: int) -> list[int]:
        # Rounding the running sum loses no shot to the rounding of each share.
        ends = [shots * total // whole for shots in accumulate(owed, initial=0)]
        shares = (end - start for start, end in pairwise(ends))
        return [max(share, min(shots, total, 1)) for share, shots in zip(shares, owed, strict=True)]

    jobs, given_up = meter.plan(owed), []
    limit = limit_passed(jobs)
    notice = f"{lost:,} shots were sent earlier and never came back. " if lost else ""
    if limit and not may_cut:
        raise InvalidValue(notice + _refusal(meter, limit, jobs, account, paid))
    if limit:
        # Every setting keeps its share, since a bound may need them all.
        sizes = range(1, whole + 1)
        kept = scaled(
            bisect_left(sizes, True, key=lambda size: bool(limit_passed(meter.plan(scaled(size)))))
        )
        jobs = meter.plan(kept)
        given_up = [
            (Piece(index, shots - taken), np.zeros((0, len(request.axes)), np.uint8))
            for index, (request, shots, taken) in enumerate(zip(requests, owed, kept, strict=True))
            if taken < shots
        ]
        warn(
            f"{notice}What was sent counts against {limit}, which leaves room for {sum(kept):,} of "
            f"the {sum(owed):,} shots that this round lacks. The run goes on without the others."
        )
    elif lost and jobs:
        warn(f"{notice}They may have been billed, so they count as spent, and are taken again.")
    meter.counts.update(rounds=1)
    return jobs, given_up


def _refusal(meter: DeviceMeter, limit: str, jobs: list[Job], account: Account, paid: int) -> str:
    if limit == "max_shots":
        return (
            f"The next round takes {shots_of(jobs):,} shots, and {account.shots - paid:,} are "
            f"spent, so it would pass max_shots={meter.max_shots}. None of it was submitted."
        )
    return (
        f"The next round costs {meter.price_of(jobs, paid):,.2f}, and {meter.spent:,.2f} is spent, "
        f"so it would pass max_price={meter.max_price:g}. None of it was submitted."
    )
