"""What the calls that take a circuit share: from a method and a device to a labelled result."""

from pathlib import Path
from typing import Any

from ..certificate.voiding import estimate_only, voided
from ..devices.circuits.capture import uncaptured
from ..devices.jobs.prices import Rehearsal
from ..devices.setup import Call, Setup, set_up, set_up_rehearsal
from ..results.kinds import Report, with_wires
from ..runtime.protocol.requests import Learner, Round, observed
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
    result = _drive(observed(method.start(setup), rounds.append), setup, None, progress)
    meter = setup.meter
    assert meter is not None
    price = None if meter.prices is None else meter.spent
    return Rehearsal(
        **meter.counts, price=price, result=result, _range=method.bill_range(setup, rounds)
    )


def _drive(learner: Learner[Any], setup: Setup, journal: Path | None, progress: bool | None) -> Any:
    result = run(learner, setup.sampler, journal=journal, progress=progress)
    if setup.stored_doubt and isinstance(result, Report):
        result = voided(result, estimate_only(setup.stored_doubt))
    wires = setup.target.wires if setup.target else setup.wires  # a target has no flags
    if isinstance(result, Report) and len(result._wires) == len(wires):
        return with_wires(result, wires)
    return result
