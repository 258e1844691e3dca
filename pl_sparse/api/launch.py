"""What the calls that take a circuit share: from a method and a device to a labelled result."""

from contextlib import closing
from pathlib import Path
from typing import Any

from ..certificate.voiding import estimate_only, voided
from ..devices.circuits.capture import uncaptured
from ..devices.jobs.prices import Rehearsal
from ..devices.setup import Call, Setup, set_up, set_up_rehearsal
from ..results.kinds import Report, with_wires
from ..runtime.protocol.requests import Learner, Round, checked_round
from ..runtime.runner import run
from .methods import Method


@uncaptured
def on_device(method: Method, call: Call, journal: Path | None, progress: bool | None) -> Any:
    setup = set_up(call, method.needs, journal)
    return _drive(method.start(setup), setup, journal, progress)


@uncaptured
def in_rehearsal(method: Method, call: Call, simulator: object, progress: bool | None) -> Rehearsal:
    setup = set_up_rehearsal(call, method.needs, simulator)
    rounds: list[Round] = []
    result, meter = _drive(_noting(method.start(setup), rounds), setup, None, progress), setup.meter
    assert meter is not None
    price = None if meter.prices is None else meter.spent
    return Rehearsal(
        **meter.counts, price=price, result=result, _range=method.bill_range(setup, rounds)
    )


def _noting(learner: Learner[Any], rounds: list[Round]) -> Learner[Any]:
    """The same learner, which also appends each of its rounds to `rounds`."""
    replies: Any = None
    with closing(learner):
        while True:
            try:
                rounds.append(checked_round(learner.send(replies)))
            except StopIteration as stop:
                return stop.value
            replies = yield rounds[-1]


def _drive(learner: Learner[Any], setup: Setup, journal: Path | None, progress: bool | None) -> Any:
    result = run(learner, setup.sampler, journal=journal, progress=progress)
    if setup.stored_doubt and isinstance(result, Report):
        result = voided(result, estimate_only(setup.stored_doubt))
    wires = setup.target.wires if setup.target else setup.wires  # a target has no flags
    if isinstance(result, Report) and len(result._wires) == len(wires):
        return with_wires(result, wires)
    return result
