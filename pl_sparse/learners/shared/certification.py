"""One attempt at a certificate: the round that gives a candidate its bounds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, design_axes, device_axes
from ...certificate.estimators.entries import BlockData, outside
from ...certificate.fidelity.plan import FidelityPlan
from ...certificate.state.attempt import Certified, by_block, by_fidelity, with_x_axes
from ...certificate.state.block import range_of
from ...certificate.state.pass_fail import pass_fail_certificate, settings_of
from ...core.states.state import SparseState
from ...core.states.target import Target
from ...runtime.protocol.requests import Learner
from ...search.planning.fidelity.plan import plan_fidelity
from ...search.planning.forecast import Plan, plan_intervals
from ...search.planning.pass_fail_design import CheckDesign
from .blocks import whole_design
from .experiment import Attempt, Experiment
from .planning import HOPELESS_SHOTS

_HISTORY_PARTS = (1 / 64, 1 / 16, 1 / 4)  # evenly spaced on a plot's logarithmic axis
_MOST_HISTORY_CIRCUITS = 100  # with more, a part has too few shots in each and takes too long
_WIDTH, _WIDEST = 1 / 3, 0.052  # of an interval, in epsilons; and so that ±0.03 is always met
_PLAINLY_NOISY = 0.02  # with such a leak the entries add nothing to the bound from the fidelity
_NEARLY_ALL_LEAKED = 0.8  # the fidelity is then under 0.2, and coherences would add little
_INTERVAL_CIRCUITS = 385, 15  # in all, or for each string; more save few shots

_Judge = Callable[[list[np.ndarray], float], Certified]  # from replies and a part of delta


def certify(
    experiment: Experiment, state: SparseState, plan: Plan, keep_frame: bool = False
) -> Learner[Attempt]:
    """Bound the error of `state` on fresh copies, in one round, and record the attempt.

    With `keep_frame`, a block is measured in the basis's own X, Y and Z: Pauli axes for a Pauli
    basis. The attempt's state is a better one if the plan `corrects`.
    """
    support, matrix, design = state.support, state.matrix, plan.design
    x_axes = np.ones(experiment.n)
    if isinstance(design, CheckDesign):
        local = settings_of(design.checks, len(design.basis_weights), experiment.n)
        settings = device_axes(state.basis.unitaries, local)
    else:
        x_axes = x_axes if keep_frame else _x_axes_for_real_amplitudes(state)
        settings = design_axes(with_x_axes(state, x_axes).basis.unitaries, design)

    def judged(replies: list[np.ndarray], delta: float) -> Certified:
        if isinstance(design, CheckDesign):
            return state, pass_fail_certificate(support, matrix, design.checks, replies, delta)
        data = BlockData(support, design, replies, experiment.readout)
        return by_block(state, x_axes, data, delta, plan.corrects)

    return _attempt(experiment, state, settings, plan.setting_shots, judged)


def measure_intervals(
    experiment: Experiment,
    state: SparseState,
    seen: np.ndarray,
    leakage: float,
    keep_frame: bool = False,
) -> Learner[Attempt]:
    """For a state that cannot reach epsilon: a certificate sized for its leakage and fidelity.

    `seen` are earlier shots in the same basis, and `leakage` is what to expect.
    """
    vectors, budget, readout = range_of(state.matrix), experiment.budget, experiment.readout
    (k, rank), width = vectors.shape, min(_WIDTH * experiment.options.epsilon, _WIDEST)
    is_wanted = k > MAX_BLOCK_STRINGS or (rank == 1 and k > 1 and leakage > _PLAINLY_NOISY)
    can_verify = len(seen) and readout.shots is None and vectors[:, -1].all()
    if is_wanted and can_verify and leakage < _NEARLY_ALL_LEAKED:
        return _verified(experiment, state, vectors[:, -1], seen, width, keep_frame)
    off_support = seen[outside(seen, state.support)]
    design = whole_design(experiment, state.support, rank, budget.circuits_left, off_support)
    limit, delta = min(budget.shots_left, HOPELESS_SHOTS), experiment.next_delta
    plan = plan_intervals(
        state.matrix, design, readout, leakage=leakage, width=width, delta=delta, limit=limit
    )
    if leakage > _NEARLY_ALL_LEAKED:
        plan = replace(plan, design=design[:1], group_shots=plan.group_shots[:1])
    return certify(experiment, state, plan, keep_frame)


def _verified(
    experiment: Experiment,
    state: SparseState,
    ket: np.ndarray,
    seen: np.ndarray,
    width: float,
    keep_frame: bool,
) -> Learner[Attempt]:
    """The intervals as `verification` measures them, with the leading eigenvector as the target."""
    budget, delta, order = experiment.budget, experiment.next_delta, np.argsort(-np.abs(ket))
    least, each = _INTERVAL_CIRCUITS
    plan = plan_fidelity(
        Target(state.basis, state.support[order], ket[order], state.wires),
        width / 2,
        delta,
        experiment.readout,
        experiment.private_rng(),
        max_circuits=min(budget.circuits_left, max(least, each * len(ket))),
        allows=lambda shots: sum(shots) <= HOPELESS_SHOTS and budget.allows(shots),
        pauli=keep_frame,
        seen=seen,
    )
    plan = FidelityPlan.from_arrays(*experiment.pin(*plan.as_arrays()))

    def judged(replies: list[np.ndarray], delta: float) -> Certified:
        return by_fidelity(state, plan, replies, experiment.readout, delta)

    return (yield from _attempt(experiment, state, plan.axes, plan.setting_shots, judged))


def _attempt(
    experiment: Experiment, state: SparseState, axes: np.ndarray, shots: np.ndarray, judged: _Judge
) -> Learner[Attempt]:
    calibrate, before = experiment.readout.is_recalibrated, experiment.budget.cost.shots
    experiment.propose(state)
    shots = shots / experiment.returned  # a plan counts rows, and postselection loses some
    replies = yield from experiment.measure(axes, shots, "certificate", calibrate)
    delta = experiment.ledger.spend()
    attempt = Attempt(*judged(replies, delta), axes, replies)
    experiment.record(attempt, delta)

    # The history also shows what a random part of this round would have given. For a fixed seed
    # that part is no fair sample, so a point holds only because it is never under the whole's.
    bound = attempt.certificate.error_bound
    spent, rng = experiment.budget.cost.shots - before, experiment.private_rng()
    for part in _HISTORY_PARTS if len(replies) <= _MOST_HISTORY_CIRCUITS else ():
        fewer = [rng.choice(r, int(len(r) * part), replace=False, shuffle=False) for r in replies]
        early = judged(fewer, delta)[1].error_bound
        experiment.history.append((before + int(spent * part), max(bound, early)))
    experiment.history.append((before + spent, bound))
    return attempt


def _x_axes_for_real_amplitudes(state: SparseState) -> np.ndarray:
    """Azimuths that take up a pure state's phases, as far as they can. Real parities vary less."""
    if range_of(state.matrix).shape[1] > 1:
        return np.ones(len(state.basis))
    heaviest = np.argmax(state.matrix.diagonal().real)
    offsets = state.support.astype(float) - state.support[heaviest]
    return np.exp(1j * np.linalg.lstsq(offsets, np.angle(state.matrix[:, heaviest]), rcond=1e-9)[0])
