"""A call of a built-in learner, as a journal keeps it from one release to the next."""

from dataclasses import replace
from typing import Any, TypeVar

from ...results.kinds import Report
from .requests import Learner
from .session import current_session

_T = TypeVar("_T")


class Concluded(Exception):  # noqa: N818
    """Ends a learner from within its first step, with the result that its journal leads to."""

    def __init__(self, result: Any, is_stored: bool = False) -> None:
        self.result, self.is_stored = result, is_stored


def journalled(learner: Learner[_T]) -> Learner[_T]:
    """Wraps each built-in learner: its result states its bills, and is stored in the journal."""
    session = current_session()
    session.can_conclude, first = True, len(session.bills)
    result: Any
    try:
        result = yield from learner
    except Concluded as concluded:
        result = concluded.result
        if concluded.is_stored:
            session.conclude(result)
            return result
    finally:
        session.can_conclude = False
    is_report = isinstance(result, Report)
    if not is_report:
        return result
    rounds = session.bills[first:]
    bills = [bill for round_ in rounds for bill in round_ if bill is not None]
    if bills and not any(None in round_ for round_ in rounds):
        prices = [bill.price for bill in bills if bill.price is not None]
        price = sum(prices) if len(prices) == len(bills) else None
        result = replace(result, tasks=sum(bill.tasks for bill in bills), price=price)
    return session.conclude(session.vet(result))
