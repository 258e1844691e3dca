"""From a document of any version to a result, with every field checked."""

from collections.abc import Hashable
from math import inf
from typing import Any

import numpy as np

from ..core.bits import bitstring, parse_bitstring
from ..core.checks import quote, whole_number
from ..core.documents import (
    Document,
    complex_field,
    state_from,
    typed_field,
)
from ..core.errors import InvalidValue, SparseError
from ..core.files import FilePath, as_path
from ..core.intervals import Assumptions, Interval
from ..core.records import Cost
from ..core.states.basis import ProductBasis
from ..core.states.target import Target
from .correction import Turned
from .encoding import FORMAT, VERSION, storable_label
from .kinds import EntriesResult, FitResult, Result, SparsityResult
from .storage import read_json
from .verification import VerificationResult

_ROUNDING = 1e-6  # by which a stored chance may pass 0 or 1
_KINDS: dict[str, Any] = {
    kind._kind: kind
    for kind in (VerificationResult, SparsityResult, FitResult, EntriesResult, Result)
}

_Any = Result | EntriesResult | VerificationResult


def load(path: FilePath) -> Result | EntriesResult | VerificationResult:
    """Read a saved result. No code in the file is ever run.

    Args:
        path: The file that `result.save(path)` wrote.

    Returns:
        A result of the kind that was saved.

    Raises:
        SparseError: The file is missing, truncated, damaged, foreign or of a newer format.
    """
    source = as_path("path", path)
    document = read_json(source)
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


def from_document(document: Document) -> _Any:
    kind = _choice(document, "kind", tuple(_KINDS))
    cost = typed_field(document, "cost", dict)
    wires = tuple(map(storable_label, typed_field(document, "wires", list)))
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
    if "phase_loss" in document:
        fields["phase_loss"] = _number("phase_loss", document["phase_loss"], 0, 1)
    if "acceptance" in document:
        fields["acceptance"] = _interval(document, "acceptance")
    if "at_least" in document:
        fields["_at_least"] = _number("at_least", document["at_least"], 0, 1)
    if "up_to" in document:
        gates = ProductBasis(complex_field(document, "correction")).unitaries
        if len(gates) != len(basis):
            raise InvalidValue(f"correction must hold {len(basis)} gates, but holds {len(gates)}.")
        up_to = _choice(document, "up_to", ("phases", "rotations"))
        fields["_turned"] = Turned(up_to, gates, _interval(document, "uncorrected"))
    slack, threshold = (_number(x, document[x], 0, 1) for x in ("slack", "entanglement_threshold"))
    return VerificationResult(
        ket=Target(basis, np.array(strings), amplitudes, wires, slack),
        fidelity=_interval(document, "fidelity"),
        leakage=_interval(document, "leakage"),
        entanglement_threshold=threshold,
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
