"""Chooses the device, its meter and the wires for a circuit, and checks that they work together."""

from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from pennylane.devices import Device
from pennylane.tape import QuantumScript

from ..core.checks import of_type, quote
from ..core.errors import InvalidValue, warn
from .circuits.capture import uncaptured
from .circuits.compiler import Compiler
from .circuits.recording import Labels, Preparation, read_wires, static_wires
from .jobs.meter import DeviceMeter, Limits
from .jobs.prices import Prices, checked_amount
from .providers import provider_for
from .providers.base import Provider
from .providers.local import MAX_DEFAULT_WIRES, default_simulator, wide_simulator


@uncaptured
def bind(
    preparation: Preparation, provider: Provider | None, wires: Labels | None, seed: Any = None
) -> Compiler:
    """A compiler whose tapes its device is known to accept. `seed` is for the default device."""
    if provider is None:
        provider = default_simulator(simulated_width(preparation, wires), seed)
        # Lightning's default simulates each shot anew after a mid-circuit measurement. Tree
        # traversal is far quicker, but fails when postselection empties a branch.
        quickest = "one-shot" if preparation.postselects else "tree-traversal"
        preparation = replace(preparation, mcm_method=preparation.mcm_method or quickest)
    choices = default_wires(preparation, provider.device) if wires is None else [wires]
    _warn_of_final_measurements(preparation, choices[0])
    for labels in choices[:-1]:
        with suppress(InvalidValue):
            return Compiler(preparation, provider, labels)
    return Compiler(preparation, provider, choices[-1])


def named_provider(preparation: Preparation, device: object) -> Provider | None:
    """The provider of the device that the user named, directly or through a QNode."""
    device = preparation.device if device is None else device
    return None if device is None else provider_for(device)


def rehearsal_provider(
    billed: Provider | None, simulator: object, width: int, seed: Any
) -> Provider | None:
    """Where a rehearsal costs nothing. None stands for the default device."""
    if simulator is not None:
        named = provider_for(simulator, "simulator")
        if named.is_local:
            return named
        advice = "Pass it as device, to have its limits applied without running anything on it."
        if named.demands_max_shots:
            raise InvalidValue(f"simulator must run on this machine, not {named.name}. {advice}")
        warn(
            f"{named.name} is not known to run on this machine and a rehearsal never spends, so a "
            f"local simulator takes its place. {advice}"
        )
    if billed is not None and billed.is_local:
        return billed
    return wide_simulator(seed) if width > MAX_DEFAULT_WIRES else None


def meter_for(
    provider: Provider | None, prices: Any = None, max_price: object = None, **limits: object
) -> DeviceMeter:
    of_type("prices", prices, Prices | None, "a ps.Prices(per_shot=..., per_task=...)")
    if max_price is not None and prices is None:
        raise InvalidValue(
            f"max_price={quote(max_price)} needs the provider's prices. Pass "
            "prices=ps.Prices(per_shot=..., per_task=...) as well."
        )
    own = provider.limits() if provider else Limits()
    cap = inf if max_price is None else checked_amount("max_price", max_price)
    return DeviceMeter(own.tightened(**limits), prices, cap)


def simulated_width(preparation: Preparation, wires: Labels | None) -> int:
    """How many wires a simulator has to hold."""
    if wires is None:
        return len(preparation.wires)
    used = static_wires(QuantumScript(preparation.operations))
    return len({*used, *wires})


def default_wires(preparation: Preparation, device: Device | None) -> list[Labels]:
    """The wires to measure if the user names none, followed by any to fall back on."""
    if device is None or device.wires is None:
        if not preparation.wires:
            raise InvalidValue(
                "The circuit uses no wires and the device declares none. Name them with wires=."
            )
        return [preparation.wires]
    declared = read_wires(device.wires)
    if not preparation.wires or not (preparation.pipeline or preparation.is_dynamic):
        return [declared]
    # A transform may rename wires, and a device's spare wires may be there to serve as scratch.
    used = set(preparation.wires)
    if not used <= set(declared):
        return [preparation.wires]
    return [declared, tuple(wire for wire in declared if wire in used)]


def _warn_of_final_measurements(preparation: Preparation, wires: Labels) -> None:
    measured = preparation.measured_last
    if collapsed := [wire for wire in wires if wire in measured]:
        warn(
            f"The circuit ends by measuring the wires {quote(collapsed)}, so what is learned is "
            "the classical mixture left after those measurements. To learn the state before them, "
            "drop them: remove the final qml.measure calls or, for a Qiskit circuit that ends in "
            "measure_all(), pass that circuit itself, or qml.from_qiskit(circuit, measurements=[])."
        )
