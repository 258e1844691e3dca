"""The rows of a learned state, a fit, a sparsity test and chosen entries."""

from decimal import ROUND_CEILING
from typing import Any

import numpy as np

from ...core.states.display import basis_name, counted, heaviest_first, shortened
from ...core.states.state import square_root_factor
from .numbers import confidence, interval_text, rounded
from .outcomes import likely_outcomes
from .strings import (
    LEAST_SHARE,
    LISTED,
    NOTABLE_LOSS,
    STRING_WIDTH,
    Row,
    listing,
    outcome_rows,
    phase_texts,
    string_rows,
)

_VERDICTS = {
    "yes": "yes: the estimate below is that sparse, and the state is within epsilon of it",
    "no": "no: see the reason. The rows below describe only the sparse estimate that was tried",
    "inconclusive": "inconclusive: the state may or may not be that sparse",
}
_SPARSE_PART = (
    "The weights, and ps.expval(result.state, H), are those of the estimate: on a noisy device, "
    "only of the state's sparse part. ps.expval(result, H) bounds the device's own mean."
)


def bound_rows(result: Any) -> list[Row]:
    is_entries = result._kind == "entries"
    norm = "on every entry" if is_entries else "in trace norm (twice the trace distance)"
    bound = f"{rounded(result.error_bound, ROUND_CEILING)} {norm}"
    if result.error_bound >= 2:
        bound = "none"
    rows = [
        (
            "error bound",
            f"{bound}; epsilon {result.epsilon:g}, confidence {confidence(result.delta)}",
        ),
        *(_entry_rows(result) if is_entries else _state_rows(result)),
    ]
    if result._kind == "sparsity":
        rows.insert(0, ("verdict", _VERDICTS[result.verdict]))
    elif not is_entries and (not result.certified or result.leakage.low > NOTABLE_LOSS):
        rows.append(("note", _SPARSE_PART))
    return rows


def _state_rows(result: Any) -> list[Row]:
    state, factor = result.state, square_root_factor(result.state.matrix)
    weights, spectrum = state.matrix.diagonal().real, np.sum(np.abs(factor) ** 2, axis=0)
    shown = heaviest_first(state.matrix, LISTED)
    texts, own = [f"{weight:.4f}" for weight in weights[shown]], "the estimate below"
    if spectrum.max() < 1 - LEAST_SHARE:
        kind = f"mixed, with purity {spectrum @ spectrum:.4f}"
        own = f"the estimate's leading eigenvector, whose eigenvalue is {spectrum.max():.4f}"
    else:
        kind, phases = "pure", phase_texts(np.angle(state.matrix[shown, shown[0]]))
        texts = [text + phase for text, phase in zip(texts, phases, strict=True)]
    size = f"{counted(len(weights), 'string')}, {counted(state.sparsity, 'entry', 'entries')}"
    rows = [
        ("fidelity", f"{interval_text(result.fidelity)}; not with a target, but with {own}"),
        ("leakage", f"{interval_text(result.leakage)}; the weight outside the estimate's strings"),
        ("estimate", f"{kind}; {size}, in {basis_name(state.basis.axes)}"),
    ]
    outcomes, chances = likely_outcomes(state.basis, state.support, factor)
    if chances @ chances <= weights @ weights:  # or else the outcomes tell it better
        rows += string_rows("weights", state, shown, texts, len(chances) > 0)
    if result._kind == "fit" and result.undetermined:
        coherences = counted(len(result.undetermined), "coherence")
        rows.append(("undetermined", f"{coherences} that these settings do not measure"))
    return rows + outcome_rows("estimate", outcomes, chances, state.wires)


def _entry_rows(result: Any) -> list[Row]:
    lines = (
        f"<{shortened(x, STRING_WIDTH)}|rho|{shortened(y, STRING_WIDTH)}> = {value:.4f}"
        for (x, y), value in zip(result.entries[:LISTED], result.values, strict=False)
    )
    basis = ("basis", basis_name(result.basis.axes))
    return [basis, *listing("values", lines, len(result.entries))]
