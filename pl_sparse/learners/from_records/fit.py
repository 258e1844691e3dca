"""The sparse state behind data that were already taken."""

from copy import deepcopy

import numpy as np

from ...certificate.assumptions.consistency import likely_cause, why_no_bound
from ...certificate.estimators.readout import Readout
from ...certificate.holdout.fit_bounds import References, bounds
from ...certificate.holdout.split import Split, split
from ...certificate.implied.claims import Claim
from ...certificate.voiding import NoState
from ...certificate.witnesses.choice import MAX_DENSE_WITNESS_QUBITS, Witnessing
from ...core.bits import bitstring
from ...core.records import merged, shots_in
from ...core.states.gauge import readable
from ...core.states.state import SparseState, overlaps
from ...readers.records import ParsedRecords
from ...results.kinds import FitResult
from ...search.mle.model import Model
from ...search.planning.outcome_values import Chooser
from ...search.records.identifiability import measured_part, open_coherences
from ...search.records.maximum_likelihood import Search
from ...search.records.noisy_block import own_block
from ...search.records.point_estimates import best_values, within
from ...search.records.truncation import cleaned, truncated
from .reasons import TOO_WIDE, reason_for


def fitted(
    parsed: ParsedRecords,
    errors: Readout,
    sparsity: int | None,
    epsilon: float,
    delta: float,
    rng: np.random.Generator,
) -> FitResult:
    """The state is fitted to all the shots. Its bounds use those that a first fit left out."""
    settings, shots = merged(parsed), shots_in(parsed).sum()

    data, references, earlier = None, References(), None
    if not (obstacle := why_no_bound(parsed, errors)):
        data = split(parsed, delta)
        if data.training and data.held:
            references, earlier = _references(data, errors, sparsity, rng)
    # A run's last round adds little to the search, unless it holds nearly all the shots.
    is_warm = data is not None and parsed.adaptive and shots_in(data.training).sum() > shots / 20
    search = Search(settings, errors, sparsity, rng)
    model, inside = own_block(search.best(earlier, is_warm), search.data)
    is_open, matrix = open_coherences(model, settings, rng)
    whole = measured_part(cleaned(model, matrix, shots), settings, rng)
    state = readable(truncated(whole, sparsity, not is_open.any(), rng))

    claim, assumes_draws, how = Claim(state), False, Witnessing(errors, delta, Chooser)
    try:
        if search.has_too_many_strings:
            obstacle = "; ".join(filter(None, [obstacle, TOO_WIDE]))
        elif data is not None:
            claim, assumes_draws = bounds(state, references, data, how)
    except NoState:
        obstacle = likely_cause(parsed, errors)
    leakage, fidelity = within(claim, *best_values(state, model, inside * matrix, search, how))
    cross = overlaps(state.basis.unitaries, state.support, model.unitaries, model.support)
    # Relabelling and truncation keep the basis where anything is open, so `cross` matches strings.
    pairs = np.argwhere(np.triu(np.abs(cross) @ is_open @ np.abs(cross).T > 0.5, 1))
    names = [bitstring(row) for row in state.support]
    undetermined = tuple((names[x], names[y]) for x, y in pairs.tolist())
    return FitResult(
        _assumed=errors.assumed,
        state=state,
        error_bound=claim.error_bound,
        epsilon=epsilon,
        delta=delta,
        reason=reason_for(
            claim,
            whole,
            undetermined,
            settings,
            epsilon,
            sparsity,
            obstacle,
            leakage.best,
            assumes_draws,
        ),
        leakage=leakage,
        fidelity=fidelity,
        cost=parsed.cost,
        method="fit",
        undetermined=undetermined,
    )


def _references(
    data: Split, readout: Readout, sparsity: int | None, rng: np.random.Generator
) -> tuple[References, Model]:
    search = Search(data.training, readout, sparsity, rng)
    model = search.best()
    block = own_block(model, search.data)[0]
    in_basis = search.in_measured_basis(block, data.held)

    # The free reference must not depend on the held-out settings, even through its random numbers.
    anchored_rng = deepcopy(rng)

    def finished(model: Model, rng: np.random.Generator) -> SparseState:
        is_open, matrix = open_coherences(model, data.training, rng)
        may_turn = model is not in_basis and not is_open.any()
        whole = measured_part(cleaned(model, matrix, search.data.shots), data.training, rng)
        return truncated(whole, sparsity, may_turn, rng)

    anchored = None if in_basis is None else finished(in_basis, anchored_rng)
    # On many qubits only settings along the state's own axes can test it, or else random ones.
    is_free = anchored is None or search.n <= MAX_DENSE_WITNESS_QUBITS or data.has_whole_draws
    return References(finished(block, rng) if is_free else anchored, anchored), model
