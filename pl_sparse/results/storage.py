"""Results as versioned JSON. docs/file-formats.md is the specification."""

import json
import os
import warnings
from collections.abc import Hashable, Iterable
from math import inf, isfinite
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..core.bits import bitstring, parse_bitstring
from ..core.checks import quote, whole_number
from ..core.cost import Cost
from ..core.documents import (
    Document,
    complex_document,
    complex_field,
    state_document,
    state_from,
    typed_field,
)
from ..core.errors import InvalidValue, SparseError
from ..core.files import JOURNAL_MARK, FilePath, as_path, open_regular, write_atomically
from ..core.intervals import Assumptions, Interval
from ..core.states.basis import ProductBasis
from ..core.states.target import Target
from .kinds import EntriesResult, FitResult, Result, SparsityResult
from .verification import VerificationResult

FORMAT = "pl-sparse result"
VERSION = 3  # a result from an older file does not say what it assumes, and keeps its version
_MAX_BYTES = 2**30  # far past any result, and still possible to parse in memory
_MAX_LABEL_DEPTH = 16  # of nested tuples; keeps a damaged file from the recursion limit
_ROUNDING = 1e-6  # by which a stored chance may pass 0 or 1
_KINDS = {
    "verification": VerificationResult,
    "sparsity": SparsityResult,
    "fit": FitResult,
    "entries": EntriesResult,
    "state": Result,
}

_Any = Result | EntriesResult | VerificationResult


def save(result: _Any, path: FilePath) -> None:
    target = as_path("path", path)
    if os.path.exists(target):
        with open_regular(target, "rb") as file:
            if _is_journal(file):
                raise InvalidValue(
                    f"{target} is a journal, and saving over it would lose its shots. Choose "
                    "another path."
                )
    labels, replaced = _storable_labels(result._wires)
    fields = to_document(result, labels).items()
    lines = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in fields)
    write_atomically(target, f"{{\n{lines}\n}}\n".encode())
    if replaced:
        warnings.warn(
            f"The wire labels {quote(replaced)} were saved as text. Only numbers, strings, None "
            "and tuples of those are saved as they are.",
            stacklevel=3,
        )


def load(path: FilePath) -> Result | EntriesResult | VerificationResult:
    """Read what `result.save(path)` wrote. No code in the file is ever run.

    Raises:
        SparseError: The file is missing, truncated, damaged, foreign or of a newer format.
    """
    source = as_path("path", path)
    document = _parsed(source)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InvalidValue(
            f'{source} is not a pl_sparse result: it is JSON, but lacks "format": "{FORMAT}".'
        )
    try:
        version = whole_number("version", document["version"])
        if version <= VERSION:
            return from_document(document)
    except KeyError as error:
        raise InvalidValue(f"The result in {source} is damaged: it lacks {error}.") from None
    except SparseError as error:
        raise InvalidValue(f"The result in {source} is damaged: {error}") from None
    raise InvalidValue(
        f"{source} has format version {quote(version)}, which is newer than the version "
        f"{VERSION} that this pl_sparse reads. Upgrade pl-sparse."
    )


def _is_journal(file: BinaryIO) -> bool:
    return file.read(64).removeprefix(b"\xef\xbb\xbf").startswith(JOURNAL_MARK)


def to_document(result: _Any, wires: list[Any]) -> Document:
    oldest = 2 if isinstance(result, VerificationResult) else 1
    document = {
        "format": FORMAT,
        "version": VERSION if result._assumed else oldest,
        "kind": next(name for name, kind in _KINDS.items() if isinstance(result, kind)),
        "delta": float(result.delta),
        "reason": result.reason,
        "cost": {name: int(count) for name, count in vars(result.cost).items()},
        "wires": wires,
    }
    if result._assumed:
        document["assumes"] = result._assumed._asdict()
    if result.tasks is not None:
        document["tasks"] = int(result.tasks)
    if result.price is not None:
        document["price"] = float(result.price)
    if isinstance(result, VerificationResult):
        return document | _verification_document(result)
    document |= {"error_bound": _from_number(result.error_bound), "epsilon": float(result.epsilon)}
    if isinstance(result, EntriesResult):
        return document | {
            "basis": complex_document(result.basis.unitaries),
            "entries": result.entries,
            "values": complex_document(result.values),
        }
    if isinstance(result, SparsityResult):
        document["verdict"] = result.verdict
    if isinstance(result, FitResult):
        document["undetermined"] = result.undetermined
    return document | {
        "method": result.method,
        "leakage": [_from_number(x) for x in result.leakage],
        "fidelity": [_from_number(x) for x in result.fidelity],
        "history": [[int(shots), _from_number(bound)] for shots, bound in result.history],
        **state_document(result.state),
    }


def _verification_document(result: VerificationResult) -> Document:
    target = result.ket
    return {
        "fidelity": [float(x) for x in result.fidelity],
        "leakage": [float(x) for x in result.leakage],
        "entanglement_threshold": float(result.entanglement_threshold),
        "precision": result.precision,
        "basis": complex_document(target.basis.unitaries),
        "support": [bitstring(row) for row in target.support],
        "amplitudes": complex_document(target.amplitudes),
        "slack": float(target.slack),
        "populations": None if result.populations is None else result.populations.tolist(),
        "flips": None if result.flips is None else result.flips.tolist(),
    }


def _verification_from(
    document: Document, basis: ProductBasis, wires: tuple[Hashable, ...], fields: Document
) -> VerificationResult:
    strings = [parse_bitstring(text, len(basis)) for text in typed_field(document, "support", list)]
    amplitudes, k = complex_field(document, "amplitudes"), len(strings)
    if len(set(document["support"])) < k:
        raise InvalidValue("support must hold distinct strings, but one repeats.")
    if amplitudes.shape != (k,) or not abs(np.linalg.norm(amplitudes) - 1) < _ROUNDING:
        raise InvalidValue(f"amplitudes must be a vector of norm 1 on the {k} strings.")
    for name, size in (("populations", k), ("flips", len(basis))):
        if document[name] is not None:
            shares = [_number(name, x, 0, 1 + _ROUNDING) for x in typed_field(document, name, list)]
            if len(shares) != size:
                raise InvalidValue(f"{name} must hold {size} numbers, but holds {len(shares)}.")
            fields[name] = np.array(shares)
    if document["precision"] is not None:
        fields["precision"] = _number("precision", document["precision"], 0, 1)
    slack, threshold = (_number(x, document[x], 0, 1) for x in ("slack", "entanglement_threshold"))
    return VerificationResult(
        ket=Target(basis, np.array(strings), amplitudes, wires, slack),
        fidelity=_interval(document, "fidelity"),
        leakage=_interval(document, "leakage"),
        entanglement_threshold=threshold,
        **fields,
    )


def _from_number(value: float) -> float | str:
    """JSON has no numbers for infinity and NaN."""
    return float(value) if isfinite(value) else str(float(value))


def _storable_labels(wires: Iterable[Hashable]) -> tuple[list[Any], list[Hashable]]:
    """The labels as JSON values, and those among them that had to become text."""
    labels, replaced, taken = [], [], set(wires)
    for wire in wires:
        try:
            labels.append(_label(wire))
        except InvalidValue:
            text = quote(wire)
            while text in taken:
                text += "'"
            taken.add(text)
            labels.append(text)
            replaced.append(wire)
    return labels, replaced


def _label(value: object, depth: int = 0) -> Any:
    """A wire label that JSON keeps. It writes tuples as lists, so lists are read as tuples."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple | list) and depth < _MAX_LABEL_DEPTH:
        return tuple(_label(item, depth + 1) for item in value)
    if (
        value is None
        or isinstance(value, str)
        or (isinstance(value, int) and value.bit_length() <= 1024)
        or (isinstance(value, float) and isfinite(value))
    ):
        return value
    raise InvalidValue(f"{quote(value)} is not a wire label.")


def _parsed(source: Path) -> object:
    with open_regular(source, "rb") as file:
        if _is_journal(file):
            raise InvalidValue(f"{source} is a journal, not a result. Use ps.read_journal.")
        if file.seek(0, os.SEEK_END) > _MAX_BYTES:
            raise InvalidValue(f"{source} is larger than 1 GiB, the limit for a result.")
        file.seek(0)
        content = file.read()
    try:
        # Given bytes, json detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        return json.loads(content, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        raise InvalidValue(f"{source} {_diagnosis(content, error)}") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> Document:
    document: Document = {}
    for key, value in pairs:
        if key in document:
            raise ValueError(f"the key {quote(key)} appears twice")
        document[key] = value
    return document


def _diagnosis(content: bytes, error: Exception) -> str:
    """Why `content` is not JSON."""
    text = content.decode(json.detect_encoding(content), "ignore").strip()
    if not text:
        return "is empty. Save the result again."
    opening = "".join(f'{{"format": "{FORMAT}"'.split())
    if FORMAT not in text and not opening.startswith("".join(text[:200].split())):
        return "is not a pl_sparse result: it is not JSON. ps.load reads what result.save wrote."
    if text.count("{") > text.count("}"):
        return "is truncated: it ends in the middle of the result. Copy or save it again."
    if isinstance(error, UnicodeDecodeError):
        return f"is not in UTF-8 or UTF-16 (see byte {error.start}). Save it as UTF-8."
    return f"is damaged, and no longer valid JSON: {error}."


def from_document(document: Document) -> _Any:
    kind = _choice(document, "kind", tuple(_KINDS))
    cost = typed_field(document, "cost", dict)
    wires = tuple(map(_label, typed_field(document, "wires", list)))
    basis = ProductBasis(complex_field(document, "basis"))
    n = len(basis)
    if len(wires) != n or len(set(wires)) != n:
        raise InvalidValue(f"wires must be {n} distinct labels, but is {quote(wires)}.")
    fields: Document = {
        "delta": _number("delta", document["delta"], 0, 1),
        "reason": typed_field(document, "reason", str),
        "cost": Cost(*(_count(name, cost[name]) for name in ("shots", "circuits", "rounds"))),
    }
    if document.get("assumes") is not None:
        fields["_assumed"] = _assumptions(typed_field(document, "assumes", dict))
    if document.get("tasks") is not None:
        fields["tasks"] = _count("tasks", document["tasks"])
    if document.get("price") is not None:
        fields["price"] = _number("price", document["price"], 0, 1e300)
    if kind == "verification":
        return _verification_from(document, basis, wires, fields)
    fields["error_bound"] = _number("error_bound", document["error_bound"], 0, inf)
    fields["epsilon"] = _number("epsilon", document["epsilon"], 0, 1e300)
    if kind == "entries":
        entries, values = _string_pairs(document, "entries", n), complex_field(document, "values")
        if values.shape != (len(entries),):
            raise InvalidValue(f"it has {len(entries)} entries, but values of {values.shape}.")
        return EntriesResult(entries=entries, values=values, basis=basis, wires=wires, **fields)
    if kind == "sparsity":
        fields["verdict"] = _choice(document, "verdict", ("yes", "no", "inconclusive"))
    if kind == "fit":
        fields["undetermined"] = _string_pairs(document, "undetermined", n)
    return _KINDS[kind](
        state=state_from(document, wires),
        leakage=_interval(document, "leakage"),
        fidelity=_interval(document, "fidelity"),
        method=typed_field(document, "method", str),
        history=tuple(
            (_count("history", shots), _number("history", bound, 0, inf))
            for shots, bound in _pairs(document, "history")
        ),
        **fields,
    )


def _assumptions(document: Document) -> Assumptions:
    return Assumptions(
        _choice(document, "readout", ("perfect", "balanced", "rates", "calibrated")),
        _number("readout_tolerance", document["readout_tolerance"], 0, 1),
        _number("axis_error", document["axis_error"], 0, np.pi / 2),
    )


def _choice(document: Document, name: str, allowed: tuple[str, ...]) -> str:
    if document[name] not in allowed:
        raise InvalidValue(f"{name} must be one of {allowed}, but is {quote(document[name])}.")
    return document[name]


def _count(name: str, value: object) -> int:
    return whole_number(name, value, minimum=0, maximum=2**128)


def _number(name: str, value: Any, low: float, high: float) -> float:
    number = inf if value == "inf" else value
    fits_float = type(number) is float or (type(number) is int and number.bit_length() < 1000)
    if fits_float and low <= number <= high:
        return float(number)
    raise InvalidValue(f"{name} must be a number from {low:g} to {high:g}, but is {quote(value)}.")


def _interval(document: Document, name: str) -> Interval:
    values = typed_field(document, name, list)
    if len(values) != 3:
        raise InvalidValue(f"{name} must be [low, best, high], but is {quote(values)}.")
    return Interval(*(_number(name, value, -_ROUNDING, 1 + _ROUNDING) for value in values))


def _pairs(document: Document, name: str) -> list[list[Any]]:
    pairs = typed_field(document, name, list)
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise InvalidValue(f"{name} must be a list of pairs, but is {quote(pairs)}.")
    return pairs


def _string_pairs(document: Document, name: str, n: int) -> tuple[tuple[str, str], ...]:
    return tuple(
        (bitstring(parse_bitstring(x, n)), bitstring(parse_bitstring(y, n)))
        for x, y in _pairs(document, name)
    )
