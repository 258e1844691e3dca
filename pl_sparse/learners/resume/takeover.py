"""Ends a run that another release began, whichever learner it was."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...certificate.sparsity.sparse_overlap import fidelity_ceiling
from ...core.states.basis import ProductBasis
from ...results.kinds import Result, SparsityResult
from ...runtime.protocol.history import Past
from ...runtime.protocol.requests import Learner
from ...search.basis.finite_set import BasisSet
from ...search.output.gauge import readable
from ..adaptive.expected_error import candidate_of
from ..adaptive.refinement import Refinement
from ..adaptive.search_loop import from_probe, search_and_certify
from ..pauli_moments.bitstrings import read_strings
from ..pauli_moments.trial import Trial
from ..shared.conclusion import conclude
from ..shared.experiment import Experiment
from ..shared.journalled import Concluded, stored_result
from ..sparsity_test.refutation import refute
from . import version_one
from .resumed_search import resumed_search
from .stored_run import StoredRun

_LEAST_SHARE = 1e-9  # of delta; what is left below this is rounding
_MOST_NOISE = 0.1  # past this, a finite basis that the stored shots suggest may be the wrong one

_Own = Mapping[str, Any]  # the learner's own arguments, as the journal has them


def take_over(experiment: Experiment, past: Past, own: _Own) -> Learner[None]:
    """Raises `Concluded` with the result, or returns if the learner itself must go on."""
    if past.result is not None:
        # A user's learner that wraps this one may count on seeing its rounds.
        for step in past.steps:
            if step.kind == "round":
                yield step.value
        raise Concluded(stored_result(past), is_stored=True)
    stored_run = experiment.stored_run = yield from StoredRun.read(experiment, past)
    if not past.is_finished:
        experiment.resume()
        if isinstance(experiment.options.readout, str) and experiment.readout.shots is None:
            yield from experiment.calibrate()
    if experiment.method == "selected_entries":
        return
    if past.is_finished or experiment.is_certified or experiment.assumptions.reason:
        raise Concluded(_recovered(stored_run, own))
    if stored_run.records and (result := (yield from _resumed(stored_run, own))):
        raise Concluded(result)


def _recovered(stored_run: StoredRun, own: _Own) -> Result:
    """The result that the stored looks give, with no more shots."""
    experiment, state = stored_run.experiment, stored_run.candidate
    if state is None:
        probes = [r.axes[0] for r in stored_run.rounds if len(r.axes)]
        axes = own.get("basis") or (probes or [[[0, 0, 1.0]] * experiment.n])[-1]
        state = stored_run.diagonal_state(np.array(axes), stored_run.records)
    reason = (
        f"The run ended short of epsilon={experiment.options.epsilon:g}, and its version 1 journal "
        "does not say why; a leakage above zero points to noise, and else the budget or sparsity "
        "was too small."
    )
    result = _labelled(conclude(experiment, state, reason * experiment.options.certify), own)
    if experiment.method != "sparsity_test":
        return result
    past, asides = stored_run.past, stored_run.aside.attempts
    steps = past.steps if past.is_finished else []
    return _judged(experiment, result, version_one.refutation(steps, asides, experiment.options))


def _resumed(stored_run: StoredRun, own: _Own) -> Learner[Result | None]:
    """Fit all the stored shots, and search and certify from there.

    None leaves the search to the learner: the shots show few strings in no basis that it may use.
    """
    experiment = stored_run.experiment
    if refutation := _stored_refutation(stored_run):
        return _judged(experiment, _recovered(stored_run, own), refutation)
    bases = BasisSet(np.array(own["bases"])) if own.get("bases") else None
    basis = ProductBasis.from_axes(own["basis"]) if "basis" in own else None
    if basis is not None:
        experiment.allow_any_axis(basis)
    search, probe = yield from resumed_search(stored_run, basis, bases)
    is_sparse = search.fits or probe.is_concentrated
    if search.has_fixed_basis and not is_sparse:
        return None
    if bases is not None and (search.noise > _MOST_NOISE or candidate_of(search).lasting_cut):
        return None
    rest = search_and_certify(search) if is_sparse else from_probe(search, probe)
    result = _labelled((yield from rest), own)
    if experiment.method != "sparsity_test":
        return result
    if experiment.options.certify and not result.certified:
        refutation = (yield from _refuted(experiment, search, result)) or ""
    return _judged(experiment, replace(result, cost=experiment.budget.cost), refutation)


def _stored_refutation(stored_run: StoredRun) -> str:
    """The "no" that a stored certificate already proves, by the entanglement of its leading ket."""
    experiment, sparsity = stored_run.experiment, stored_run.experiment.options.sparsity or 1
    # A resumed refutation divides delta anew, which a look that was cut off does not record.
    if not stored_run.aside.attempts or any(s.kind == "resume" for s in stored_run.past.steps):
        return ""
    attempt = stored_run.aside.attempts[-1]
    ket = np.linalg.eigh(attempt.state.matrix)[1][:, -1]
    ceiling = fidelity_ceiling(attempt.state.support, ket, sparsity, experiment.private_rng())
    (pinned,) = experiment.pin(np.array([2 * (attempt.certificate.fidelity.low - ceiling)]))
    return version_one.proof("entanglement", pinned[0], experiment.options)


def _refuted(experiment: Experiment, search: Refinement, result: Result) -> Learner[str | None]:
    if experiment.refutation_share < _LEAST_SHARE:
        return None
    aside, model = copy(experiment), search.model
    aside.share, delta = 1.0, experiment.options.delta * experiment.refutation_share
    aside.options = replace(experiment.options, delta=delta)
    aside.attempts = []
    strings, cut = read_strings(search.probe, experiment.readout), candidate_of(search).cut
    trial = Trial(
        "entries" if search.is_sparse else "dense",
        result.state,
        model.state(),
        strings,
        model.unitaries,
        result.leakage.best,
        cut,
    )
    return (yield from refute(aside, trial))


def _labelled(result: Result, own: _Own) -> Result:
    has_fixed_basis = own.get("basis") or own.get("bases")
    return result if has_fixed_basis else replace(result, state=readable(result.state))


def _judged(experiment: Experiment, result: Result, refutation: str) -> SparsityResult:
    verdict: Literal["yes", "no", "inconclusive"] = "yes" if result.certified else "inconclusive"
    if refutation and not result.certified and not experiment.assumptions.reason:
        verdict, result = "no", replace(result, reason=refutation)
    fields: dict[str, Any] = {**vars(result), "verdict": verdict}
    return SparsityResult(**fields)
