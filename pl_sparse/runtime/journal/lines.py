"""What the lines of a journal mean. docs/reference/file-formats.md is the specification."""

import re
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ...core.checks import open_interval, quote, whole_number
from ...core.documents import state_from, typed_field
from ...core.errors import InvalidType
from ...core.intervals import Interval
from ...core.states.state import SparseState
from ..protocol.history import Bill, Step, StoredReply
from ..protocol.requests import CalibrationRequest, MeasurementRequest, Round
from .logfile import Entry, LogFile, check_version, damaged

_NUMERIC_DTYPE = re.compile(r"[<|][biufc][0-9]{1,2}")


@dataclass(frozen=True)
class Note:
    """A candidate; or an attempt at a certificate, with its part of delta and any bounds."""

    state: SparseState | None
    is_aside: bool  # whether it belongs to the sparsity test's case for "no", and not to the output
    delta: float = 0.0
    bounds: tuple[float, Interval, Interval] | None = None  # the error, leakage and fidelity


def encode_array(array: np.ndarray) -> Entry:
    if array.dtype.kind not in "biufc":
        raise InvalidType(f"A journal stores only arrays of numbers, but got {quote(array)}.")
    little = array.astype(array.dtype.newbyteorder("<"), copy=False)
    return {"dtype": little.dtype.str, "shape": array.shape, "data": _base64(little.tobytes())}


def decode_array(entry: Entry) -> np.ndarray:
    if not _NUMERIC_DTYPE.fullmatch(entry["dtype"]):
        raise ValueError("not a numeric dtype")
    values = np.frombuffer(b64decode(entry["data"], validate=True), entry["dtype"])
    return values.reshape(entry["shape"]).copy()


def round_entry(number: int, round_: Round, meter: dict[str, Any] | None) -> Entry:
    requests = [
        {
            "axes": _base64(request.axes.astype("<f8").tobytes()),
            "shots": request.shots,
            "calibration": isinstance(request, CalibrationRequest),
        }
        for request in round_
    ]
    return {
        "kind": "round",
        "round": number,
        "stage": round_.stage,
        "requests": requests,
        "meter": meter,
    }


def reply_entry(number: int, request: int, billed: int, rows: np.ndarray) -> Entry:
    return {
        "kind": "reply",
        "round": number,
        "request": request,
        "billed": billed,
        "rows": len(rows),
        "bits": _base64(np.packbits(rows).tobytes()),
    }


def rejected_entry(number: int, request: int, reply: object) -> Entry:
    """A malformed reply. It is never replayed, but its owner may be able to repair it."""
    try:
        array = encode_array(np.asarray(reply))
    except (TypeError, ValueError):
        array = None
    entry = {"kind": "rejected", "round": number, "request": request, "array": array}
    if isinstance(reply, Mapping):
        entry["counts"] = {str(outcome): str(count) for outcome, count in reply.items()}
    return entry


def read_steps(log: LogFile, skip_damaged: bool = False) -> list[Step]:
    """The log's steps in order, with each round holding its replies."""
    steps: list[Step] = []
    for entry in log.entries:
        if entry.get("kind") == "resume" and isinstance(entry.get("version"), int):
            check_version(log.path, entry["version"])
        try:
            if not skip_damaged and (entry["kind"] == "start") != (not steps):
                raise ValueError("exactly the first entry is a start")
            _add_entry(entry, steps)
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            if not skip_damaged:
                raise damaged(log.path, f"record {entry['serial']} makes no sense") from None
    log.entries.clear()
    return steps


def _add_entry(entry: Entry, steps: list[Step]) -> None:
    match entry["kind"]:
        case "start":
            price = entry["max_price"]
            start = {
                "circuit": entry["circuit"],
                "calibrates": bool(entry["calibrates"]),
                "max_price": None if price is None else float(price),
            }
            steps.append(Step("start", start))
        case "declare":
            call = {"method": entry["method"], **entry["options"]}
            steps.append(Step("declare", call, code=entry.get("code")))
        case "resume":
            steps.append(Step("resume", None, code=entry["code"]))
        case "candidate":
            steps.append(Step("candidate", Note(state_from(entry["state"]), bool(entry["aside"]))))
        case "look":  # an attempt at a certificate
            steps.append(Step("look", _attempt(entry)))
        case "result":
            steps.append(Step("result", typed_field(entry, "result", dict)))
        case "bill":
            price = None if entry["price"] is None else float(entry["price"])
            tasks, shots = (whole_number(key, entry[key], minimum=0) for key in ("tasks", "shots"))
            _current_round(entry, steps).bills.append(Bill(tasks, shots, price))
        case "entropy":
            steps.append(Step("entropy", whole_number("seed", entry["seed"], minimum=0)))
        case "pin":
            steps.append(Step("pin", tuple(decode_array(array) for array in entry["arrays"])))
        case "round":
            round_ = Round(map(_request, entry["requests"]), str(entry["stage"]))
            number = whole_number("round", entry["round"], minimum=0)
            steps.append(Step("round", round_, _meter_answers(entry["meter"]), number))
        case "end":
            steps.append(Step("end", None, _meter_answers(entry["meter"])))
        case "reply":
            step = _current_round(entry, steps)
            step.pieces.append(_stored_reply(entry, step.value))
            step.bills = step.bills or [None]
        case "retract":
            step = _current_round(entry, steps)
            del step.pieces[whole_number("keep", entry["keep"], minimum=0) :]
        case "rejected":
            pass
        case _:
            raise ValueError("unknown kind")


def _attempt(entry: Entry) -> Note:
    delta, is_aside = open_interval("delta", entry["delta"], 0, 1), bool(entry["aside"])
    if "state" not in entry:
        return Note(None, is_aside, delta)
    leakage, fidelity = (Interval(*map(float, entry[key])) for key in ("leakage", "fidelity"))
    bounds = float(entry["error_bound"]), leakage, fidelity
    if not (bounds[0] >= 0 and np.isfinite([*leakage, *fidelity]).all()):
        raise ValueError("not bounds")
    return Note(state_from(entry["state"]), is_aside, delta, bounds)


def _current_round(entry: Entry, steps: list[Step]) -> Step:
    if steps[-1].kind != "round" or steps[-1].number != entry["round"]:
        raise ValueError("a reply must follow its round")
    return steps[-1]


def _request(entry: Entry) -> MeasurementRequest:
    axes = np.frombuffer(b64decode(entry["axes"], validate=True), "<f8").reshape(-1, 3)
    kind = CalibrationRequest if entry["calibration"] else MeasurementRequest
    return kind(axes, entry["shots"])


def _stored_reply(entry: Entry, round_: Round) -> StoredReply:
    request = whole_number("request", entry["request"], minimum=0)
    shape = whole_number("rows", entry["rows"], minimum=0), len(round_[request].axes)
    packed = b64decode(entry["bits"], validate=True)
    if len(packed) != (prod(shape) + 7) // 8:
        raise ValueError("the bits do not fill the rows")
    return StoredReply(request, whole_number("billed", entry["billed"], minimum=0), shape, packed)


def _meter_answers(answers: Any) -> dict[str, Any] | None:
    if answers is None:
        return None
    readers: dict[str, Any] = {
        "pad": lambda shots: None if shots is None else [int(x) for x in shots],
        "circuits": int,
        "price": float,
    }
    return {key: readers[key.partition(":")[0]](value) for key, value in answers.items()}


def _base64(data: bytes) -> str:
    return b64encode(data).decode()
