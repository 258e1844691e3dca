"""The adaptive search, started from stored shots. Its basis stays fixed if the method says so."""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.frame import is_same_setting
from ...core.states.basis import ProductBasis
from ...core.states.state import square_root_factor
from ...runtime.protocol.requests import Learner
from ...search.basis.finite_set import BasisSet
from ...search.basis.moments import PauliData
from ...search.mle import model_selection
from ...search.mle.dataset import Dataset
from ...search.mle.optimiser import maximise
from ...search.support.basis_counts import basis_counts
from ..adaptive.basis_discovery import Probe, discover
from ..adaptive.refinement import Refinement, movement_between
from ..adaptive.search_loop import first_round
from ..shared.experiment import Experiment
from .stored_run import StoredRun, StoredSetting

_PROBE_SHOTS = 800  # enough to read a basis's strings, where no stored setting shows them
_NEAR = 0.98  # the least cosine, on any qubit, at which a setting shows a basis's strings
# The forecast is rougher for shots that it did not plan, and a second attempt triples the cost.
_SHOT_MARGIN = 1.5
# Stages whose shots fix the coherences of a whole state. After any other, more are measured.
_COHERENCE_STAGES = ("refinement", "entries", "entry test", "root")


def resumed_search(
    stored_run: StoredRun, basis: ProductBasis | None, bases: BasisSet | None
) -> Learner[tuple[Refinement, Probe]]:
    """A search that has fitted every stored shot. It holds to `basis`, or to one of `bases`.

    It has no fit if the probe that comes with it shows no sparse basis to start from.
    """
    experiment, records, state = stored_run.experiment, stored_run.records, stored_run.candidate
    has_fixed_basis = basis is not None or bases is not None
    basis = basis if state is None else state.basis
    if basis is None:
        _, probe = yield from discover(experiment, records, bases)
    else:
        probe = yield from _probe(experiment, basis.axes, records)
    fixed_basis = (basis or ProductBasis.from_axes(probe.axes)) if has_fixed_basis else None
    search = Refinement(experiment, PauliData(experiment.n), probe, fixed_basis)
    # The search starts with the probe's shots, and those may be among the records.
    others = [record for record in records if not is_same_setting(record[0], probe.axes)]
    search.keep([axes for axes, _ in others], [rows for _, rows in others])
    if basis is not None:
        search.model = replace(search.model, unitaries=basis.unitaries)
    if state is not None:
        factor = square_root_factor(state.matrix, 1e-10)
        search.model = replace(search.model, support=state.support, factor=factor)
        search.fits = 1
    elif not probe.is_concentrated:
        return search, probe
    elif not any(stored.stage in _COHERENCE_STAGES for stored in stored_run.rounds):
        yield from first_round(search)
        return search, probe
    search.fit(probe.axes, Dataset.empty(experiment.n), sum(len(rows) for _, rows in records) / 4)
    search.is_stable = True
    search.movement, search.shot_margin = _scatter(search, records), _SHOT_MARGIN
    return search, probe


def _probe(
    experiment: Experiment, axes: np.ndarray, records: list[StoredSetting]
) -> Learner[Probe]:
    """The shots of the last stored setting near `axes`, or else new ones."""
    near = [a for a, _ in records if (a * axes).sum(1).min() > _NEAR]
    if near:
        rows = np.vstack([rows for a, rows in records if is_same_setting(a, near[-1])])
        return Probe(near[-1], rows, basis_counts(rows))
    shots = min(_PROBE_SHOTS, experiment.budget.shots_left / 6)  # most is for the certificate
    (rows,) = yield from experiment.measure(axes[None], shots, "strings")
    return Probe(axes, rows, basis_counts(rows))


def _scatter(search: Refinement, records: list[StoredSetting]) -> tuple[float, float]:
    """How far a fit to half of the shots lands. No rule of thumb knows what they are worth."""
    model, rng = search.model, search.experiment.private_rng()
    halves = [rows[rng.random(len(rows)) < 0.5] for _, rows in records]
    half = Dataset.empty(search.experiment.n).with_shots([axes for axes, _ in records], halves)
    if not 0 < half.shots < search.data.shots:
        return 0.0, 0.0
    fit = maximise(model, model_selection.affordable(half, model))
    movement = movement_between(fit.model, model, 1 / half.shots - 1 / search.data.shots)
    leakage, misfit = search.experiment.pin(np.array(movement))[0]
    return leakage, misfit
