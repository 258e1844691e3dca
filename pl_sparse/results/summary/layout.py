"""A result as a title and labelled rows, in text and in HTML.

The result classes call this module, so it knows them only by their `_kind`.
"""

import textwrap
from decimal import ROUND_CEILING
from typing import Any

from ...core.intervals import Assumptions
from ...core.states.display import counted, html_table
from .learned import bound_rows
from .numbers import fidelity_range, money, rounded
from .strings import Row
from .verified import verification_rows

_READOUTS = {
    "perfect": "perfect readout",
    "balanced": "independent readout errors (signs balanced)",
    "rates": "given readout rates",
    "calibrated": "calibrated readout",
}


def as_text(result: Any) -> str:
    lines = [_title(result)]
    for label, value in _rows(result):
        width = 200 if label == "assumes" else 100  # it stays one line, to be quoted whole
        lines += textwrap.wrap(f"  {label:<14}{value}", width, subsequent_indent=" " * 16)
    return "\n".join(lines).replace("…", "...")  # not every console can print an ellipsis


def as_html(result: Any) -> str:
    return html_table(_title(result), _rows(result))


def as_line(result: Any) -> str:
    if result._kind == "verification":
        return f"<{_title(result)}>"
    return f"<{_title(result)}; error bound {rounded(result.error_bound, ROUND_CEILING)}>"


def _title(result: Any) -> str:
    qubits = counted(len(result._wires), "qubit")
    if result._kind == "verification":
        up_to = f", up to {result._turned.up_to}" if result._turned else ""
        findings = [fidelity_range(result.fidelity)]
        if result.passed is not None:
            findings.append(f"{'above' if result.passed else 'below'} {result._at_least:g}")
        findings += ["entangled"] * result.entangled
        return f"Verification on {qubits}{up_to}: {', '.join(findings)}"
    if result._kind == "sparsity":
        return f"Sparsity test on {qubits}: {result.verdict}"
    status = "certified" if result.certified else "not certified"
    if result._kind == "entries":
        entries = counted(len(result.entries), "entry", "entries")
        return f"{entries} of a state on {qubits}: {status}"
    return f"Sparse estimate on {qubits} ({result.method}): {status}"


def _rows(result: Any) -> list[Row]:
    is_verification = result._kind == "verification"
    rows = verification_rows(result) if is_verification else bound_rows(result)
    # Recorded shots that both choose a candidate and test it are split between the two.
    is_split = result._kind == "fit" or (
        is_verification and result._turned and not result.precision
    )
    rows.append(
        (
            "assumes",
            _assumptions(result._assumed)
            + "; a hash that splits the shots acts as if random" * bool(is_split),
        )
    )
    cost = result.cost
    spent = zip((cost.shots, cost.circuits, cost.rounds), ("shot", "circuit", "round"), strict=True)
    rows.append(("cost", ", ".join(counted(*item) for item in spent)))
    if result.tasks is not None:
        price = "" if result.price is None else f", at a price of {money(result.price)}"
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
