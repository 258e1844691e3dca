"""Finds the learner that `method` names, and checks its options before any shot."""

import inspect
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..certificate.postselection import Flags
from ..core.checks import quote, whole_number
from ..core.errors import InvalidType, InvalidValue
from ..devices.circuits.rotations import is_pauli, not_pauli
from ..devices.jobs.meter import DeviceMeter, forecast_bill, shots_of
from ..devices.jobs.prices import Rehearsal
from ..devices.setup import LearnerNeeds, Setup
from ..learners.shared.options import (
    DEFAULT_MAX_CIRCUITS,
    DEFAULT_MAX_SHOTS,
    DEFAULT_UNCERTIFIED_SHOTS,
)
from ..learners.table import BUILT_IN
from ..runtime.protocol.requests import Learner, Round, observed

_ADVICE = {"shots": "The run chooses them. Pass max_shots to cap their total."}


class Method:
    """A built-in learner or the user's own, with the options that it will be given."""

    def __init__(self, method: object, options: Mapping[str, Any], others: Iterable[str]) -> None:
        """`others` names the caller's own options, to be suggested for a misspelt one."""
        self._function = _learner_function(method)
        self.name = getattr(self._function, "__name__", None) or quote(self._function)
        self._entry = next((e for e in BUILT_IN.values() if e.learner is self._function), None)
        self._has_target = self._entry is not None and self._entry.has_target
        self._options = dict(options)
        if self._has_target:
            self._options.setdefault("target", None)
        self._has_max_shots = options.get("max_shots") is not None
        signature = inspect.signature(self._function)
        parameters = signature.parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        self._caps = {}
        if self._entry is None:
            for name in ("max_shots", "max_circuits"):
                if options.get(name) is not None:
                    self._caps[name] = whole_number(name, options[name])
                if name not in parameters and not takes_any:
                    self._options.pop(name, None)
        own = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD][1:]
        for name in self._options:
            if name not in own and not takes_any:
                hint = (
                    self._advice(name) or _owner_hint(name) or _spelling_hint(name, [*own, *others])
                )
                raise InvalidType(
                    f"{self.name} has no option {quote(name)}.{hint} Its options are: "
                    f"{', '.join(own) or 'none'}."
                )
        try:
            signature.bind(1, **self._options)
        except TypeError as error:
            raise InvalidType(f"{self.name}(n, ...) cannot be called: {error}.") from None

    @property
    def needs(self) -> LearnerNeeds:
        options, readout = self._options, self._options.get("readout")
        cap = DEFAULT_UNCERTIFIED_SHOTS if options.get("certify") is False else DEFAULT_MAX_SHOTS
        return LearnerNeeds(
            has_max_shots=self._has_max_shots,
            default_max_shots=cap if self._entry else None,
            calibrates=isinstance(readout, str) and readout == "calibrate",
            seed=options.get("seed"),
            has_target=self._has_target,
            target=options.get("target"),
            postselect=options.get("postselect") if self._has_target else None,
        )

    def start(self, setup: Setup) -> Learner[Any]:
        """The learner for the measured wires. With no meter there is nothing to cap."""
        n, meter = len(setup.wires), setup.meter
        options = self._options_for(setup)
        learner = self._function(n, **options)
        if not isinstance(learner, Generator):
            raise InvalidType(
                f"method must return a generator that yields rounds, but {self.name} returned "
                f"{quote(learner)}."
            )
        if setup.pauli_device and self._entry:
            axes = self._entry.axes(n, options)
            if axes is None or not is_pauli(axes).all():
                culprit = f"{self.name} needs other axes with these options"
                raise not_pauli(setup.pauli_device, culprit)
        if meter and "max_shots" in self._caps:
            meter.max_shots = self._caps["max_shots"]  # it also counts the jobs that were lost
        return _capped(learner, meter, **self._caps) if meter and self._caps else learner

    def bill_range(self, setup: Setup, rehearsed: Sequence[Round]) -> tuple[Rehearsal, ...] | None:
        """The least and the most that the call can be billed, if that is known to vary."""
        if not (self._entry and self._entry.bill_range and setup.meter):
            return None
        options = self._options_for(setup)
        extremes = self._entry.bill_range(len(setup.wires), options, rehearsed)
        shots = int(options.get("max_shots") or DEFAULT_MAX_SHOTS)
        circuits = int(options.get("max_circuits") or DEFAULT_MAX_CIRCUITS)
        return extremes and tuple(
            forecast_bill(setup.meter, each, shots, circuits) for each in extremes
        )

    def _options_for(self, setup: Setup) -> dict[str, Any]:
        """A learner gets its target ready made, and knows its flags by their places."""
        if not self._has_target:
            return self._options
        flags = Flags.checked(self._options.get("postselect"), setup.wires)
        return self._options | {"target": setup.target, "postselect": flags.by_place}

    def _advice(self, option: str) -> str:
        advice = self._entry and (_ADVICE | dict(self._entry.advice)).get(option)
        return f" {advice}" if advice else ""


def _learner_function(method: object) -> Callable[..., Any]:
    if callable(method):
        return method
    if isinstance(method, str) and method in BUILT_IN:
        return BUILT_IN[method].learner
    kind, hint = (
        (InvalidValue, _spelling_hint(method, BUILT_IN))
        if isinstance(method, str)
        else (InvalidType, "")
    )
    raise kind(
        f"method must be one of {', '.join(map(repr, BUILT_IN))}, or a function "
        f"f(n, **options) that returns a learner, but got {quote(method)}.{hint}"
    )


def _owner_hint(option: str) -> str:
    owners = [
        name
        for name, entry in BUILT_IN.items()
        if option in inspect.signature(entry.learner).parameters
    ]
    return f" It belongs to method={owners[0]!r}." if 0 < len(owners) <= 2 else ""


def _spelling_hint(word: str, choices: Iterable[str]) -> str:
    close = get_close_matches(word[:100], list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def _capped(
    learner: Learner[Any],
    meter: DeviceMeter,
    max_shots: float = np.inf,
    max_circuits: float = np.inf,
) -> Learner[Any]:
    """Stop a user's learner before the round that would be billed past a limit."""
    shots = circuits = 0

    def count(round_: Round) -> None:
        nonlocal shots, circuits
        jobs = meter.plan([request.shots for request in round_])
        shots += shots_of(jobs)
        circuits += sum(map(len, jobs))
        if shots > max_shots or circuits > max_circuits:
            limit = (
                f"max_shots={max_shots}" if shots > max_shots else f"max_circuits={max_circuits}"
            )
            raise InvalidValue(
                f"The learner's next round would bring the run to {shots:,} shots and {circuits:,} "
                f"circuits, past {limit}. None of it was submitted."
            )

    return observed(learner, count)
