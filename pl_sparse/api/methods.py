"""Finds the learner that `method` names, and checks its options before any shot."""

import inspect
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..certificate.estimators.design import frames
from ..core.checks import quote, whole_number
from ..core.errors import InvalidType, InvalidValue
from ..core.states.basis import as_basis
from ..devices.circuits.recording import Preparation
from ..devices.circuits.rotations import is_pauli
from ..devices.jobs.meter import DeviceMeter
from ..learners import BUILT_IN
from ..learners.shared.options import DEFAULT_MAX_SHOTS, DEFAULT_UNCERTIFIED_SHOTS
from ..runtime.protocol.requests import Learner, checked_round
from ..search.targets import checked_target


class Method:
    """A built-in learner or the user's own, with the options that it will be given."""

    def __init__(self, method: object, options: Mapping[str, Any], others: Iterable[str]) -> None:
        """`others` names the caller's own options, to be suggested for a misspelt one."""
        self._function = _find(method)
        self.name = getattr(self._function, "__name__", None) or quote(self._function)
        self.is_built_in = self._function in BUILT_IN.values()
        self._verifies = self._function is BUILT_IN["verification"]
        self.options: dict[str, Any] = ({"target": None} if self._verifies else {}) | dict(options)
        self.max_shots = options.get("max_shots")
        parameters = inspect.signature(self._function).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        self._caps = {}
        if not self.is_built_in:
            for name in ("max_shots", "max_circuits"):
                if name in options:
                    self._caps[name] = whole_number(name, options[name])
                    if name not in parameters and not takes_any:
                        del self.options[name]
        own = [name for name, p in parameters.items() if p.kind is not p.VAR_KEYWORD][1:]
        for name in self.options:
            if name not in own and not takes_any:
                hint = _owner_hint(name) or _hint(name, [*own, *others])
                if self._verifies and name == "epsilon":
                    hint = " Pass precision, half the width of the interval on the fidelity."
                raise InvalidType(
                    f"{self.name} has no option {quote(name)}.{hint} Its options are: "
                    f"{', '.join(own) or 'none'}."
                )
        try:
            inspect.signature(self._function).bind(1, **self.options)
        except TypeError as error:
            raise InvalidType(f"{self.name}(n, ...) cannot be called: {error}.") from None

    def aim(self, preparation: Preparation, wires: Sequence[Hashable], pauli: bool) -> None:
        """Give a verification its target on the measured wires: by default the circuit's state."""
        if self._verifies:
            target = preparation if self.options["target"] is None else self.options["target"]
            self.options["target"] = checked_target(target, len(wires), wires, pauli)

    def start(self, n: int, meter: DeviceMeter | None = None) -> Learner[Any]:
        """The learner for `n` qubits. With no meter there is no device, and nothing to cap."""
        learner = self._function(n, **self.options)
        if not isinstance(learner, Generator):
            raise InvalidType(
                f"method must return a generator that yields rounds, but {self.name} returned "
                f"{quote(learner)}."
            )
        if meter and "max_shots" in self._caps:
            meter.max_shots = self._caps["max_shots"]  # it also counts the jobs that were lost
        return _capped(learner, meter, **self._caps) if meter and self._caps else learner

    @property
    def default_cap(self) -> int | None:
        """The most shots that a built-in learner takes when it is given no `max_shots`."""
        if not self.is_built_in:
            return None
        return DEFAULT_MAX_SHOTS if self.options.get("certify", True) else DEFAULT_UNCERTIFIED_SHOTS

    def needs_other_than_pauli(self, n: int) -> bool:
        """Whether the learner is known to ask for axes other than X, Y and Z."""
        if not self.is_built_in:
            return False
        if self._verifies:
            return not self.options["target"].is_pauli
        if self.name in ("known_basis", "selected_entries"):
            # Coherences are measured along the basis's own X and Y, which depend on its phases.
            return not is_pauli(frames(as_basis(self.options.get("basis"), n).unitaries)).all()
        bases = self.options.get("bases")
        if self.name != "tree_merging" or bases is None:
            return True
        return not (isinstance(bases, str) or is_pauli(np.asarray(bases, float)).all())


def _find(method: object) -> Callable[..., Any]:
    if callable(method):
        return method
    if isinstance(method, str) and method in BUILT_IN:
        return BUILT_IN[method]
    kind, hint = (
        (InvalidValue, _hint(method, BUILT_IN)) if isinstance(method, str) else (InvalidType, "")
    )
    raise kind(
        f"method must be one of {', '.join(map(repr, BUILT_IN))}, or a function "
        f"f(n, **options) that returns a learner, but got {quote(method)}.{hint}"
    )


def _owner_hint(option: str) -> str:
    owners = [name for name, f in BUILT_IN.items() if option in inspect.signature(f).parameters]
    return f" It belongs to method={owners[0]!r}." if 0 < len(owners) <= 2 else ""


def _hint(word: str, choices: Iterable[str]) -> str:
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
    replies: Any = None
    while True:
        try:
            round_ = checked_round(learner.send(replies))
        except StopIteration as stop:
            return stop.value
        jobs = meter.plan([request.shots for request in round_])
        shots += sum(piece.shots for job in jobs for piece in job)
        circuits += sum(map(len, jobs))
        if shots > max_shots or circuits > max_circuits:
            limit = (
                f"max_shots={max_shots}" if shots > max_shots else f"max_circuits={max_circuits}"
            )
            raise InvalidValue(
                f"The learner's next round would bring the run to {shots:,} shots and {circuits:,} "
                f"circuits, past {limit}. None of it was submitted."
            )
        replies = yield round_
