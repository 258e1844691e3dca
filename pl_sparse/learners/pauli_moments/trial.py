"""Steps 2 and 3 of Algorithm 1 for one candidate basis, repeated until the certificate passes."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, device_axes
from ...certificate.estimators.entries import outside
from ...certificate.state.block import range_of
from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState, square_root_factor
from ...runtime.protocol.requests import Learner
from ...search.mle.model import sparse_state
from ...search.output.thresholding import best_form, simplest_state
from ...search.planning.forecast import ExpectedError, expected_misfit
from ...search.support.mitigation import MOST_OVERHEAD, MOST_TEST_OVERHEAD
from ..shared.blocks import Block, measure_block
from ..shared.candidates import Candidate, candidate
from ..shared.certification import certify
from ..shared.conclusion import out_of_budget
from ..shared.experiment import Experiment
from ..shared.planning import Planner
from . import tilts
from .bitstrings import BitstringTest, bitstring_test, read_strings, rough_circuits

DENSE_LEAKAGE = 0.7  # what leaks more is a dense state, not a noisy sparse one (empirical)
UNCONVINCING_LEAKAGE = 0.25  # so much is enough to give up on many strings (empirical)
_PASSES = 14  # a backstop: shots double on most passes, so the budget tends to end them first
_MOST_ENLARGEMENTS = 3  # of S; each after the first triples the shots
_SMALL_BLOCK = 16  # strings that are cheap to measure again, or to return (empirical)
_ENTRY_SHOTS = 80  # for each string, times epsilon², on the first pass (empirical)
_LEAKED_SHOTS = 12  # a bitstring test expects so many at the target leakage: a 30% error
_MOST_DIFFICULT_QUBITS = 6  # single flips on more qubits than this are taken for noise
_DETOUR_CIRCUITS = 800  # for a block that is known to hold more strings than `sparsity`
_UNPOLISHED_LEAKAGE = 0.05  # what the tilts of a candidate from Step 1 may well leak

Ending = Literal["finished", "dense", "noisy", "entries"]


@dataclass(frozen=True)
class Trial:
    """How one candidate basis fared."""

    ending: Ending  # "finished" is certified, or out of budget; the others fail Step 2 or 3
    state: SparseState  # within `sparsity`
    estimate: SparseState  # before it was cut to `sparsity`
    strings: BitstringTest  # the last bitstring test
    unitaries: np.ndarray  # the basis of that test
    leakage: float  # outside the support of `state`
    cut: float  # the trace norm of what `sparsity` cut off
    reason: str = ""

    @property
    def shortfall(self) -> float:
        """A guess at the error of `state`, by which to compare trials."""
        return 2 * self.leakage**0.5 + self.cut

    @property
    def seen(self) -> np.ndarray:
        """The shots of the last bitstring test, if it was in this basis."""
        cosines = (ProductBasis(self.unitaries).axes * self.state.basis.axes).sum(1)
        return self.strings.rows[: None if np.abs(cosines).min() > 0.99 else 0] ^ (cosines < 0)


def try_basis(
    experiment: Experiment, unitaries: np.ndarray, strings: BitstringTest
) -> Learner[Trial]:
    """Polish a candidate, test it, and certify it if it passes. `strings` are shots in it."""
    return _Reconstruction(experiment, unitaries, strings).run()


def diagonal_trial(experiment: Experiment, unitaries: np.ndarray, strings: BitstringTest) -> Trial:
    """For a basis that fails the bitstring test: its heaviest strings, with no coherence."""
    chosen = strings.heaviest(min(experiment.options.sparsity or _SMALL_BLOCK, _SMALL_BLOCK))
    weights = np.diag(strings.weights[chosen].clip(1e-9) + 0j)
    state = sparse_state(unitaries, strings.strings[chosen], weights)
    return Trial("dense", state, state, strings, unitaries, strings.leakage(chosen), 1.0)


class _Reconstruction:
    """A basis, its support and its block, as each pass leaves them."""

    found: Candidate

    def __init__(
        self, experiment: Experiment, unitaries: np.ndarray, strings: BitstringTest
    ) -> None:
        self.experiment, self.options = experiment, experiment.options
        self.unitaries = self.tested = unitaries
        self.strings, self.support = strings, strings.strings[:0]
        self.matrix = self.variances = np.zeros((0, 0))
        self.block: Block | None = None  # stands for as long as the basis stays
        self.xi = self.options.epsilon**2 / 16  # the leakage that the bitstring test tolerates
        if not self.options.certify:
            self.xi = min(self.xi, 30 * experiment.n / self.options.max_shots)
        self.leakage, self.tilt_leakage = 1.0, _UNPOLISHED_LEAKAGE  # measured, and expected
        self.shots = self.polish_shots = 0.0
        self.enlargements = 0
        self.stalls = 0  # passes in a row on which tilts could not explain the leakage

    def run(self) -> Learner[Trial]:
        experiment, options, budget = self.experiment, self.options, self.experiment.budget
        is_last, sparsity_reason = False, ""
        for passes in range(_PASSES):
            chosen = self._choose_strings()  # Step 2
            most_leakage = DENSE_LEAKAGE if chosen.sum() <= _SMALL_BLOCK else UNCONVINCING_LEAKAGE
            if self.stalls and self.leakage > most_leakage:
                return diagonal_trial(experiment, self.unitaries, self.strings)
            yield from self._entry_test(chosen, is_last)  # Step 3
            sparsity_reason = self.found.sparsity_reason(experiment)
            if is_last or not budget.shots_left:
                break
            planner = self._planner()
            if failure := self._failure(passes, planner):
                return self._ended(
                    failure, replace(self.found, tolerance=0).sparsity_reason(experiment)
                )

            plan = planner.plan()
            is_settled = len(self.support) == chosen.sum() and (passes > 0 or not self._has_moved)
            is_settled = is_settled and (not sparsity_reason or passes > 1)
            is_sharp = self.leakage < 1.5 * self._target or self.stalls > 1 or passes > 4
            is_ready = is_settled and is_sharp and plan.growth < 2
            if not options.certify:
                is_last = passes > 2 or (passes > 0 and is_settled)
                is_last = is_last or not self._can_repeat(passes, planner)
            elif is_ready or not self._can_repeat(passes, planner):
                yield from certify(experiment, self.found.state, planner.plan(grow=False))
                is_hopeless = plan.bound > options.epsilon or not self._can_repeat(passes, planner)
                if experiment.is_certified or is_hopeless:
                    return self._ended("finished", sparsity_reason or planner.shortfall())
                self.shots, self.xi = 2 * self.shots, self.xi / 2
            elif sparsity_reason or not planner.is_attainable:
                self.shots *= 2
            elif is_settled and not self.stalls:
                self.shots *= min(1.2 * plan.growth, 30 if is_sharp else 5)
            yield from self._next_bitstring_test(is_last)
        return self._ended(
            "finished", sparsity_reason or out_of_budget(experiment) * options.certify
        )

    def _choose_strings(self) -> np.ndarray:
        """Step 2: the set S, as a mask over the strings seen."""
        strings, sparsity = self.strings, self.options.sparsity or MAX_BLOCK_STRINGS
        explained = 3 * self.tilt_leakage + self.xi + 3 * strings.mitigation_error
        chosen = strings.trimmed(strings.is_heavy | strings.among(self.support), self.xi / 8)
        if strings.leakage(chosen) > explained and self.enlargements < _MOST_ENLARGEMENTS:
            # Both values of a difficult qubit stay in, and the block then reveals its axis.
            larger = strings.enlarged(chosen, self.xi / 4 + strings.mitigation_error)
            is_scatter = strings.flipped_qubits(chosen, larger) > _MOST_DIFFICULT_QUBITS
            is_scatter = is_scatter and larger.sum() ** 2 > (self.options.sparsity or 0)
            is_enough = strings.leakage(larger) <= explained
            if is_enough and not is_scatter and self._is_affordable(larger):
                self.shots *= 3 if self.enlargements else 1
                chosen, self.enlargements = larger, self.enlargements + 1
        if not self._is_affordable(chosen):
            chosen = strings.heaviest(min(sparsity, MAX_BLOCK_STRINGS), chosen)
        self.stalls = self.stalls + 1 if strings.leakage(chosen) > explained else 0
        self.leakage = max(strings.leakage(chosen) - 2 * strings.mitigation_error, 0.0)
        if strings.mitigation_error:
            # Readout errors hide a small leakage, so the forecast stands in.
            self.leakage = max(self.leakage, min(self.tilt_leakage, 4 * strings.mitigation_error))
        return chosen

    def _is_affordable(self, chosen: np.ndarray) -> bool:
        count, sparsity = int(chosen.sum()), self.options.sparsity
        if count > MAX_BLOCK_STRINGS:
            return False
        is_plausible = count**2 <= (sparsity or 0) or not (chosen & ~self.strings.is_heavy).any()
        if is_plausible and count <= (sparsity or MAX_BLOCK_STRINGS):
            return True
        limit = min(_DETOUR_CIRCUITS, self.experiment.budget.circuits_left // 3)
        return rough_circuits(self.strings.strings[chosen]) <= limit

    def _entry_test(self, chosen: np.ndarray, is_last: bool) -> Learner[None]:
        """Step 3: estimate the block on S, threshold and repair it, and look for a better basis."""
        experiment, options, left = self.experiment, self.options, self.experiment.budget.shots_left
        order = np.flatnonzero(chosen)[np.lexsort(self.strings.strings[chosen].T)]
        support, populations = self.strings.strings[order], self.strings.weights[order].clip(1e-4)
        overhead = min(experiment.readout.overhead, MOST_TEST_OVERHEAD)
        least = _ENTRY_SHOTS * (len(support) + 1) / options.epsilon**2 * overhead
        self.shots = left if is_last else min(max(self.shots, least), left / 3)
        block = yield from measure_block(
            experiment, self.unitaries, support, populations, self.shots, "entry test"
        )
        self.block = block = block.pooled(self.block)
        weight = max(block.estimate.trace().real, 0.05)
        self.variances = block.variances / weight**2
        matrix = simplest_state(block.estimate / weight, self.variances)
        form = self.unitaries, support, square_root_factor(matrix, 1e-10)
        if len(block.data.design) > 1 and block.data.is_complete:
            variance, rng = self.variances.mean(), experiment.private_rng()
            form = best_form(form, variance, options.sparsity, options.epsilon, self.xi, rng)
        self.tested = self.unitaries
        self.unitaries, self.support, factor = experiment.pin(*form)
        self.matrix = factor @ factor.conj().T
        if self._has_moved or not np.array_equal(self.support, support):
            self.variances = np.full(self.matrix.shape, self.variances.mean())
        self.found = candidate(
            experiment, self.unitaries, self.support, self.matrix, self.variances
        )

    def _planner(self) -> Planner:
        found = self.found
        # Once a certificate has failed, a small cut is no longer put down to chance.
        has_failed = bool(self.experiment.attempts)
        is_lost = has_failed or found.significant_cut > 0 or _is_mere_noise(found)
        floor = found.dropped * is_lost + self.leakage * (self.stalls > 1)
        leakage = self.leakage * (self.stalls <= 1) + 0.5 / max(len(self.strings.rows), 1)
        misfit = expected_misfit(found.untruncated, self.variances)[0] ** 0.5
        cut = found.significant_cut or max(found.cut - 2 * misfit, 0) * has_failed
        expected = ExpectedError(self.shots + self.polish_shots, leakage, misfit, floor, cut)
        return Planner(self.experiment, found.state, expected)

    def _failure(self, passes: int, planner: Planner) -> Ending | None:
        """Which test the basis has failed for good, if any."""
        found = self.found
        if planner.is_attainable:
            return None
        if self.stalls:
            is_final = self.stalls > 1
        elif _is_mere_noise(found):
            is_final = passes > (0 if found.dropped > self.options.epsilon**2 / 2 else 3)
        else:
            # A large block that is far from sparse is not worth measuring a second time.
            is_plain = len(self.support) > _SMALL_BLOCK and found.cut > 2.5 * found.tolerance
            is_final = is_plain or (passes > 0 and found.significant_cut > 0) or passes > 3
        if not is_final:
            return None
        is_cut = found.significant_cut > 0 or (found.cut > 0 and not self.stalls)
        return "entries" if is_cut and not _is_mere_noise(found) else "noisy"

    def _can_repeat(self, passes: int, planner: Planner) -> bool:
        """Whether the budget holds one more pass, and a certificate after it."""
        budget, circuits = self.experiment.budget, len(planner.ideal.setting_shots)
        has_room = budget.shots_left > 2 * self.shots and budget.circuits_left > 2 * circuits + 4
        return has_room and passes < _PASSES - 1

    def _next_bitstring_test(self, is_last: bool) -> Learner[None]:
        experiment = self.experiment
        if _is_mere_noise(self.found):
            # Light strings may come from a tilt, which polishing sees only off the support.
            kept = ~outside(self.support, self.found.state.support)
            self.support, self.matrix = self.support[kept], self.matrix[np.ix_(kept, kept)]
            self.leakage += self.found.dropped
        if is_last or self._has_moved or self.leakage > 0.6 * self._target:
            yield from self._polish(0.0 if is_last else self._target / 2)
        elif self.block is not None:
            self.tilt_leakage = self.leakage
            rows = np.vstack([self.strings.rows, self.block.data.diagonal_rows])
            self.strings = read_strings(rows, experiment.readout)
            return
        axes = ProductBasis(self.unitaries).axes[None]
        (fresh,) = yield from bitstring_test(experiment, axes, _LEAKED_SHOTS / self._target)
        if len(fresh.rows):
            self.strings, self.block = fresh, None
        else:
            self.unitaries = self.tested

    def _polish(self, target: float) -> Learner[None]:
        """Step 1(c) once more, with the contraction done by the device, down to this leakage."""
        experiment, budget = self.experiment, self.experiment.budget
        groups = tilts.tilt_groups(self.support)
        if 2 * len(groups) > budget.circuits_left // 2:
            return
        shares, price = tilts.tilt_shares(groups)
        price *= min(experiment.readout.overhead, MOST_OVERHEAD)
        self.polish_shots = max(min(price / max(target, 1e-15), 0.45 * budget.shots_left), 1)
        settings = device_axes(self.unitaries, tilts.tilt_settings(groups))
        shots = self.polish_shots * shares
        replies = yield from experiment.measure(settings, shots, "contracted moments")
        turns = tilts.fitted_turns(self.support, self.matrix, groups, replies, experiment.readout)
        (self.unitaries,) = experiment.pin(self.unitaries @ turns)
        # The fit is linear, so a part of what it corrected remains.
        corrected = np.sum(np.abs(turns[:, 1, 0]) ** 2)
        self.tilt_leakage = price / self.polish_shots + min(corrected**2 + corrected / 30, 0.05)

    @property
    def _has_moved(self) -> bool:
        return not np.array_equal(self.unitaries, self.tested)

    @property
    def _target(self) -> float:
        """The leakage to polish down to. It costs a pure state less of its error bound."""
        return self.xi if len(self.matrix) and range_of(self.matrix).shape[1] == 1 else self.xi / 4

    def _ended(self, ending: Ending, reason: str) -> Trial:
        state, cut = self.found.state, self.found.cut
        leakage = min(self.leakage + self.found.dropped, 1.0)
        estimate = sparse_state(self.unitaries, self.support, self.matrix)
        return Trial(ending, state, estimate, self.strings, self.tested, leakage, cut, reason)


def _is_mere_noise(found: Candidate) -> bool:
    """Whether what was cut is an incoherent scatter of strings, each far lighter than the first."""
    populations = np.sort(found.untruncated.diagonal().real)[::-1]
    kept = len(found.state.support)
    is_light = len(populations) > kept + 1 and populations[kept] < 0.2 * populations[0]
    is_mixed = np.linalg.eigvalsh(found.untruncated)[-1] < 1 - found.dropped / 2
    return bool(is_light and is_mixed and found.cut < 4 * found.dropped + found.tolerance)
