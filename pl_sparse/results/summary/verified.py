"""The rows of a verification."""

from decimal import ROUND_CEILING
from typing import Any

import numpy as np

from ...core.states.basis import axis_unitaries
from ...core.states.display import NO_TURN, basis_name, counted, pauli_letters, wire_text
from ...core.states.target import Target
from ..correction import phases_and_tilts
from .numbers import confidence, interval_text, is_trivial, rounded
from .outcomes import likely_outcomes
from .strings import LEAST_SHARE, LISTED, NOTABLE_LOSS, Row, outcome_rows, phase_texts, string_rows

_LISTED_FLIPS = 5  # so that they fit a line
_UNINFORMATIVE_WIDTH = 0.5  # a fidelity this uncertain says nothing of where the rest went


def verification_rows(result: Any) -> list[Row]:
    target, seen = result.ket, result.populations
    shown, phases = np.arange(len(target.support))[:LISTED], phases_of(target)
    texts = [
        f"{'not measured' if seen is None else format(seen[index], '.4f')} "
        f"(target {target.populations[index]:.4f}{phase})"
        for index, phase in zip(shown, phase_texts(phases), strict=False)
    ]
    size = counted(len(target.support), "string")
    size += " with equal phases" * (len(phases) > 1 and not phases.any())
    likely = likely_outcomes(target.basis, target.support, target.amplitudes[:, None])
    rows = [
        ("fidelity", f"{interval_text(result.fidelity)}; confidence {confidence(result.delta)}"),
        ("leakage", f"{interval_text(result.leakage)}; the weight outside the target's strings"),
        *_option_rows(result),
        *([("entanglement", _entanglement(result))] if len(result.wires) > 1 else []),
        *_correction_rows(result),
    ]
    if losses := estimable_losses(result):
        rows.append(("lost, about", ", ".join(f"{x:.3f} to {name}" for name, x in losses.items())))
    rows += [
        (
            "turned target" if result._turned else "target",
            f"{size}, in {basis_name(target.basis.axes)}",
        ),
        *string_rows("populations", target, shown, texts, len(likely[1]) > 0),
        *outcome_rows("target", *likely, result.wires),
    ]
    if result.flips is not None:
        worst = np.argsort(-result.flips, kind="stable")[:_LISTED_FLIPS]
        worst = worst[result.flips[worst] >= LEAST_SHARE]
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


def estimable_losses(result: Any) -> dict[str, float]:
    """The `losses`, unless there may be none, or the fidelity is too uncertain to tell."""
    low, _, high = result.fidelity
    return result.losses if high < 1 and high - low < _UNINFORMATIVE_WIDTH else {}


def phases_of(target: Target) -> np.ndarray:
    """Each string's phase against the first, to 0.01 rad. A named basis has its usual vectors."""
    phases, axes = np.angle(target.amplitudes), target.basis.axes
    if pauli_letters(axes):
        changes = axis_unitaries(axes).conj().mT @ target.basis.unitaries
        phases += np.angle(changes[np.arange(len(axes)), target.support, target.support]).sum(1)
    return np.angle(np.exp(1j * (phases - phases[0] - 1e-6))).round(2) + 0


def _option_rows(result: Any) -> list[Row]:
    rows = []
    if result.acceptance is not None:
        text = (
            f"{interval_text(result.acceptance)}; the other figures are for the shots that passed"
        )
        rows.append(("acceptance", text))
    if result._at_least is not None:
        answer = {True: "yes: above", False: "no: below", None: "undecided: the interval holds"}
        rows.append(("passed", f"{answer[result.passed]} at_least={result._at_least:g}"))
    return rows


def _correction_rows(result: Any) -> list[Row]:
    if result._turned is None:
        if result.phase_loss is None or len(result.ket.support) == 1 or is_trivial(result.fidelity):
            return []
        text = f"wrong phases cost about {result.phase_loss:.3f}"
        if result.phase_loss >= NOTABLE_LOSS:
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
        ("uncorrected", f"{interval_text(result.uncorrected)}, with the target as named"),
        ("correction", text if sizes else "none: the data show no turn"),
    ]
