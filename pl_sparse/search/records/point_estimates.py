"""The best values of a fit's leakage and fidelity. No bound depends on them.

A sparse model leaves out what the data show only faintly, and so flatters the state that it keeps.
"""

import numpy as np

from ...certificate.estimators.entries import outside
from ...certificate.estimators.frame import framed
from ...certificate.fidelity.witness import estimates
from ...certificate.holdout.fit_bounds import leading_target
from ...certificate.implied.claims import Claim, leading_vector
from ...certificate.witnesses.choice import Round, Witnessing
from ...core.intervals import Interval
from ...core.records import Record, shots_in
from ...core.states.state import SparseState, overlaps
from ..mle.model import Model
from .many_strings import FEW_STRINGS
from .maximum_likelihood import Search


def best_values(
    state: SparseState, model: Model, matrix: np.ndarray, search: Search, how: Witnessing
) -> tuple[float, float]:
    """By unrestricted maximum likelihood on a few qubits; else the model's, checked directly."""
    if search.unrestricted is not None:
        model, matrix = search.unrestricted.model, search.unrestricted.model.block()
    cross = overlaps(state.basis.unitaries, state.support, model.unitaries, model.support)
    block, ket = cross @ matrix @ cross.conj().T, leading_vector(state)
    inside, fidelity = block.trace().real, (ket.conj() @ block @ ket).real
    if search.unrestricted is not None:
        return 1 - inside, fidelity
    # On many strings a direct estimate is slow, and too noisy to help.
    direct = Round([], [], None, [])
    if len(ket) <= FEW_STRINGS:
        how = how._replace(may_draw=False, tunes=False)
        direct = how.round(leading_target(state), search.records)
    seen = np.median([inside, *estimates(direct.inside)])
    if how.readout.is_perfect and not direct.inside:
        seen = _seen_inside(state, search.records, inside)
    fidelity *= min(seen / max(inside, 1e-12), 1)
    fidelity = np.median([fidelity, *estimates(direct.fidelity)])
    return float(1 - max(seen, fidelity)), float(fidelity)


def within(claim: Claim, leakage: float, fidelity: float) -> tuple[Interval, Interval]:
    """The claim's intervals, around best values that one state can have together."""
    (least, most), (low, high), (k, n) = claim.leakage, claim.fidelity, claim.state.support.shape
    leakage = float(np.clip(leakage * (k.bit_length() <= n), least, most))
    fidelity = float(np.clip(1 - leakage if k == 1 else min(fidelity, 1 - leakage), low, high))
    return Interval(least, leakage, most), Interval(low, fidelity, high)


def _seen_inside(state: SparseState, records: list[Record], default: float) -> float:
    """The part of the shots in the state's own basis, if there are any, that hit its support."""
    own = [found for found in framed(records, state.basis.unitaries) if not found.equator.any()]
    missed = [f.record.counts @ outside(f.record.outcomes ^ f.flipped, state.support) for f in own]
    return float(1 - sum(missed) / shots_in(f.record for f in own).sum()) if own else default
