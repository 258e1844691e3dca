"""The session that records a learner in a journal, and replays it from there.

A learner is deterministic given what it is told, so resuming is running it again from the start
and telling it the same things: its seed, the outcomes of its searches, the meter's answers and
the replies. Each step that it takes is checked against the next one on file. Nothing is written
until those run out, so a journal that is refused stays as it was.

That needs the very code that wrote the journal. A built-in learner of any other code is handed
its `Past` instead: the result if there is one, and else the rounds and attempts to go on from.
"""

import json
from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from hashlib import blake2b
from math import inf, isclose
from typing import Any

import numpy as np

from ...core.checks import quote
from ...core.documents import Document
from ...core.errors import InvalidValue, SparseError
from ..protocol.history import Past, Step
from ..protocol.requests import CalibrationRequest, Round
from ..protocol.session import Meter, Session
from . import code_digest
from .lines import decode_array, encode_array, read_steps, round_entry
from .logfile import VERSION, Entry, LogFile

_AXIS_TOLERANCE = 1e-8  # summed over 1,000 qubits, still far below any error bound
_ROUNDING = 1e-9  # parameters computed on another machine differ in their last digits


class JournalSession(Session):
    """`device` holds the sampler's meter and abilities, and `circuit` any fingerprint it has.

    `is_built_in` says that the whole run is one call of a built-in learner.
    """

    def __init__(self, log: LogFile, device: Session, circuit: object, is_built_in: bool) -> None:
        super().__init__()
        self.log, self._is_built_in = log, is_built_in
        self._steps = deque(read_steps(log))
        self._declared = False
        self._rounds = 0
        start = self._start(device, circuit)
        self.calibrates, self.takes_any_axis = start["calibrates"], device.takes_any_axis
        self._meter = self.meter = _JournalMeter(device.meter, start["max_price"])
        self._rewind_meter()

    @property
    def replaying(self) -> bool:
        """Whether the journal goes on past the step that the learner took last."""
        return bool(self._steps)

    def declare(
        self, method: str, options: Mapping[str, object], implied: Collection[str] = ()
    ) -> Past | None:
        can_conclude, self.can_conclude, self._declared = self.can_conclude, False, True
        step = self._next_step("declare")
        if step is None:
            call = {"method": method, "options": _as_json(options), "code": code_digest.CODE}
            self._write({"kind": "declare", **call})
            return None
        stated = {k: v for k, v in options.items() if k in step.value or k not in implied}
        self._compare("other options", step.value, {"method": method, **stated})
        return self._past(step.code) if can_conclude else None

    def resume(self) -> None:
        if not self._next_step("resume"):
            self._write({"kind": "resume", "version": VERSION, "code": code_digest.CODE})

    def note(self, kind: str, entry: Mapping[str, object]) -> None:
        if not self._steps:
            self._write({"kind": kind, **entry})
        elif self._steps[0].kind == kind:
            self._steps.popleft()

    def conclude(self, result: Callable[[], Document]) -> Document | None:
        if not self._steps:
            self._write({"kind": "result", "result": result()})
        elif self._steps[0].kind == "result":
            return self._steps.popleft().value
        return None

    def entropy(self) -> int:
        if step := self._next_step("entropy"):
            return step.value
        seed = super().entropy()
        self._write({"kind": "entropy", "seed": seed})
        return seed

    def pin(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        if step := self._next_step("pin"):
            if len(step.value) != len(arrays):
                raise self._diverged("the learner's search has another kind of outcome")
            return step.value
        encoded = [encode_array(np.asarray(array)) for array in arrays]
        self._write({"kind": "pin", "arrays": encoded})
        # Even the memory layout is then that of a replay, and sums round in the same way.
        return tuple(map(decode_array, encoded))

    def begin_round(self, round_: Round) -> Step:
        """The round as it is on file, with the replies that it already has."""
        if step := self._next_step("round"):
            if cause := self._round_difference(step.value, round_):
                raise self._diverged(f"in round {self._rounds + 1}, {cause}")
        else:
            self._write(round_entry(self._rounds, round_, self._meter.answers))
            step = Step("round", round_, number=self._rounds)
        self._rounds += 1
        self._rewind_meter()
        return step

    def finish(self) -> None:
        if not self._next_step("end"):
            self._write({"kind": "end", "meter": self._meter.answers})

    def _past(self, code: str | None) -> Past | None:
        """The stored steps of this call that cannot be replayed, or None if all of them can.

        `code` is the digest of the release that began the call. Of those steps, only the rounds
        stay among the steps ahead, since the learner will ask for them again.
        """
        steps = list(self._steps)
        size = next((i for i, step in enumerate(steps) if _ends_call(step)), len(steps))
        own, after = steps[:size], steps[size:]
        result = after[0].value if after and after[0].kind == "result" else None
        # A verification reads its plan and its round again, since its tolerances may have changed.
        is_verified = result is not None and result.get("kind") == "verification"
        if result is not None and self._is_built_in and not is_verified:
            self._steps = deque(after)
            return Past([], is_version_1=False, is_finished=True, result=result)
        resumes = [index for index, step in enumerate(own) if step.kind == "resume"]
        last_code = own[resumes[-1]].code if resumes else code
        if last_code == code_digest.CODE and not is_verified:
            if not resumes:
                return None
            # This release has taken over before. Its own steps, from there on, can be replayed.
            own, after = steps[: resumes[-1]], steps[resumes[-1] :]
            past = Past(own, is_version_1=code is None, is_finished=False)
        else:
            # Version 1 does not mark the end of a call, but whatever follows it shows that.
            is_unmarked = code is None and not resumes
            has_rounds = any(step.kind == "round" for step in own)
            if after and result is None and not (is_unmarked and (has_rounds or self._is_built_in)):
                return None  # a user's learner mixed its own steps in: only a replay can tell
            past = Past(own, is_version_1=code is None, is_finished=bool(after), result=result)
        self._steps = deque([step for step in own if step.kind == "round"] + after)
        return past

    def _start(self, device: Session, circuit: object) -> Entry:
        price = None if device.meter.max_price == inf else float(device.meter.max_price)
        if step := self._next_step("start"):
            if circuit is not None and step.value["circuit"] is not None:
                self._compare("a different circuit", step.value["circuit"], circuit)
            if type(device.meter) is not Meter:
                self._compare("another cap on the price", step.value["max_price"], price)
            return step.value
        start = {"circuit": _as_json(circuit), "calibrates": device.calibrates, "max_price": price}
        self._write({"kind": "start", **start})
        return start

    def _write(self, entry: Entry) -> None:
        # With no device nothing is paid for, and the file is open for reading only.
        if self.log.writes:
            self.log.append([entry])

    def _next_step(self, kind: str) -> Step | None:
        """The next step on file, which must be of this kind, or None once they have run out."""
        if not self._steps:
            return None
        step = self._steps.popleft()
        if step.kind != kind:
            raise self._diverged(
                f"after {self._rounds} rounds the learner {_STEP_IN_WORDS[kind]}, where the "
                f"recorded one {_STEP_IN_WORDS[step.kind]}"
            )
        return step

    def _rewind_meter(self) -> None:
        ahead = next((step for step in self._steps if step.kind in ("round", "end")), None)
        self._meter.rewind(ahead)

    def _round_difference(self, recorded: Round, asked: Round) -> str | None:
        if len(recorded) != len(asked):
            return f"the learner asks for {len(asked)} circuits, not {len(recorded)}"
        # Rounding a share of the shots can tip either way. That is harmless only when the
        # options are known to be the same.
        slack = 1 if self._declared else 0
        for index, (old, new) in enumerate(zip(recorded, asked, strict=True)):
            if len(old.axes) != len(new.axes):
                return f"request {index} has {len(new.axes)} qubits, not {len(old.axes)}"
            if isinstance(old, CalibrationRequest) != isinstance(new, CalibrationRequest):
                return f"request {index} is a readout calibration in only one of the two runs"
            if np.abs(old.axes - new.axes).max() > _AXIS_TOLERANCE:
                return f"request {index} has other axes"
            if abs(old.shots - new.shots) > slack:
                return f"request {index} has {new.shots:,} shots, not {old.shots:,}"
        return None

    def _compare(self, what: str, recorded: object, present: object) -> None:
        if cause := _difference(recorded, _as_json(present), ""):
            raise InvalidValue(
                f"The journal {self.log.path} belongs to a run with {what}: {cause}. Repeat the "
                "original call to resume it, or choose a new path. The file is untouched."
            )

    def _diverged(self, cause: str) -> SparseError:
        return InvalidValue(
            f"The journal {self.log.path} belongs to a different run: {cause}. The seed, the "
            "options or the version of the learner differ. Repeat the original call, choose a new "
            "path, or fit the data with ps.fit(ps.read_journal(path)). The file is untouched."
        )


def _ends_call(step: Step) -> bool:
    """Built-in learners name the stage of every round, and a user's learner cannot."""
    is_users = step.kind == "round" and not step.value.stage
    return is_users or step.kind in ("declare", "result", "end")


_STEP_IN_WORDS = {
    "resume": "takes over from another release",
    "candidate": "puts a state forward",
    "look": "attempts a certificate",
    "result": "returns a result",
    "start": "starts",
    "declare": "states its options",
    "entropy": "draws a seed",
    "pin": "fixes a choice",
    "round": "asks for measurements",
    "end": "ends",
}


class _JournalMeter(Meter):
    """Notes the device's answers, and repeats them when that device is absent or has changed."""

    def __init__(self, device: Meter, max_price: float | None) -> None:
        self._device = device
        self.max_price = inf if max_price is None else max_price
        self.answers: dict[str, Any] | None = None  # None stands for the plain Meter

    def rewind(self, ahead: Step | None) -> None:
        """Start on the planning of a round: the one `ahead` in the journal, or a new one."""
        if ahead is not None:
            self.answers = ahead.meter
        else:
            self.answers = None if type(self._device) is Meter else {}

    def pad(self, shots: Sequence[int]) -> list[int]:
        return list(self._answer("pad", shots) or shots)

    def circuits(self, shots: Sequence[int]) -> int:
        return self._answer("circuits", shots)

    def price(self, shots: Sequence[int]) -> float:
        return self._answer("price", shots)

    def _answer(self, question: str, shots: Sequence[int]) -> Any:
        if self.answers is None:
            return getattr(Meter(), question)(shots)
        asked = [int(count) for count in shots]
        key = f"{question}:{blake2b(json.dumps(asked).encode(), digest_size=8).hexdigest()}"
        if key not in self.answers:
            answer = _as_json(getattr(self._device, question)(asked))
            self.answers[key] = None if answer == asked else answer
        return self.answers[key]


def _as_json(value: object) -> Any:
    """`value` as it would come back from the file."""

    def simplify(item: Any) -> object:
        if isinstance(item, complex):
            return [item.real, item.imag]
        return dict(item) if isinstance(item, Mapping) else np.asarray(item).tolist()

    return json.loads(json.dumps(value, default=simplify))


def _difference(old: Any, new: Any, where: str) -> str | None:
    """The first place where two JSON values differ by more than rounding, in words."""
    parts = None
    if isinstance(old, dict) and isinstance(new, dict):
        keys = {**old, **new}
        parts = [(old.get(k), new.get(k), f"{where}.{k}" if where else k) for k in keys]
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return f"{where or 'it'} had {len(old)} items, and now has {len(new)}"
        parts = [(*pair, f"{where}[{i}]") for i, pair in enumerate(zip(old, new, strict=True))]
    if parts is not None:
        return next(filter(None, (_difference(*part) for part in parts)), None)
    are_floats = isinstance(old, float) and isinstance(new, float)
    if isclose(old, new, rel_tol=_ROUNDING, abs_tol=_ROUNDING) if are_floats else old == new:
        return None
    return f"{where or 'it'} was {quote(old)}, and is now {quote(new)}"
