"""Short summaries of results, as text and as HTML.

The result classes call this module, so it knows them only by their `_kind`.
"""

import textwrap
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from html import escape
from typing import Any

import numpy as np

from ..core.intervals import Assumptions, Interval
from ..core.states.display import counted, heaviest_first, shortened, string_labels, wire_text
from .correction import phases_and_tilts

_LISTED = 6  # strings or entries, so that a summary fits one screen
_STRING_WIDTH = 32  # so that an entry's two strings and its value fit a line
_LEAST_FLIPS = 5e-5  # fewer would print as 0.00%
_NOTABLE_PHASE_LOSS = 0.02  # from here on, the summary says how to win it back
_NAMED_TILT = 0.1  # rad; further off, the nearest Pauli basis would be a misleading name
_NO_TILT = 2e-6  # rad; what single precision leaves of an exact axis
_READOUTS = {
    "perfect": "perfect readout",
    "balanced": "independent readout errors (signs balanced)",
    "rates": "given readout rates",
    "calibrated": "calibrated readout",
}

_Row = tuple[str, str]


def as_text(result: Any) -> str:
    lines = [_title(result)]
    for label, value in _rows(result):
        width = 200 if label == "assumes" else 100  # it stays one line, to be quoted whole
        lines += textwrap.wrap(
            value, width, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16
        )
    return "\n".join(lines).replace("…", "...")  # not every console can print an ellipsis


def as_html(result: Any) -> str:
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(value)}</td></tr>"
        for label, value in _rows(result)
    )
    return f"<table><caption {left}><b>{escape(_title(result))}</b></caption>{rows}</table>"


def as_line(result: Any) -> str:
    if result._kind == "verification":
        return f"<{_title(result)}; fidelity {_interval(result.fidelity)}>"
    return f"<{_title(result)}; error bound {rounded(result.error_bound, ROUND_CEILING)}>"


def _title(result: Any) -> str:
    if result._kind == "verification":
        status = "entangled" if result.entangled else "entanglement not shown"
        up_to = f", up to {result._turned.up_to}" if result._turned else ""
        return f"Verification on {counted(len(result.wires), 'qubit')}{up_to}: {status}"
    status = "certified" if result.certified else "not certified"
    if result._kind == "entries":
        entries = counted(len(result.entries), "entry", "entries")
        return f"{entries} of a state on {counted(len(result.wires), 'qubit')}: {status}"
    qubits = counted(len(result.state.wires), "qubit")
    return f"Sparse state on {qubits} ({result.method}): {status}"


def _bound_rows(result: Any) -> list[_Row]:
    bound = rounded(result.error_bound, ROUND_CEILING)
    terms = f"target {result.epsilon:g}, confidence {_percent(result.delta)}"
    if result._kind == "entries":
        rows = [("error bound", f"{bound} on every entry; {terms}"), *_entry_rows(result)]
    else:
        norm = "in trace norm (twice the trace distance)"
        rows = [("error bound", f"{bound} {norm}; {terms}"), *_state_rows(result)]
    if result._kind == "sparsity":
        rows.insert(0, ("verdict", result.verdict))
    if result._kind == "fit" and result.undetermined:
        coherences = counted(len(result.undetermined), "coherence")
        rows.append(("undetermined", f"{coherences} that these settings do not measure"))
    return rows


def _rows(result: Any) -> list[_Row]:
    rows = _verification_rows(result) if result._kind == "verification" else _bound_rows(result)
    rows.append(("assumes", _assumptions(result._assumed)))
    cost = result.cost
    spent = zip((cost.shots, cost.circuits, cost.rounds), ("shot", "circuit", "round"), strict=True)
    rows.append(("cost", ", ".join(counted(*item) for item in spent)))
    if result.tasks is not None:
        price = "" if result.price is None else f", at a price of {_money(result.price)}"
        rows.append(("submitted", counted(result.tasks, "task") + price))
    return [*rows, ("reason", result.reason)]


def _assumptions(assumed: Assumptions | None) -> str:
    if assumed is None:
        return "exact axes, and perfect readout unless readout= was passed, then exactly as it says"
    readout, tolerance, angle = assumed
    allowed = [f"rates {100 * tolerance:g}% high"] * bool(tolerance)
    allowed += [f"axes {angle:g} rad off"] * bool(angle)
    if not allowed:
        return f"exact axes and {_READOUTS[readout]}"
    return f"exact axes, {_READOUTS[readout]}; threshold allows {', '.join(allowed)}"


def _money(price: float) -> str:
    return f"{price:,.2f}" if price >= 0.1 else f"{price:.2g}"


def _state_rows(result: Any) -> list[_Row]:
    state = result.state
    weights = state.matrix.diagonal().real
    heaviest = heaviest_first(state.matrix, _LISTED)
    labels, note = string_labels(state.support[heaviest], state.wires, _STRING_WIDTH)
    width = max(map(len, labels))
    strings = (f"{s:<{width}}  {w:.4f}" for s, w in zip(labels, weights[heaviest], strict=True))
    size = f"{counted(len(weights), 'string')}, {counted(state.sparsity, 'entry', 'entries')}"
    return [
        ("fidelity", _interval(result.fidelity)),
        ("leakage", _interval(result.leakage)),
        ("state", f"{size}, in {_basis_name(state.basis.axes)}"),
        *([("strings", f"named by the {note}")] if note else []),
        *_listing("weights", strings, len(weights)),
    ]


def _verification_rows(result: Any) -> list[_Row]:
    target, threshold = result.ket, rounded(result.entanglement_threshold - 1e-9, ROUND_CEILING)
    verdict = "proved" if result.entangled else "not shown"
    verdict += f": genuine multipartite needs a fidelity above {threshold}"
    if threshold == "1":
        verdict = "cannot be shown: the target is, or nearly is, a product across some cut"
        if len(result.wires) > 1 and (target.support == target.support[0]).all(0).any():
            verdict += "; leave its idle wires out with wires="
        elif result._assumed and any(result._assumed[1:]):
            verdict += ", or readout_tolerance and axis_error allow too much"
    size = counted(len(target.support), "string")
    rows = [
        ("fidelity", f"{_interval(result.fidelity)}; confidence {_percent(result.delta)}"),
        ("leakage", _interval(result.leakage)),
        *_option_rows(result),
        ("entanglement", verdict),
        ("target", f"{size}, in {_basis_name(target.basis.axes)}"),
        *_correction_rows(result),
    ]
    if result.populations is None or result.flips is None:
        return rows
    losses = ", ".join(f"{loss:.3f} to {name}" for name, loss in result.losses.items())
    labels, note = string_labels(target.support[:_LISTED], result.wires, _STRING_WIDTH)
    strings = (
        f"{label:<{max(map(len, labels))}}  {seen:.4f} (target {wanted:.4f})"
        for label, seen, wanted in zip(labels, result.populations, target.populations, strict=False)
    )
    worst = np.argsort(-result.flips, kind="stable")[:_LISTED]
    worst = worst[result.flips[worst] >= _LEAST_FLIPS]
    flips = (f"wire {wire_text(result.wires[q], 20)}: {result.flips[q]:.2%}" for q in worst)
    return [
        *rows,
        ("lost, about", losses),
        *([("strings", f"named by the {note}")] if note else []),
        *_listing("populations", strings, len(target.support)),
        ("most flips", ", ".join(flips) or "none seen"),
    ]


def _option_rows(result: Any) -> list[_Row]:
    rows = []
    if result.acceptance is not None:
        text = f"{_interval(result.acceptance)}; the other figures are for the shots that passed"
        rows.append(("acceptance", text))
    if result._at_least is not None:
        answer = {True: "yes: above", False: "no: below", None: "undecided: the interval holds"}
        rows.append(("passed", f"{answer[result.passed]} at_least={result._at_least:g}"))
    return rows


def _correction_rows(result: Any) -> list[_Row]:
    if result._turned is None:
        if result.phase_loss is None or len(result.ket.support) == 1:
            return []
        text = f"wrong phases cost about {result.phase_loss:.3f}"
        if result.phase_loss >= _NOTABLE_PHASE_LOSS:
            text += (
                ', which single-qubit gates would win back: pass up_to="phases" to get them, or '
                'up_to="rotations" to undo tilts too'
            )
        return [("phases", text)]
    phases, tilts = phases_and_tilts(result._turned.unitaries, result.ket.basis.unitaries)
    sizes = [
        f"{name} of up to {np.abs(angles).max():.2g} rad"
        for name, angles in (("phases", phases), ("tilts", tilts))
        if np.abs(angles).max() > _NO_TILT
    ]
    text = f"{' and '.join(sizes)}; call result.correction() at the end of the circuit"
    return [
        ("uncorrected", f"{_interval(result.uncorrected)}, with the target as named"),
        ("correction", text if sizes else "none: the data show no turn"),
    ]


def _entry_rows(result: Any) -> list[_Row]:
    lines = (
        f"<{shortened(x, _STRING_WIDTH)}|rho|{shortened(y, _STRING_WIDTH)}> = {value:.4f}"
        for (x, y), value in zip(result.entries[:_LISTED], result.values, strict=False)
    )
    basis = ("basis", _basis_name(result.basis.axes))
    return [basis, *_listing("values", lines, len(result.entries))]


def _listing(label: str, lines: Iterable[str], total: int) -> list[_Row]:
    shown = [*lines, *([f"and {total - _LISTED:,} more"] if total > _LISTED else [])]
    return [("" if index else label, line) for index, line in enumerate(shown)]


def _basis_name(axes: np.ndarray) -> str:
    tilt = np.arccos(min(axes.max(axis=1).min(), 1))
    if tilt > _NAMED_TILT:
        return "a rotated product basis"
    letters = "".join("XYZ"[index] for index in axes.argmax(axis=1))
    is_plain = set(letters) == {"Z"}
    name = "the computational basis" if is_plain else f"basis {shortened(letters, _STRING_WIDTH)}"
    return name if tilt < _NO_TILT else f"{name}, tilted by up to {tilt:.1g} rad"


def _interval(interval: Interval) -> str:
    low, high = rounded(interval.low, ROUND_FLOOR), rounded(interval.high, ROUND_CEILING)
    return f"{round(interval.best, 6) + 0:.4g}, between {low} and {high}"


def rounded(value: float, direction: str) -> str:
    """Four digits, rounded outward so that the printed bound is still a bound."""
    return f"{float(Context(prec=4, rounding=direction).create_decimal(f'{value:.13g}')):.4g}"


def _percent(delta: float) -> str:
    percent = Context(prec=12, rounding=ROUND_FLOOR).subtract(100, 100 * Decimal(str(delta)))
    return f"{percent.normalize():f}%"
