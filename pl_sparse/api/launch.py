"""What every front door shares: from a recorded circuit and a learner to a labelled result."""

from collections.abc import Hashable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InvalidValue
from ..core.warnings import warn
from ..devices.binding import bind, free_provider, meter_for, named_provider, width
from ..devices.circuits.capture import uncaptured
from ..devices.circuits.compiler import Compiler
from ..devices.circuits.recording import Preparation, checked_wires
from ..devices.identity import journal_start
from ..devices.jobs.meter import DeviceMeter
from ..devices.jobs.prices import Rehearsal
from ..devices.providers.base import Provider
from ..devices.replay_only import ReplayOnlySampler
from ..devices.sampler import CircuitSampler, checked_wait
from ..devices.warnings import loose_calibration, no_certificate
from ..results.kinds import Report, with_wires
from ..results.voiding import without_bounds
from ..runtime.runner import run
from .methods import Method


@uncaptured
def on_device(
    method: Method,
    preparation: Preparation,
    device: object,
    *,
    wires: object,
    billing: Mapping[str, Any],
    journal: Path | None,
    progress: bool | None,
) -> Any:
    """Run the learner. With no device, a finished journal answers in its place."""
    wait, billing = _split_wait(billing)
    provider = named_provider(preparation, device)
    start = journal_start(journal) if journal and provider is None else None
    if start and start.is_finished:
        replay_only = ReplayOnlySampler(preparation, wires, start.circuit)
        method.aim(preparation, replay_only.wires, pauli=False)
        result = run(
            method.start(len(replay_only.wires)), replay_only, journal=journal, progress=progress
        )
        if start.calibration_flaw and _calibrates(method):
            result = without_bounds(result, start.calibration_flaw)
        return _labelled(result, replay_only.wires)
    if provider and provider.demands_max_shots and method.max_shots is None:
        raise InvalidValue(
            f"Every shot on {provider.name} is billed, so pass max_shots, the most that you will "
            "pay for. ps.rehearse shows what a run needs, without running anything there."
        )
    # A seeded simulator would give a resumed run the random numbers that it used before.
    compiler = bind(preparation, provider, wires, None if journal else _simulator_seed(method))
    meter = meter_for(compiler.provider, **billing)
    method.aim(preparation, compiler.wires, compiler.provider.pauli_only)
    sampler = CircuitSampler(compiler, meter, _notices(method, compiler.provider, meter), wait)
    return _drive(method, compiler, meter, sampler, journal, progress)


@uncaptured
def in_rehearsal(
    method: Method,
    preparation: Preparation,
    device: object,
    *,
    simulator: object,
    wires: object,
    billing: Mapping[str, Any],
    progress: bool | None,
) -> Rehearsal:
    """Run the learner on a simulator, under the limits and prices of `device`."""
    _, billing = _split_wait(billing)  # a simulator has no queue
    target = named_provider(preparation, device)
    if target is not None:
        wires = bind(preparation, target, wires).wires
    elif wires is not None:
        wires = checked_wires(wires)
    meter, seed = meter_for(target, **billing), _simulator_seed(method)
    provider = free_provider(target, simulator, width(preparation, wires), seed)
    compiler = bind(preparation, provider, wires, seed)
    method.aim(preparation, compiler.wires, (target or compiler.provider).pauli_only)
    if target is not None and (flaw := _foreseen_flaw(method, target)):
        warn(f"On {target.name}, the same call would differ. {no_certificate(flaw)}")
    result = _drive(method, compiler, meter, CircuitSampler(compiler, meter), None, progress)
    price = None if meter.prices is None else meter.spent
    return Rehearsal(**meter.counts, price=price, result=result)


def _split_wait(billing: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    rest = dict(billing)
    return checked_wait(rest.pop("wait", True)), rest


def _drive(
    method: Method,
    compiler: Compiler,
    meter: DeviceMeter,
    sampler: CircuitSampler,
    journal: Path | None,
    progress: bool | None,
) -> Any:
    n = len(compiler.wires)
    learner = method.start(n, meter)
    if compiler.provider.pauli_only and method.needs_other_than_pauli(n):
        raise compiler.not_pauli(f"{method.name} needs other axes with these options")
    return _labelled(run(learner, sampler, journal=journal, progress=progress), compiler.wires)


def _notices(method: Method, provider: Provider, meter: DeviceMeter) -> Iterator[str]:
    may_bill = provider.bills_at_once and not provider.is_local
    if may_bill and method.max_shots is None and meter.max_price == np.inf:
        cap = f"up to {method.default_cap:,}" if method.default_cap else "any number of"
        yield (
            f"{provider.name} may bill every shot, and without max_shots this run may take {cap} "
            "shots. Pass max_shots or max_price. ps.rehearse shows what a run needs, without "
            "running anything there."
        )
    if flaw := _foreseen_flaw(method, provider):
        yield no_certificate(flaw)


def _foreseen_flaw(method: Method, provider: Provider) -> str:
    loose = provider.loose_layout() if _calibrates(method) else ""
    return provider.dependent_shots() or (loose and loose_calibration(loose))


def _calibrates(method: Method) -> bool:
    readout = method.options.get("readout")
    return isinstance(readout, str) and readout == "calibrate"


def _labelled(result: Any, wires: tuple[Hashable, ...]) -> Any:
    if isinstance(result, Report) and len(result._wires) == len(wires):
        return with_wires(result, wires)
    return result


def _simulator_seed(method: Method) -> np.random.Generator:
    """A stream that an integer `seed` fixes, and that is independent of the learner's."""
    seed: Any = method.options.get("seed")
    is_usable = isinstance(seed, Integral) and int(seed) >= 0
    return np.random.default_rng([int(seed), 0x51D] if is_usable else None)
