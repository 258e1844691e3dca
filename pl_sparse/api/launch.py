"""What the calls that take a circuit share: from a method and a device to a labelled result."""

from pathlib import Path
from typing import Any

from ..devices.circuits.capture import uncaptured
from ..devices.jobs.prices import Rehearsal
from ..devices.setup import Call, Setup, set_up, set_up_rehearsal
from ..results.kinds import Report, with_wires
from ..results.voiding import without_bounds
from ..runtime.runner import run
from .methods import Method


@uncaptured
def on_device(method: Method, call: Call, journal: Path | None, progress: bool | None) -> Any:
    return _drive(method, set_up(call, method.needs, journal), journal, progress)


@uncaptured
def in_rehearsal(method: Method, call: Call, simulator: object, progress: bool | None) -> Rehearsal:
    setup = set_up_rehearsal(call, method.needs, simulator)
    result, meter = _drive(method, setup, None, progress), setup.meter
    assert meter is not None
    price = None if meter.prices is None else meter.spent
    return Rehearsal(**meter.counts, price=price, result=result)


def _drive(method: Method, setup: Setup, journal: Path | None, progress: bool | None) -> Any:
    result = run(method.start(setup), setup.sampler, journal=journal, progress=progress)
    if setup.stored_doubt:
        result = without_bounds(result, setup.stored_doubt)
    if isinstance(result, Report) and len(result._wires) == len(setup.wires):
        return with_wires(result, setup.wires)
    return result
