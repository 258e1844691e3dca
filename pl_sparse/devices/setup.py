"""From a user's call to a sampler. The circuit is recorded here, once, and never handed back up."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from math import inf
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pennylane.devices import Device as Device

from ..certificate.postselection import Flags, checked_postselect
from ..certificate.voiding import estimate_only
from ..core.errors import InvalidValue, warn
from ..core.states.target import Target
from ..runtime.sampler import Sampler
from .binding import bind, meter_for, named_provider, rehearsal_provider, simulated_width
from .circuits.recording import Labels, Preparation, read_circuit, read_wires
from .identity import journal_start
from .jobs.meter import DeviceMeter
from .providers.base import Provider
from .replay_only import ReplayOnlySampler
from .sampler import CircuitSampler, checked_wait
from .simulator.circuit_target import ideal_state
from .targets import read_target


class Call(NamedTuple):
    """What the user asked to run, and where, before any of it is checked."""

    circuit: object
    args: object
    kwargs: object
    device: object
    wires: object
    billing: Mapping[str, Any]  # the prices and limits that the call names, and `wait`


class LearnerNeeds(NamedTuple):
    """What the device's side must know of the learner."""

    has_max_shots: bool
    default_max_shots: int | None  # None for a user's learner, which may take any number
    calibrates: bool
    seed: object
    has_target: bool
    target: object  # None stands for the circuit's own state
    postselect: object


@dataclass(frozen=True)
class Setup:
    """All that a run takes from the circuit and the device."""

    sampler: Sampler
    wires: Labels
    target: Target | None
    meter: DeviceMeter | None = None  # None if a finished journal answers in place of a device
    pauli_device: str = ""  # the device's name, if it measures only along X, Y and Z
    stored_doubt: str = ""  # why a finished journal cannot support the bounds that it holds


def set_up(call: Call, needs: LearnerNeeds, journal: Path | None) -> Setup:
    """The call's device; or, if it names none, a finished journal that answers in its place."""
    preparation = read_circuit(call.circuit, call.args, call.kwargs)
    wires = _named_wires(call.wires, needs.postselect)
    wait, billing = _split_wait(call.billing)
    provider = named_provider(preparation, call.device)
    start = journal_start(journal) if journal and provider is None else None
    if start and start.is_finished:
        replay = ReplayOnlySampler(preparation, wires, start.circuit)
        target = _target(needs, preparation, replay.wires, pauli=False)
        doubt = start.calibration_doubt if needs.calibrates else ""
        return Setup(replay, replay.wires, target, stored_doubt=doubt)
    if provider and provider.demands_max_shots and not needs.has_max_shots:
        raise InvalidValue(
            f"Every shot on {provider.name} is billed, so pass max_shots, the most that you will "
            "pay for. ps.rehearse shows what a run needs, without running anything there."
        )
    # A seeded simulator would give a resumed run the random numbers that it used before.
    seed = None if journal else _simulator_seed(needs.seed)
    compiler = bind(preparation, provider, wires, seed)
    provider, meter = compiler.provider, meter_for(compiler.provider, **billing)
    target = _target(needs, preparation, compiler.wires, provider.pauli_only)
    sampler = CircuitSampler(compiler, meter, _notices(needs, preparation, provider, meter), wait)
    return Setup(sampler, compiler.wires, target, meter, _pauli_device(provider))


def set_up_rehearsal(call: Call, needs: LearnerNeeds, simulator: object) -> Setup:
    """A simulator, under the limits and the prices of the call's device."""
    preparation = read_circuit(call.circuit, call.args, call.kwargs)
    wires = _named_wires(call.wires, needs.postselect)
    _, billing = _split_wait(call.billing)  # a simulator has no queue
    billed = named_provider(preparation, call.device)
    if billed is not None:
        wires = bind(preparation, billed, wires).wires
    meter, seed = meter_for(billed, **billing), _simulator_seed(needs.seed)
    free = rehearsal_provider(billed, simulator, simulated_width(preparation, wires), seed)
    compiler = bind(preparation, free, wires, seed)
    target = _target(needs, preparation, compiler.wires, (billed or compiler.provider).pauli_only)
    if billed is not None and (doubt := billed.known_doubt(needs.calibrates)):
        warn(f"On {billed.name}, the same call would differ. {estimate_only(doubt)}")
    sampler = CircuitSampler(compiler, meter)
    return Setup(sampler, compiler.wires, target, meter, _pauli_device(compiler.provider))


def _named_wires(wires: object, postselect: object) -> Labels | None:
    """The user's `wires`. Flags that they leave out are measured too, after the others."""
    flags = checked_postselect(postselect)
    return None if wires is None else tuple(dict.fromkeys([*read_wires(wires), *flags]))


def _split_wait(billing: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    rest = dict(billing)
    return checked_wait(rest.pop("wait", True)), rest


def _target(
    needs: LearnerNeeds, preparation: Preparation, wires: Labels, pauli: bool
) -> Target | None:
    if not needs.has_target:
        return None
    flags = Flags.checked(needs.postselect, wires)
    if needs.target is None:
        return ideal_state(preparation, flags.target_wires, pauli, flags.by_wire)
    return read_target(needs.target, len(wires), wires, pauli, flags)


def _pauli_device(provider: Provider) -> str:
    return provider.name if provider.pauli_only else ""


def _notices(
    needs: LearnerNeeds, preparation: Preparation, provider: Provider, meter: DeviceMeter
) -> Iterator[str]:
    shots = preparation.shots or provider.own_shots()
    if shots and not needs.has_max_shots:
        yield (
            f"shots={shots} on the {'QNode' if preparation.shots else 'device'} is not used: the "
            "run chooses the shots of each circuit. Pass max_shots to cap their total, and "
            "max_shots_per_circuit to cap each circuit's."
        )
    if needs.has_target and needs.target is None and preparation.has_correction:
        yield (
            "The circuit applies a correction, and with no target= that correction is part of the "
            "target too, so it cannot help. Pass the circuit without it as target."
        )
    may_bill = provider.bills_at_once and not provider.is_local
    if may_bill and not needs.has_max_shots and meter.max_price == inf:
        cap = f"up to {needs.default_max_shots:,}" if needs.default_max_shots else "any number of"
        yield (
            f"{provider.name} may bill every shot, and without max_shots this run may take {cap} "
            "shots. Pass max_shots or max_price. ps.rehearse shows what a run needs, without "
            "running anything there."
        )
    if doubt := provider.known_doubt(needs.calibrates):
        yield estimate_only(doubt)


def _simulator_seed(seed: Any) -> np.random.Generator:
    """A stream that `seed` fixes, and that is independent of the learner's."""
    if isinstance(seed, np.random.Generator):
        seed = deepcopy(seed).integers(2**63)  # from a copy, so that the learner's draws stay
    is_usable = isinstance(seed, Integral) and int(seed) >= 0
    return np.random.default_rng([int(seed), 0x51D] if is_usable else None)
