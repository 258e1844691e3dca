"""The evidence behind a "no" of the sparsity test. A failure of Algorithm 1 is none.

Each search for evidence returns the reason for a "no", or an empty string.
"""

from dataclasses import replace

import numpy as np

from ...certificate.sparsity import sparse_distance
from ...certificate.sparsity.marginals import Marginal, marginal, tiled_paulis
from ...certificate.sparsity.sparse_distance import LARGEST_EPSILON, Hypothesis
from ...certificate.sparsity.sparse_overlap import fidelity_ceiling
from ...core.matrices import nearest_state
from ...core.states.state import SparseState, square_root_factor
from ...runtime.protocol.requests import Learner
from ...search.basis.fewest_entries import best_turns, fewest_entries, weight_beyond
from ...search.basis.fewest_strings import sparsest_form
from ...search.mle.model import sparse_state
from ..pauli_moments.trial import Trial, try_basis
from ..shared.certification import measure_intervals
from ..shared.experiment import Attempt, Experiment
from .reasons import hypothesis_of, proved, searched

_LARGEST_MARGINAL = 6  # qubits: 729 circuits, and each further one triples that
_LARGEST_SEARCHED_MARGINAL = 4  # a search's margin grows as (5/3)^(m/2)
_SUBSETS = 8  # of each size, in the first round; they share its shots, but divide its delta
_FIRST_ROUND_SHOTS = 60_000  # some 80 for each setting of the largest marginal
_MOST_ROUND_SHOTS = 2_000_000  # a fifth of the default budget: past that, "inconclusive"
_SEARCHES = 8  # at resolutions from 0.001 to 0.03, to meet different minima (empirical)
_LARGEST_SEARCHED_SPARSITY = 81  # past this, a sparse basis can be too narrow for a search to meet


def refute(experiment: Experiment, trial: Trial) -> Learner[str]:
    """Try each kind of evidence, the cheapest for this state first."""
    if not experiment.refutation_ledger.delta:  # earlier releases have spent it all
        return ""
    options, matrix = experiment.options, trial.estimate.matrix
    hypothesis, epsilon = hypothesis_of(options), min(options.epsilon, LARGEST_EPSILON)
    searches = [from_marginals(experiment, hypothesis)]
    if trial.ending in ("entries", "finished"):
        is_cheap = len(matrix) <= 16 and np.linalg.eigvalsh(matrix)[-1] * _coverage(trial) > 0.9
        searches.insert(0 if is_cheap else 1, from_larger_state(experiment, trial, hypothesis))
    with experiment.refuting(replace(options, sparsity=None, epsilon=epsilon)):
        for search in [from_leading_ket(experiment, trial, hypothesis), *searches]:
            reason = yield from search
            if reason or experiment.assumptions.reason:
                return reason
    return ""


def from_leading_ket(experiment: Experiment, trial: Trial, hypothesis: Hypothesis) -> Learner[str]:
    """Measure the fidelity with the estimate's leading ket, if that is too entangled for s."""
    estimate, rng = trial.estimate, experiment.private_rng()
    values, vectors = np.linalg.eigh(estimate.matrix)
    ket, leakage = vectors[:, -1], 1 - _coverage(trial)
    ceiling = _pinned(experiment, fidelity_ceiling(estimate.support, ket, hypothesis.sparsity, rng))
    if _pinned(experiment, values[-1] * (1 - leakage)) < ceiling + experiment.options.epsilon / 3:
        return ""
    state = sparse_state(estimate.basis.unitaries, estimate.support, np.outer(ket, ket.conj()))
    state = experiment.pin_state(state)
    attempt = yield from measure_intervals(experiment, state, state.support[:0], leakage)
    return _entanglement_reason(experiment, attempt, ceiling, hypothesis)


def from_attempt(
    experiment: Experiment, attempt: Attempt, hypothesis: Hypothesis, rng: np.random.Generator
) -> str:
    """What a certificate already proves, by the entanglement of its state's leading ket."""
    ket = np.linalg.eigh(attempt.state.matrix)[1][:, -1]
    ceiling = fidelity_ceiling(attempt.state.support, ket, hypothesis.sparsity, rng)
    return _entanglement_reason(experiment, attempt, _pinned(experiment, ceiling), hypothesis)


def _entanglement_reason(
    experiment: Experiment, attempt: Attempt, ceiling: float, hypothesis: Hypothesis
) -> str:
    state, fidelity, sparsity = attempt.state, attempt.certificate.fidelity.low, hypothesis.sparsity
    distance = _pinned(experiment, sparse_distance.by_entanglement(fidelity, ceiling))
    detail = (
        f"the state has fidelity at least {np.floor(1000 * fidelity) / 1000:.3f} with a ket on "
        f"{len(state.support)} strings, and no {sparsity}-sparse state has over "
        f"{np.ceil(1000 * ceiling) / 1000:.3f}"
    )
    return proved(hypothesis, "entanglement", distance, detail, _advice(state, sparsity))


def from_larger_state(experiment: Experiment, trial: Trial, hypothesis: Hypothesis) -> Learner[str]:
    """Certify the state with as many entries as it needs, and show that it has no sparser form."""
    for _ in range(2):
        trial = yield from try_basis(experiment, trial.unitaries, trial.strings)
        if (attempt := experiment.best) is None:
            return ""
        state, error, rng = attempt.state, attempt.certificate.error_bound, experiment.private_rng()
        if reason := from_attempt(experiment, attempt, hypothesis, rng):
            return reason
        gap = _pinned(experiment, _searched_gap(state, hypothesis.sparsity, rng))
        if sparse_distance.clears_error(gap, error):
            what = f"the state is certified to within {error:.2g} of one that"
            return searched(hypothesis, what, gap, _advice(state, hypothesis.sparsity))
        if not experiment.is_certified or gap < experiment.options.epsilon / 3:
            return ""
        experiment.options = replace(experiment.options, epsilon=gap / 1.5)
    return ""


def _searched_gap(state: SparseState, sparsity: int, rng: np.random.Generator) -> float:
    """A trace norm that parts `state` from `sparsity` entries in each basis that a search meets.

    It is zero where the search is not to be trusted.
    """
    if sparsity > _LARGEST_SEARCHED_SPARSITY:
        return 0.0
    form = state.basis.unitaries, state.support, square_root_factor(state.matrix, 1e-10)
    forms = [form, *(sparsest_form(*form, r, rng) for r in np.geomspace(1e-3, 0.03, _SEARCHES))]
    for _ in range(2):
        turned, is_thorough = fewest_entries(form, sparsity, rng)
        if form[2].shape[1] > 1 and not is_thorough:
            return 0.0
        forms.append(turned)
    residual = min(float(weight_beyond(f @ f.conj().T, sparsity)) for _, _, f in forms)
    return sparse_distance.by_residual(residual)


def from_marginals(experiment: Experiment, hypothesis: Hypothesis) -> Learner[str]:
    """Look for a few qubits whose reduced state is not sparse; look closer at the likeliest."""
    n, budget, sparsity = experiment.n, experiment.budget, hypothesis.sparsity
    largest = min(n, _LARGEST_MARGINAL, max(sparsity.bit_length() + 1, _LARGEST_SEARCHED_MARGINAL))
    sizes = [m for m in range(1, largest + 1) if 2**m > sparsity or _is_searchable(m, sparsity)]
    sizes = [size for size in sizes[-3:] if 3**size + 2 <= budget.circuits_left]
    if not sizes:
        return ""
    colours = experiment.rng.permutation(n) % sizes[-1]
    subsets = [qubits for size in sizes for qubits in _subsets(colours, size, experiment.rng)]
    shots, ledger = float(_FIRST_ROUND_SHOTS), experiment.refutation_ledger
    while ledger.rounds_left:
        paulis = tiled_paulis(colours)
        calibrations = [shots / 8] * 2 * experiment.readout.is_recalibrated
        each = np.array([shots / len(paulis)] * len(paulis) + calibrations)
        if not budget.allows(np.ceil(each).astype(int).tolist()):
            return ""
        replies = yield from experiment.measure(
            np.eye(3)[paulis], each, "reduced states", bool(calibrations)
        )
        parts = ledger.spend_round(len(subsets))
        estimates = [marginal(paulis, replies, qubits, experiment.readout) for qubits in subsets]
        for estimate in filter(None, estimates):
            experiment.assumptions.report(estimate.contradiction(parts["search"]))
        rng = experiment.private_rng()
        (table,) = experiment.pin(np.array([_gaps(m, sparsity, parts, rng) for m in estimates]))
        gaps, margins, expected_gaps = table.transpose(2, 0, 1)
        distances = sparse_distance.less_margins(gaps, margins)
        for kind in (0, 1):
            best = int(distances[:, kind].argmax())
            if hypothesis.is_refuted_by(distances[best, kind]):
                return _marginal_reason(kind, subsets[best], distances[best, kind], hypothesis)

        # Margins fall as the root of the shots. Of equals, the smaller subset needs fewer circuits.
        settings = np.array([3 ** len(qubits) for qubits in subsets])
        needed = 1.5 * shots * (margins / np.maximum(expected_gaps - hypothesis.zeta, 1e-9)) ** 2
        best = int(np.argmin(needed.min(1) * (1 + 1e-6 * settings)))
        shots, most = max(needed[best].min(), 2 * shots), min(_MOST_ROUND_SHOTS, budget.shots_left)
        if shots > most / (1.25 if calibrations else 1):
            return ""
        subsets, colours = [subsets[best]], np.zeros(n, int)
        colours[subsets[0]] = np.arange(len(subsets[0]))
    return ""


def _is_searchable(size: int, sparsity: int) -> bool:
    limit = min(4**size - 1, _LARGEST_SEARCHED_SPARSITY)
    return size <= _LARGEST_SEARCHED_MARGINAL and sparsity <= limit


def _subsets(colours: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """A few random sets of qubits, each of different colours."""
    palettes = (rng.permutation(colours.max() + 1)[:size] for _ in range(_SUBSETS))
    drawn = [[rng.choice(np.flatnonzero(colours == c)) for c in each] for each in palettes]
    return np.unique(np.sort(drawn), axis=0)


def _gaps(
    estimate: Marginal | None, sparsity: int, parts: dict[str, float], rng: np.random.Generator
) -> np.ndarray:
    """For the spectrum, and then the search: a distance, its margin, and a guess without noise."""
    table = np.array([[0.0, 2.0, 0.0]] * 2)
    if estimate is None:
        return table
    if 2**estimate.size > sparsity:
        gap, margin = sparse_distance.by_spectrum(estimate, sparsity, parts["spectrum"])
        table[0] = gap, margin, (gap + estimate.noise if gap > 0 else 0.0)
    if _is_searchable(estimate.size, sparsity):
        residual = best_turns(estimate.matrix, estimate.size, sparsity, rng)[1]
        expected_residual = np.sqrt(max(residual**2 - estimate.noise**2, 0))
        gap, margin = sparse_distance.by_search(estimate, residual, parts["search"])
        if gap > margin and not estimate.readout.is_perfect:
            # Negative weights are no evidence. The nearest state is no further from the truth.
            residual = best_turns(nearest_state(estimate.matrix), estimate.size, sparsity, rng)[1]
            gap = min(gap, sparse_distance.by_residual(residual))
        table[1] = gap, margin, sparse_distance.by_residual(expected_residual)
    return table


def _marginal_reason(kind: int, qubits: np.ndarray, distance: float, hypothesis: Hypothesis) -> str:
    where = f"the reduced state of the wires at positions {qubits.tolist()}"
    advice = "; raise sparsity, learn fewer wires, or check the preparation for noise."
    if kind == 0:
        detail = f"{where} has rank over {hypothesis.sparsity}"
        return proved(hypothesis, "a spectrum", distance, detail, advice)
    return searched(hypothesis, where, distance, advice)


def _coverage(trial: Trial) -> float:
    """About how much of the state its untruncated estimate holds."""
    return 1 - trial.strings.leakage(trial.strings.heaviest(len(trial.estimate.support)))


def _pinned(experiment: Experiment, value: float) -> float:
    return float(experiment.pin(np.array([value]))[0][0])


def _advice(state: SparseState, sparsity: int) -> str:
    entries, strings = state.sparsity, len(state.support)
    if strings <= sparsity:
        return f"; sparsity counts entries and not amplitudes, so try sparsity={entries}."
    return f"; the sparsest form found has {entries} entries."
