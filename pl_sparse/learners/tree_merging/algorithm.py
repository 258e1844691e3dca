"""Algorithm 2: what falls short gets more copies, the tree if its root leaks, else the entries."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...core.states.gauge import readable
from ...results.kinds import Result
from ...runtime.protocol.requests import Learner
from ...search.basis.change_of_basis import no_turns
from ...search.basis.finite_set import BasisSet, checked_bases
from ...search.planning.forecast import ExpectedError, expected_misfit
from ...search.support.basis_counts import basis_counts
from ...search.support.mitigation import leakage_of
from ..resume.takeover import begin
from ..shared.blocks import Block, measure_block
from ..shared.candidates import Candidate, candidate_from_block
from ..shared.certification import certify, measure_intervals
from ..shared.conclusion import conclude, noisy, not_sparse, out_of_budget
from ..shared.experiment import Experiment
from ..shared.journalled import journalled
from ..shared.options import Options, ReadoutOption, Seed, checked_options
from ..shared.planning import Planner
from .compression import Estimate, most_strings
from .merging import MergeShots, climb
from .tree import depth

_MOST_STEPS = 16  # a backstop: each step multiplies the shots, so the budget tends to end them
_GROWTH = 4  # of the shots from climb to climb, which halves the tilts
_CLIMB_SHOTS, _ROOT_SHOTS = 60, 40  # for each qubit and each string, times epsilon² (empirical)
# Ratios of two climbs' systematic errors. A ratio between these may be noise (empirical).
_PROGRESS, _SETBACK = 0.85, 1.1
_LARGE_ERROR, _DENSE_LEAKAGE = 0.4, 0.75  # too much to put down to a short climb (empirical)
_FIRST_MERGE_SHOTS = (4000, 400_000)  # the least and most, whatever epsilon and n (empirical)
_FEW_QUBITS = 16  # above the first level, a basis changes on about so many qubits at most


def tree_merging(
    n: int,
    bases: ArrayLike | Literal["pauli"] | None = None,
    *,
    sparsity: int | None = None,
    epsilon: float = 0.1,
    delta: float = 0.05,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    certify: bool = True,
    readout: ReadoutOption = None,
    seed: Seed = None,
) -> Learner[Result]:
    """Learn a state that is sparse in an unknown product basis, by the paper's Algorithm 2.

    Args:
        bases: What each qubit's basis may be: None for any, "pauli" for X, Y or Z, or an (m, 3)
            array of at most 256 unit Bloch axes. The output's basis is drawn from them. With
            "pauli" only Pauli axes are measured, so a Clifford device will do.
        sparsity: Required. The number of non-zero density-matrix entries: 4 for GHZ, n² for W.

    The other arguments are those of `adaptive`.

    Returns:
        A generator for `run`, which ends with a `Result`.

    Raises:
        SparseError: `sparsity` is missing, or an argument is unusable.
    """
    options = checked_options(
        n, epsilon, delta, max_shots, max_circuits, readout, seed, certify, sparsity
    )
    options.require_sparsity("tree_merging")
    return journalled(_learn(options, checked_bases(bases)))


def _learn(options: Options, bases: BasisSet | None) -> Learner[Result]:
    axes = None if bases is None else bases.axes.tolist()
    experiment = yield from begin(tree_merging, options, bases=axes)
    result = yield from _climb_and_certify(_Search(experiment, bases))
    return replace(result, state=readable(result.state)) if bases is None else result


def _climb_and_certify(search: "_Search") -> Learner[Result]:
    experiment, options, bases = search.experiment, search.experiment.options, search.bases
    yield from search.climb()  # Steps 1 to 3
    if not options.certify:
        found = search.root.candidate
        return conclude(experiment, found.state, found.sparsity_reason(experiment))

    budget, epsilon, keep_frame = experiment.budget, options.epsilon, bases is not None
    for _ in range(_MOST_STEPS):
        root, state = search.root, search.root.candidate.state
        if search.may_climb and root.systematic_error > 0.5 * epsilon:
            yield from search.climb()
            continue
        planner = Planner(experiment, state, root.expected_error(), keep_frame)
        if not planner.is_attainable and planner.has_circuits and root.systematic_error:
            if search.may_climb:
                yield from search.climb()
                continue
            yield from measure_intervals(experiment, state, root.seen, root.leakage, keep_frame)
            return conclude(experiment, state, _why_unattainable(search))

        plan = planner.plan()
        has_spare_circuits = budget.circuits_left > 3 * len(plan.setting_shots)
        if plan.growth > 1.8 and planner.has_circuits and has_spare_circuits:
            yield from search.refine(planner.search_shots(plan))
            continue
        attempt = yield from certify(experiment, state, planner.plan(grow=False), keep_frame)
        if experiment.is_certified or plan.bound > epsilon or not planner.has_circuits:
            break
        leaks = 2 * attempt.certificate.leakage.best**0.5 + root.clear_cut > 0.45 * epsilon
        if leaks and search.may_climb:
            yield from search.climb()
        else:
            yield from search.refine(min(2 * root.shots, budget.shots_left / 3))
    else:
        planner = Planner(
            experiment, search.root.candidate.state, search.root.expected_error(), keep_frame
        )
    # The planner prices only the root, which says little if the tree itself was starved.
    is_starved = search.root.leakage + search.root.leakage_error > epsilon**2 / 4
    reason = "" if is_starved and planner.has_circuits else planner.shortfall()
    return conclude(experiment, search.root.candidate.state, reason)


@dataclass(frozen=True, eq=False)
class _Root:
    """The root's basis and strings, with all that has been measured in that basis since."""

    estimate: Estimate
    block: Block
    shots: float
    seen: np.ndarray  # the shots that were taken in the basis itself
    candidate: Candidate
    leakage: float
    leakage_error: float
    misfit: float  # the error to expect inside the support, in trace norm

    @property
    def clear_leakage(self) -> float:
        return max(self.leakage - 2 * self.leakage_error, 0.0)

    @property
    def clear_cut(self) -> float:
        """What the truncation cost beyond noise, and beyond the strings that count as leakage."""
        return max(self.candidate.cut - 2 * self.candidate.dropped - 1.5 * self.misfit, 0.0)

    @property
    def systematic_error(self) -> float:
        """The part of the error that only a better basis or better strings can remove."""
        return 2 * self.clear_leakage**0.5 + self.clear_cut

    def expected_error(self) -> ExpectedError:
        unseen = 0.3 / max(len(self.seen), 1)
        floor = self.leakage if self.leakage > 2 * self.leakage_error else self.leakage / 2
        return ExpectedError(self.shots, unseen, self.misfit, floor, self.clear_cut)


class _Search:
    """The best root so far, and the climbs that led to it."""

    def __init__(self, experiment: Experiment, bases: BasisSet | None) -> None:
        self.experiment, self.bases = experiment, bases
        self.scale = 1.0
        self.climbs = 0
        self.has_stalled = False  # whether more copies have stopped helping
        self._last_cost = (0, 0)
        self.root: _Root

    @property
    def may_climb(self) -> bool:
        budget, (shots, circuits) = self.experiment.budget, self._last_cost
        has_room = budget.shots_left > 3 * shots and budget.circuits_left > 1.5 * circuits
        return has_room and not self.has_stalled

    def climb(self) -> Learner[None]:
        """Run the tree, from the best basis so far, and keep its root if that is better."""
        experiment, before = self.experiment, self.experiment.budget.cost
        start = no_turns(experiment.n)
        if self.climbs:
            start = self.root.estimate.unitaries
        elif self.bases is not None:
            start = start @ self.bases.unitaries[0]
        estimate = yield from climb(experiment, start, self.bases, self._merge_shots())
        spent = experiment.budget.cost.shots - before.shots
        shots = float(experiment.budget.shots_left)
        if experiment.options.certify:
            wanted = _ROOT_SHOTS * (len(estimate.support) + 3) / experiment.options.epsilon**2
            shots = min(wanted, 2 * spent, shots / 4)
        root = yield from _measure_root(experiment, estimate, shots)
        self._last_cost = spent, experiment.budget.cost.circuits - before.circuits
        if self.climbs:
            # A large error that stays is the state's own. A small one may have been bad luck.
            error = root.systematic_error
            is_settled = self.climbs > 1 or error > _LARGE_ERROR
            self.has_stalled = is_settled and error > _PROGRESS * self.root.systematic_error
        if not self.climbs or root.systematic_error <= _SETBACK * self.root.systematic_error:
            self.root = root
        self.has_stalled |= root.clear_leakage > _DENSE_LEAKAGE
        self.climbs += 1
        self.scale *= _GROWTH

    def refine(self, shots: float) -> Learner[None]:
        """More copies for the root's entries alone."""
        self.root = yield from _measure_root(self.experiment, self.root.estimate, shots, self.root)

    def _merge_shots(self) -> MergeShots:
        options, left = self.experiment.options, self.experiment.budget.shots_left
        if not options.certify:
            return MergeShots(left, left, left * (0.7 if self.bases is None else 0.4))
        # Each tilted qubit leaks in inverse proportion to the shots. A finite set has no tilts.
        qubits = np.array([options.n, min(options.n, _FEW_QUBITS)]) * (self.bases is None)
        wanted = _CLIMB_SHOTS * (qubits + 3) / options.epsilon**2
        first, later = np.clip(wanted, *_FIRST_MERGE_SHOTS) * self.scale
        return MergeShots(first, later, left * 0.6)


def _measure_root(
    experiment: Experiment, estimate: Estimate, shots: float, earlier: _Root | None = None
) -> Learner[_Root]:
    """The rest of Step 3: refine the entries in the root's basis, cut to s of them, and repair."""
    unitaries, support = estimate.unitaries, estimate.support
    populations = estimate.matrix.diagonal().real.clip(0) + estimate.lightest
    latest = yield from measure_block(experiment, unitaries, support, populations, shots, "root")
    seen = latest.data.diagonal_rows
    block = Block(estimate.matrix, estimate.variances, latest.data)
    if earlier is not None:
        block, seen, shots = earlier.block, np.vstack([earlier.seen, seen]), shots + earlier.shots
    # If the budget cut this round short, the tree's own estimate has to do.
    if latest.data.is_complete and (len(latest.data.design) > 1 or len(support) == 1):
        block = latest.pooled(earlier.block if earlier else None)
    found = candidate_from_block(experiment, estimate.unitaries, estimate.support, block)
    misfit = expected_misfit(found.untruncated, block.variances)[0] ** 0.5
    leakage = leakage_of(seen, found.state.support, experiment.readout)
    return _Root(estimate, block, max(shots, 1), seen, found, *leakage, misfit)


def _why_unattainable(search: _Search) -> str:
    experiment, root = search.experiment, search.root
    sparsity = experiment.options.sparsity or 1
    sparsity_reason = root.candidate.sparsity_reason(experiment)
    heavy = basis_counts(root.seen)
    off_strings = 1 - (1 - root.leakage) / (1 - root.candidate.dropped)
    has_all_strings = len(heavy.strings) <= len(root.estimate.support) or off_strings < 0.05
    if sparsity_reason and has_all_strings and off_strings < root.candidate.cut / 2:
        return sparsity_reason
    if not search.has_stalled or experiment.budget.tightest_limit:
        is_short_of_circuits = experiment.budget.circuits_left < 30 * depth(experiment.n)
        return out_of_budget(experiment, limit="max_circuits" if is_short_of_circuits else None)
    where = "any product basis found" if search.bases is None else "any product of `bases` found"
    if root.leakage > 0.5 and (heavy.coverage < 0.8 or len(heavy.strings) > MAX_BLOCK_STRINGS):
        return not_sparse(where)
    if len(heavy.strings) > most_strings(sparsity):
        return (
            f"The data show {len(heavy.strings)} strings or more in {where}, too many for "
            f"sparsity={sparsity}; raise sparsity, which counts entries and not amplitudes."
        )
    return noisy(experiment)
