"""Algorithm 1: learn a sparse state from its low-order Pauli moments."""

from dataclasses import replace

import numpy as np

from ...core.states.basis import axis_unitaries
from ...core.states.gauge import readable
from ...results.kinds import Result
from ...runtime.protocol.requests import Learner
from ...search.basis.moments import PauliData, balanced_paulis
from ...search.support.mitigation import MOST_OVERHEAD
from ..resume.takeover import begin
from ..shared.certification import measure_intervals
from ..shared.conclusion import conclude, noisy, not_sparse, out_of_budget
from ..shared.experiment import Experiment
from ..shared.journalled import journalled
from ..shared.options import Options, ReadoutOption, Seed, checked_options
from .assignments import candidate_bases, doubtful_qubits, highest_order, moment_tensors
from .bitstrings import BitstringTest, bitstring_test
from .trial import DENSE_LEAKAGE, UNCONVINCING_LEAKAGE, Trial, diagonal_trial, try_basis

# The order of the moments, the settings that cover it, and the shots relative to the first level.
_LEVELS = ((2, 36, 1), (4, 162, 10), (8, 486, 40))  # empirical; order l takes some 3^l settings
_MOST_CANDIDATES = 8  # each costs a circuit, and only the best goes on
_MOMENT_SHOTS, _MOMENT_SHOTS_PER_QUBIT = 4000, 60  # the least, on the first level (empirical)
_RANKING_SHOTS = 1500  # for each candidate: enough for a few dozen strings to repeat
_SPARSER = 0.8  # a spread must fall to this to be a new basis, not the last one again (empirical)
_NOISE_LEAKAGE = 0.3  # a noisy ending that leaks less is in the right basis (empirical)
_FEW_STRINGS = 12  # so few that the entry test finds any sparser basis more cheaply than moments


def pauli_moments(
    n: int,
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
    """Learn a state that is sparse in an unknown product basis, by the paper's Algorithm 1.

    Args:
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
    options.require_sparsity("pauli_moments")
    return journalled(_learn(options))


def _learn(options: Options) -> Learner[Result]:
    experiment = yield from begin(pauli_moments, options)
    trial = yield from algorithm_one(experiment)
    return (yield from result_of(experiment, trial))


def algorithm_one(experiment: Experiment) -> Learner[Trial]:
    """Run the three steps at rising orders until a candidate passes. Returns the best trial."""
    n, budget, sparsity = experiment.n, experiment.budget, experiment.options.sparsity or 1
    # Pairs cost nothing more, and show a state that has more entries than was promised.
    data, limit = PauliData(n), max(highest_order(n, sparsity), min(n, 2))
    best: Trial | None = None
    tried_spread, earlier = np.inf, np.zeros((0, n, 3))
    for level, (order, settings, growth) in enumerate(_LEVELS):
        yield from _measure_moments(experiment, data, settings, growth)  # Step 1(a)
        rng = experiment.private_rng()
        moments = moment_tensors(data, min(order, limit), rng)
        axes, doubtful = experiment.pin(  # Steps 1(b) and 1(c)
            candidate_bases(n, moments, sparsity, _MOST_CANDIDATES, rng),
            doubtful_qubits(n, moments),
        )
        axes = np.concatenate([axes, earlier])[: max(budget.circuits_left // 4, 1)]
        tests = yield from bitstring_test(experiment, axes, _RANKING_SHOTS * (1 + level))  # Step 2
        winner = int(np.argmin([test.spread if len(test.rows) else np.inf for test in tests]))
        strings, unitaries = tests[winner], axis_unitaries(axes[winner])
        earlier = axes[winner, None]

        has_room = budget.shots_left > 12 * budget.cost.shots / (1 + level) ** 2
        has_room = has_room and budget.circuits_left > 100
        can_raise = has_room and level + 1 < len(_LEVELS) and (level == 0 or order < limit)
        if can_raise and len(doubtful) and _is_unconvincing(strings, sparsity, level):
            continue
        if strings.spread < _SPARSER * tried_spread:
            tried_spread = strings.spread
            trial = yield from try_basis(experiment, unitaries, strings)  # Step 3
            if trial.ending == "finished":
                return trial
            best = trial if best is None or trial.shortfall < best.shortfall else best
        if not can_raise or (best is not None and _is_final(best, len(doubtful))):
            break
    return best or diagonal_trial(experiment, unitaries, strings)


def _measure_moments(
    experiment: Experiment, data: PauliData, settings: int, growth: int
) -> Learner[None]:
    """Step 1(a). Each setting serves every tensor at once; on few qubits all 3^n are taken."""
    n, budget = experiment.n, experiment.budget
    room = max(min(budget.circuits_left // 3, budget.shots_left // 4), 1)
    if n <= 6 and 3**n <= min(room, 2.25 * settings):
        paulis = np.indices((3,) * n).reshape(n, -1).T
    else:
        paulis = balanced_paulis(n, min(settings, room), experiment.rng)
    shots = max(_MOMENT_SHOTS * growth, _MOMENT_SHOTS_PER_QUBIT * n * growth**0.5)
    shots *= min(experiment.readout.overhead, MOST_OVERHEAD)
    each = min(shots, budget.shots_left / 4) / len(paulis)
    data.add(paulis, (yield from experiment.measure(np.eye(3)[paulis], each, "moments")))


def _is_unconvincing(strings: BitstringTest, sparsity: int, level: int) -> bool:
    """Whether higher moments are a better buy than the entry test on these strings."""
    if strings.leakage(strings.heaviest(sparsity)) > UNCONVINCING_LEAKAGE:
        return True
    n = strings.rows.shape[1]
    if level == 0:
        few = strings.heaviest(n + 1, strings.is_heavy)
        return strings.spread > _FEW_STRINGS and strings.leakage(few) > 0.15
    return strings.spread > min(max(2 * sparsity**0.5, 48), 0.9 * 2.0 ** min(n, 30))


def _is_final(trial: Trial, doubtful_qubits: int) -> bool:
    """Whether a failed trial leaves no hope that higher moments would show a better basis."""
    if trial.ending == "noisy" and trial.leakage < _NOISE_LEAKAGE:
        return True
    return trial.ending != "dense" and not doubtful_qubits


def result_of(experiment: Experiment, trial: Trial) -> Learner[Result]:
    """The result of a trial. One that failed a test still gets its bounds measured."""
    reason = trial.reason
    if trial.ending != "finished":
        is_starved = experiment.budget.tightest_limit or len(trial.strings.rows) < 1000
        if experiment.options.certify:
            yield from measure_intervals(experiment, trial.state, trial.seen, trial.leakage)
        if trial.ending == "noisy" and trial.leakage < DENSE_LEAKAGE and experiment.attempts:
            reason = noisy(experiment)
        elif trial.ending != "entries":
            reason = out_of_budget(experiment) if is_starved else not_sparse()
    result = conclude(experiment, trial.state, reason)
    return replace(result, state=readable(result.state))
