"""The only way that a built-in learner spends: every round is cut to fit the limits."""

from collections.abc import Sequence
from math import isclose
from typing import NamedTuple

import numpy as np

from ...core.records import Cost
from .requests import CalibrationRequest, Learner, MeasurementRequest, Round, checked_replies
from .session import Meter, Session, current_session


class Account(NamedTuple):
    """What a run has been billed so far, in any process. A sampler hears it before each round."""

    shots: int = 0
    price: float = 0.0
    unanswered: int = 0  # shots of this round that were billed, and have no reply
    spare: int | None = None  # what a Budget has left beyond this round, if there is one


class Budget:
    """Counts what is billed, padding and lost jobs included, and never lets it pass a limit."""

    def __init__(self, max_shots: int, max_circuits: int, meter: Meter) -> None:
        self.max_shots, self.max_circuits, self._meter = max_shots, max_circuits, meter
        self.cost = Cost(shots=0, circuits=0, rounds=0)
        self.price = 0.0
        self.tightest_limit: str | None = None  # the last limit that cut a round short

    @property
    def max_price(self) -> float:
        return self._meter.max_price

    @property
    def circuits_left(self) -> int:
        return self.max_circuits - self.cost.circuits

    @property
    def shots_left(self) -> int:
        """The shots that one more request could have."""
        return sum(self._largest_fit(np.array([self.max_shots - self.cost.shots])))

    def allows(self, shots: Sequence[int]) -> bool:
        """Whether a round with these shots fits uncut."""
        return self.limit_in_the_way(shots) is None

    def limit_in_the_way(self, shots: Sequence[int]) -> str | None:
        """The name of the option that forbids a round with these shots."""
        return self._broken_limit(self._meter.pad(shots))

    def measure(
        self,
        axes: np.ndarray,
        shots: np.ndarray | float,
        stage: str,
        calibrations: int = 0,
    ) -> Learner[list[np.ndarray]]:
        """One round of the settings `axes`, of which the last `calibrations` have no preparation.

        A round that does not fit is scaled down, and then loses its last settings. Those come back
        with no rows.
        """
        wanted = np.ceil(np.broadcast_to(shots, len(axes))).clip(1, 2**52).astype(int)
        limit = self.limit_in_the_way(wanted.tolist())
        self.tightest_limit = limit or self.tightest_limit
        billed = self._largest_fit(wanted)
        replies = []
        if billed:
            kinds = [MeasurementRequest] * (len(axes) - calibrations)
            kinds += [CalibrationRequest] * calibrations
            requests = Round(map(lambda kind, *rest: kind(*rest), kinds, axes, billed), stage)
            replies = yield from self.spend(requests)
        return replies + [np.zeros((0, axes.shape[1]), np.uint8)] * (len(axes) - len(billed))

    def spend(self, requests: Round) -> Learner[list[np.ndarray]]:
        """A round that is already padded and cut, as those in a journal are."""
        billed = [request.shots for request in requests]
        price, circuits = self._meter.price(billed), self._meter.circuits(billed)
        session = current_session()
        session.spare_shots = max(self.max_shots - self.cost.shots - sum(billed), 0)
        replies = checked_replies(requests, (yield requests))
        extra_shots, extra_price = _cost_of_retries(session, len(billed), price)
        self.price += price + extra_price
        self.cost = Cost(
            shots=self.cost.shots + sum(billed) + extra_shots,
            circuits=self.cost.circuits + circuits,
            rounds=self.cost.rounds + 1,
        )
        return replies

    def _largest_fit(self, wanted: np.ndarray) -> list[int]:
        """The padded shots of the largest version of a round that fits; none if nothing does."""
        if not len(wanted) or wanted.max() < 1:
            return []

        def version(size: int) -> list[int]:
            # Sizes first add settings of one shot, then scale them all up to what was wanted.
            share = max(size - len(wanted), 0) / wanted.max()
            return self._meter.pad(np.maximum(wanted[:size] * share + 1e-6, 1).astype(int).tolist())

        low, high = 0, len(wanted) + int(wanted.max())
        if self._broken_limit(version(high)) is None:
            return version(high)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self._broken_limit(version(middle)) else (middle, high)
        if not low:
            return []
        # Scaling rounds every setting down. The first one gets the few shots that this leaves over.
        first, *rest = cut = version(low)
        filled = self._meter.pad([first + self.max_shots - self.cost.shots - sum(cut), *rest])
        is_rounding = low > len(wanted) and filled[0] - first <= len(cut)
        return filled if is_rounding and self._broken_limit(filled) is None else cut

    def _broken_limit(self, billed: list[int]) -> str | None:
        if self.cost.shots + sum(billed) > self.max_shots:
            return "max_shots"
        if self._meter.circuits(billed) > self.circuits_left:
            return "max_circuits"
        if self.price + self._meter.price(billed) > self._meter.max_price:
            return "max_price"
        return None


def _cost_of_retries(session: Session, requests: int, quoted: float) -> tuple[int, float]:
    """The shots and the money that the last round took beyond its plan, for jobs sent again."""
    bills = [bill for round_ in session.bills[-1:] for bill in round_ if bill is not None]
    shots = max(sum(bill.shots for bill in bills) - sum(session.last_round), 0)
    price = sum(bill.price or 0.0 for bill in bills)
    # A user's learner may have added requests of its own, which the quote does not cover.
    is_dearer = requests == len(session.last_round) and price > quoted
    return shots, price - quoted if is_dearer and not isclose(price, quoted) else 0.0
