"""A call of a built-in learner, as a journal keeps it from one release to the next."""

from dataclasses import replace
from typing import Any, TypeVar

from ...certificate.voiding import estimate_only, voided
from ...core.documents import Document
from ...core.errors import InvalidValue, SparseError
from ...results.decoding import from_document
from ...results.encoding import to_document
from ...results.kinds import Report
from ...runtime.protocol.history import Past
from ...runtime.protocol.requests import Learner
from ...runtime.protocol.session import built_in_call, current_session

_T = TypeVar("_T")


class Concluded(Exception):  # noqa: N818
    """Ends a learner from within its first step, with the result that its journal leads to."""

    def __init__(self, result: Any, is_stored: bool = False) -> None:
        self.result, self.is_stored = result, is_stored


def journalled(learner: Learner[_T]) -> Learner[_T]:
    """Wraps each built-in learner: its result states its bills, and is stored in the journal."""
    return built_in_call(_with_stored_result(learner))


def stored_result(past: Past | None) -> Report | None:
    """The result that the journal holds of this call, if it has one."""
    return None if past is None or past.result is None else _read(past.result)


def _with_stored_result(learner: Learner[_T]) -> Learner[_T]:
    session = current_session()
    session.can_conclude, first = True, len(session.bills)
    result: Any
    try:
        result = yield from learner
    except Concluded as concluded:
        result = concluded.result
        if concluded.is_stored:
            session.conclude(lambda: _document(result))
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
    if doubt := session.doubt():
        result = voided(result, estimate_only(doubt))
    stored = session.conclude(lambda: _document(result))
    return result if stored is None else _read(stored)


def _document(result: Any) -> Document:
    """A learner knows its qubits by number. The call that has a device labels them afterwards."""
    return to_document(result, list(range(len(result._wires))))


def _read(document: Document) -> Any:
    try:
        return from_document(document)
    except (KeyError, SparseError) as error:
        raise InvalidValue(
            f"The result in the journal is damaged ({error}). Its shots can still be used, with "
            "ps.fit(ps.read_journal(path))."
        ) from None
