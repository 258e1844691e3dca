"""Short summaries of results, as text and as HTML.

The result classes call this module, so it knows them only by their `_kind`.
"""

import textwrap
from collections.abc import Hashable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np

from ..core.intervals import Assumptions, Interval
from ..core.states.basis import axis_unitaries
from ..core.states.display import (
    NO_TURN,
    basis_name,
    counted,
    heaviest_first,
    html_table,
    more,
    pauli_letters,
    shortened,
    string_labels,
    wire_text,
)
from ..core.states.state import square_root_factor
from ..core.states.target import Target
from .correction import phases_and_tilts
from .outcomes import likely_outcomes

_LISTED = 6  # strings or entries, so that a summary fits one screen
_STRING_WIDTH = 32  # so that an entry's two strings and its value fit a line
_LISTED_FLIPS = 5  # so that they fit a line
_LEAST_SHARE = 5e-5  # less would print as 0.00%, or as 0.0000
_NOTABLE_LOSS = 0.02  # from here on, the summary says what to do about it
_UNTOLD_WIDTH = 0.5  # a fidelity this uncertain says nothing of where the rest went
_VERDICTS = {
    "yes": "yes: the estimate below is that sparse, and the state is within epsilon of it",
    "no": "no: see the reason. The rows below describe only the sparse estimate that was tried",
    "inconclusive": "inconclusive: the state may or may not be that sparse",
}
_SPARSE_PART = (
    "The weights, and ps.expval(result.state, H), are those of the estimate: on a noisy device, "
    "only of the state's sparse part. ps.expval(result, H) bounds the device's own mean."
)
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


def fidelity_range(fidelity: Interval) -> str:
    if is_trivial(fidelity):
        return "no bound on the fidelity"
    low, high = rounded(fidelity.low, ROUND_FLOOR), rounded(fidelity.high, ROUND_CEILING)
    return f"fidelity {low} to {high}"


def _bound_rows(result: Any) -> list[_Row]:
    is_entries = result._kind == "entries"
    norm = "on every entry" if is_entries else "in trace norm (twice the trace distance)"
    bound = f"{rounded(result.error_bound, ROUND_CEILING)} {norm}"
    if result.error_bound >= 2:
        bound = "none"
    rows = [
        (
            "error bound",
            f"{bound}; epsilon {result.epsilon:g}, confidence {_percent(result.delta)}",
        ),
        *(_entry_rows(result) if is_entries else _state_rows(result)),
    ]
    if result._kind == "sparsity":
        rows.insert(0, ("verdict", _VERDICTS[result.verdict]))
    elif not is_entries and (not result.certified or result.leakage.low > _NOTABLE_LOSS):
        rows.append(("note", _SPARSE_PART))
    return rows


def _rows(result: Any) -> list[_Row]:
    is_verification = result._kind == "verification"
    rows = _verification_rows(result) if is_verification else _bound_rows(result)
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
    state, factor = result.state, square_root_factor(result.state.matrix)
    weights, spectrum = state.matrix.diagonal().real, np.sum(np.abs(factor) ** 2, axis=0)
    shown = heaviest_first(state.matrix, _LISTED)
    texts, own = [f"{weight:.4f}" for weight in weights[shown]], "the estimate below"
    if spectrum.max() < 1 - _LEAST_SHARE:
        kind = f"mixed, with purity {spectrum @ spectrum:.4f}"
        own = f"the estimate's leading eigenvector, whose eigenvalue is {spectrum.max():.4f}"
    else:
        kind, phases = "pure", _phase_texts(np.angle(state.matrix[shown, shown[0]]))
        texts = [text + phase for text, phase in zip(texts, phases, strict=True)]
    size = f"{counted(len(weights), 'string')}, {counted(state.sparsity, 'entry', 'entries')}"
    rows = [
        ("fidelity", f"{_interval(result.fidelity)}; not with a target, but with {own}"),
        ("leakage", f"{_interval(result.leakage)}; the weight outside the estimate's strings"),
        ("estimate", f"{kind}; {size}, in {basis_name(state.basis.axes)}"),
    ]
    outcomes, chances = likely_outcomes(state.basis, state.support, factor)
    if chances @ chances <= weights @ weights:  # or else the outcomes tell it better
        rows += _string_rows("weights", state, shown, texts)
    if result._kind == "fit" and result.undetermined:
        coherences = counted(len(result.undetermined), "coherence")
        rows.append(("undetermined", f"{coherences} that these settings do not measure"))
    return rows + _outcome_rows("estimate", outcomes, chances, state.wires)


def _verification_rows(result: Any) -> list[_Row]:
    target, seen = result.ket, result.populations
    shown, phases = np.arange(len(target.support))[:_LISTED], phases_of(target)
    texts = [
        f"{'not measured' if seen is None else format(seen[index], '.4f')} "
        f"(target {target.populations[index]:.4f}{phase})"
        for index, phase in zip(shown, _phase_texts(phases), strict=False)
    ]
    size = counted(len(target.support), "string")
    size += " with equal phases" * (len(phases) > 1 and not phases.any())
    likely = likely_outcomes(target.basis, target.support, target.amplitudes[:, None])
    rows = [
        ("fidelity", f"{_interval(result.fidelity)}; confidence {_percent(result.delta)}"),
        ("leakage", f"{_interval(result.leakage)}; the weight outside the target's strings"),
        *_option_rows(result),
        *([("entanglement", _entanglement(result))] if len(result.wires) > 1 else []),
        *_correction_rows(result),
    ]
    if losses := told_losses(result):
        rows.append(("lost, about", ", ".join(f"{x:.3f} to {name}" for name, x in losses.items())))
    rows += [
        (
            "turned target" if result._turned else "target",
            f"{size}, in {basis_name(target.basis.axes)}",
        ),
        *_string_rows("populations", target, shown, texts),
        *_outcome_rows("target", *likely, result.wires),
    ]
    if result.flips is not None:
        worst = np.argsort(-result.flips, kind="stable")[:_LISTED_FLIPS]
        worst = worst[result.flips[worst] >= _LEAST_SHARE]
        flips = (f"wire {wire_text(result.wires[q], 20)}: {result.flips[q]:.2%}" for q in worst)
        rows.append(("most flips", ", ".join(flips) or "none seen"))
    return rows


def _entanglement(result: Any) -> str:
    if can_show_entanglement(result):
        threshold = rounded(result.entanglement_threshold - 1e-9, ROUND_CEILING)
        verdict = "proved" if result.entangled else "not shown, nor ruled out"
        return f"{verdict}: genuine multipartite needs a fidelity above {threshold}"
    text = "cannot be shown: the target is, or nearly is, a product across some cut"
    if (result.ket.support == result.ket.support[0]).all(0).any():
        return text + "; leave its idle wires out with wires=" * (len(result.ket.support) > 1)
    if result._assumed and any(result._assumed[1:]):
        return text + ", or readout_tolerance and axis_error allow too much"
    return text


def can_show_entanglement(result: Any) -> bool:
    return result.entangled or result.entanglement_threshold < 0.9999


def told_losses(result: Any) -> dict[str, float]:
    """The `losses`, unless there may be none, or the fidelity is too uncertain to tell."""
    low, _, high = result.fidelity
    return result.losses if high < 1 and high - low < _UNTOLD_WIDTH else {}


def phases_of(target: Target) -> np.ndarray:
    """Each string's phase against the first, to 0.01 rad. A named basis has its usual vectors."""
    phases, axes = np.angle(target.amplitudes), target.basis.axes
    if pauli_letters(axes):
        changes = axis_unitaries(axes).conj().mT @ target.basis.unitaries
        phases += np.angle(changes[np.arange(len(axes)), target.support, target.support]).sum(1)
    return np.angle(np.exp(1j * (phases - phases[0] - 1e-6))).round(2) + 0


def _phase_texts(phases: np.ndarray) -> list[str]:
    return [f", phase {x:+.2f} rad" * bool(phases.round(2).any()) for x in phases.round(2) + 0]


def _string_rows(label: str, state: Any, shown: np.ndarray, texts: Sequence[str]) -> list[_Row]:
    is_plain = set(pauli_letters(state.basis.axes)) == {"Z"}
    heading = (
        [] if is_plain else ["in that basis; these are not outcomes in the computational one:"]
    )
    lines = _labelled(state.support[shown], state.wires, texts)
    return _listing(label, [*heading, *lines], len(state.support))


def _outcome_rows(
    whose: str, outcomes: np.ndarray, chances: np.ndarray, wires: Sequence[Hashable]
) -> list[_Row]:
    texts = [f"{x:.4f}" for x in chances[:_LISTED] if x >= chances[0] / 100]
    if not texts:
        return []
    heading = f"the likeliest in the computational basis, by the {whose}:"
    return _listing("outcomes", [heading, *_labelled(outcomes[: len(texts)], wires, texts)])


def _labelled(strings: np.ndarray, wires: Sequence[Hashable], texts: Sequence[str]) -> list[str]:
    labels, note = string_labels(strings, wires, _STRING_WIDTH)
    width = max(map(len, labels))
    lines = [f"{label:<{width}}  {text}" for label, text in zip(labels, texts, strict=True)]
    return [f"named by the {note}:", *lines] if note else lines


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
        if result.phase_loss is None or len(result.ket.support) == 1 or is_trivial(result.fidelity):
            return []
        text = f"wrong phases cost about {result.phase_loss:.3f}"
        if result.phase_loss >= _NOTABLE_LOSS:
            text += (
                ', which single-qubit gates would win back: pass up_to="phases" to get them, or '
                'up_to="rotations" to undo tilts too'
            )
        return [("phases", text)]
    phases, tilts = phases_and_tilts(result._turned.unitaries, result.ket.basis.unitaries)
    sizes = [
        f"{name} of up to {np.abs(angles).max():.2g} rad"
        for name, angles in (("phases", phases), ("tilts", tilts))
        if np.abs(angles).max() > NO_TURN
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
    basis = ("basis", basis_name(result.basis.axes))
    return [basis, *_listing("values", lines, len(result.entries))]


def _listing(label: str, lines: Iterable[str], total: int = 0) -> list[_Row]:
    shown = [*lines, *(line for (line,) in more(_LISTED, total))]
    return [("" if index else label, line) for index, line in enumerate(shown)]


def is_trivial(interval: Interval) -> bool:
    """Whether it says nothing. Its `best` may then be a placeholder."""
    return interval.low <= 0 and interval.high >= 1 - 1e-9


def _interval(interval: Interval) -> str:
    if is_trivial(interval):
        return f"no bound ({interval.best:.2g} is only a guess)"
    low, high = rounded(interval.low, ROUND_FLOOR), rounded(interval.high, ROUND_CEILING)
    return f"{round(interval.best, 6) + 0:.4g}, between {low} and {high}"


def rounded(value: float, direction: str) -> str:
    """Four digits, rounded outward so that the printed bound is still a bound."""
    return f"{float(Context(prec=4, rounding=direction).create_decimal(f'{value:.13g}')):.4g}"


def _percent(delta: float) -> str:
    percent = Context(prec=12, rounding=ROUND_FLOOR).subtract(100, 100 * Decimal(str(delta)))
    return f"{percent.normalize():f}%"
