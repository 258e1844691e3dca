"""Begins a learner's run, and ends it if another release began it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...certificate.voiding import voided
from ...core.states.basis import ProductBasis
from ...core.states.gauge import readable
from ...results.kinds import Result, SparsityResult
from ...runtime.protocol.requests import Learner
from ...search.basis.finite_set import BasisSet
from ..adaptive.expected_error import candidate_of
from ..adaptive.refinement import Refinement
from ..adaptive.search_loop import from_probe, search_and_certify
from ..pauli_moments.bitstrings import read_strings
from ..pauli_moments.trial import Trial
from ..shared.conclusion import conclude
from ..shared.experiment import Experiment
from ..shared.journalled import Concluded, stored_result
from ..shared.options import Options
from ..sparsity_test.reasons import hypothesis_of
from ..sparsity_test.refutation import from_attempt, refute
from . import version_one
from .resumed_search import resumed_search
from .stored_run import NO_DELTA_LEFT, StoredRun

_MOST_NOISE = 0.1  # past this, a finite basis that the stored shots suggest may be the wrong one

_Own = Mapping[str, Any]  # the learner's own arguments, as the journal has them


def begin(learner: Callable[..., object], options: Options, **own: object) -> Learner[Experiment]:
    """The experiment of a learner of states, ready for its first step.

    Raises `Concluded` with the result instead, if a journal has it or has shots to go on from.
    """
    experiment = Experiment(learner, options, own)
    if stored_run := (yield from opened(experiment)):
        if stored_run.is_over or experiment.is_certified:
            raise Concluded(_recovered(stored_run, own))
        if stored_run.records and (result := (yield from _resumed(stored_run, own))):
            raise Concluded(result)
    return experiment


def opened(experiment: Experiment) -> Learner[StoredRun | None]:
    """Read what another release left of the run, and calibrate the readout if that is still due.

    Raises `Concluded` if the journal holds the result.
    """
    past, stored_run = experiment.past, None
    if past is not None and past.result is not None:
        # A user's learner that wraps this one may count on seeing its rounds.
        for step in past.steps:
            if step.kind == "round":
                yield step.value
        raise Concluded(stored_result(past), is_stored=True)
    if past is not None:
        stored_run = yield from StoredRun.read(experiment, past)
        if past.is_finished:
            return stored_run
        experiment.resume()
    yield from experiment.calibrate()
    return stored_run


def _recovered(stored_run: StoredRun, own: _Own) -> Result:
    """The result that the stored attempts give, with no more shots."""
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
    if not experiment.ledger.delta:
        reason = NO_DELTA_LEFT
    result = _labelled(conclude(experiment, state, reason * experiment.options.certify), own)
    if experiment.method != "sparsity_test":
        return result
    steps = stored_run.past.steps if stored_run.past.is_finished else []
    refutation = version_one.refutation(steps, stored_run.refuting_attempts, experiment.options)
    return _with_verdict(experiment, result, refutation)


def _resumed(stored_run: StoredRun, own: _Own) -> Learner[Result | None]:
    """Fit all the stored shots, and search and certify from there.

    None leaves the search to the learner: the shots show few strings in no basis that it may use.
    """
    experiment = stored_run.experiment
    refutation = ""
    for attempt in stored_run.refuting_attempts[-1:]:
        hypothesis = hypothesis_of(experiment.options)
        if refutation := from_attempt(experiment, attempt, hypothesis, experiment.private_rng()):
            return _with_verdict(experiment, _recovered(stored_run, own), refutation)
    bases = BasisSet(np.array(own["bases"])) if own.get("bases") else None
    basis = ProductBasis.from_axes(own["basis"]) if "basis" in own else None
    if basis is not None:
        experiment.allow_any_axis(basis)
    search, probe = yield from resumed_search(stored_run, basis, bases)
    is_sparse = search.fits or probe.is_concentrated
    if search.has_fixed_basis and not is_sparse:
        return None
    if bases is not None and (search.noise > _MOST_NOISE or candidate_of(search).significant_cut):
        return None
    rest = search_and_certify(search) if is_sparse else from_probe(search, probe)
    result = _labelled((yield from rest), own)
    if experiment.method != "sparsity_test":
        return result
    if experiment.options.certify and not result.certified:
        refutation = yield from refute(experiment, _as_trial(search, result))
    return _with_verdict(experiment, replace(result, cost=experiment.budget.cost), refutation)


def _as_trial(search: Refinement, result: Result) -> Trial:
    """The search's outcome, in the form that Algorithm 1 hands to a refutation."""
    model, cut = search.model, candidate_of(search).cut
    strings = read_strings(search.probe, search.experiment.readout)
    return Trial(
        "entries" if search.is_sparse else "dense",
        result.state,
        model.state(),
        strings,
        model.unitaries,
        result.leakage.best,
        cut,
    )


def _labelled(result: Result, own: _Own) -> Result:
    has_fixed_basis = own.get("basis") or own.get("bases")
    return result if has_fixed_basis else replace(result, state=readable(result.state))


def _with_verdict(experiment: Experiment, result: Result, refutation: str) -> SparsityResult:
    verdict: Literal["yes", "no", "inconclusive"] = "yes" if result.certified else "inconclusive"
    if refutation and not result.certified:
        verdict, result = "no", replace(result, reason=refutation)
    fields: dict[str, Any] = {**vars(result), "verdict": verdict}
    return voided(SparsityResult(**fields), experiment.assumptions.reason)
