"""Section 4.1 of the paper: chosen entries of any state, in a known basis."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ..certificate.estimators.design import circuits_in, design_axes, frames
from ..certificate.estimators.entries import BlockData
from ..certificate.estimators.frame import is_same_setting
from ..certificate.state.selected_entries import (
    EntryCertificate,
    entry_certificate,
    possible_entries,
    stored_entries,
)
from ..certificate.voiding import TRIVIAL_BOUND, voided
from ..core.bits import group_rows, parse_bitstring
from ..core.checks import quote
from ..core.errors import InvalidType, InvalidValue
from ..core.states.basis import ProductBasis, as_basis
from ..results.kinds import EntriesResult
from ..runtime.protocol.requests import Learner
from ..search.planning.entry_design import entry_design, entry_shots
from ..search.planning.forecast import Plan
from .resume.stored_run import NO_DELTA_LEFT, StoredRun
from .resume.takeover import opened
from .shared.conclusion import out_of_budget
from .shared.experiment import Experiment
from .shared.journalled import journalled
from .shared.options import Options, ReadoutOption, Seed, checked_options

MAX_ENTRIES = 65_536  # a whole submatrix on 256 strings
MAX_DISTINCT_STRINGS = 1024  # the estimate is a dense matrix on them
_PASSES, _TIGHTENING = 4, 0.75  # after a miss the target tightens, for 1.8 times the shots
_PILOT_SHOTS = 200  # over epsilon: ample to see any string whose weight is near epsilon

_Entries = tuple[tuple[str, str], ...]


def selected_entries(
    n: int,
    entries: Iterable[tuple[str, str]],
    basis: ProductBasis | str | None = None,
    *,
    epsilon: float = 0.1,
    delta: float = 0.05,
    max_shots: int | None = None,
    max_circuits: int | None = None,
    certify: bool = True,
    readout: ReadoutOption = None,
    seed: Seed = None,
) -> Learner[EntriesResult]:
    """Estimate chosen density-matrix entries of any state, as in the paper's Section 4.1.

    This is the learner behind `estimate_entries`.

    Args:
        entries: Pairs (x, y) of bitstrings, each of which names ⟨x|ρ|y⟩. For a submatrix, pass
            `itertools.product(strings, repeat=2)`: the values are then Hermitian, and on t strings
            the Frobenius error is at most t times `error_bound`.
        basis: The basis of the strings, as in `known_basis`.
        epsilon: The goal for the absolute error of every entry at once.

    The other arguments are those of `adaptive`.

    Returns:
        A generator for `run`, which ends with an `EntriesResult`.

    Raises:
        SparseError: An argument is unusable.
    """
    options = checked_options(n, epsilon, delta, max_shots, max_circuits, readout, seed, certify)
    listed = _checked_entries(entries)
    strings, places = group_rows(
        np.array([parse_bitstring(text, options.n) for pair in listed for text in pair])
    )
    if len(strings) > MAX_DISTINCT_STRINGS:
        raise InvalidValue(
            f"entries may name at most {MAX_DISTINCT_STRINGS:,} distinct bitstrings, but got "
            f"{len(strings):,}. Split them over several calls."
        )
    basis = as_basis(basis, options.n)
    return journalled(_estimate(options, basis, listed, strings, places.reshape(-1, 2)))


def _checked_entries(entries: Iterable[tuple[str, str]]) -> _Entries:
    example = "pairs of bitstrings, such as [('00', '11')]"
    if not isinstance(entries, Iterable) or isinstance(entries, str):
        raise InvalidType(f"entries must be {example}, but got {quote(entries)}.")
    listed = list(islice(entries, MAX_ENTRIES + 1))
    if not 0 < len(listed) <= MAX_ENTRIES:
        found = "none" if not listed else "more"
        raise InvalidValue(f"entries must hold 1 to {MAX_ENTRIES:,} {example}, but got {found}.")
    for pair in listed:
        is_sequence = isinstance(pair, tuple | list) or getattr(pair, "ndim", 0) == 1
        if not is_sequence or len(pair) != 2:
            raise InvalidValue(f"entries must be {example}, but one is {quote(pair)}.")
    return tuple((x, y) for x, y in listed)


class _Best:
    """The estimate with the smallest bound so far."""

    def __init__(self, experiment: Experiment, strings: int) -> None:
        self._experiment = experiment
        self.bound, self.estimate = np.inf, np.zeros((strings, strings), complex)

    def offer(self, data: BlockData, found: EntryCertificate) -> None:
        self._experiment.assumptions.report(found.contradiction)
        if found.error_bound < self.bound:
            self.bound, self.estimate = found.error_bound, possible_entries(data.estimate())


def _stored_attempts(
    stored_run: StoredRun, basis: ProductBasis, strings: np.ndarray, pairs: np.ndarray
) -> Iterator[tuple[BlockData, EntryCertificate]]:
    for each, delta in stored_run.entry_attempts:
        measured = each.axes, each.replies, each.readout
        found = stored_entries(basis.unitaries, strings, pairs, measured, delta)
        if found is None:
            raise InvalidValue(
                "The journal belongs to a run whose basis has other phases, and the entries "
                "depend on those. Repeat the original call, or choose a new path."
            )
        yield found if stored_run.experiment.options.certify else (found[0], EntryCertificate())


def _estimate(
    options: Options,
    basis: ProductBasis,
    entries: _Entries,
    strings: np.ndarray,
    places: np.ndarray,
) -> Learner[EntriesResult]:
    entries = tuple((str(x), str(y)) for x, y in entries)
    own = {
        "basis": basis.axes.tolist(),
        "entries": list(map(list, entries)),
        "x_axes": frames(basis.unitaries)[:, 0].tolist(),  # the entries depend on the phases too
    }
    experiment = Experiment(selected_entries, options, own)
    stored_run = yield from opened(experiment)
    budget, epsilon = experiment.budget, options.epsilon
    pairs = np.unique(np.sort(places[places[:, 0] != places[:, 1]]), axis=0)
    shots = min(_PILOT_SHOTS / epsilon, budget.shots_left / 10)
    pilot = np.zeros((0, options.n), np.uint8)
    best, needed, limit, passes, misses = _Best(experiment, len(strings)), 0, None, _PASSES, 0
    if stored_run:
        for data, found in _stored_attempts(stored_run, basis, strings, pairs):
            best.offer(data, found)
        stored = (rows for axes, rows in stored_run.records if is_same_setting(axes, basis.axes))
        pilot, misses = np.vstack([pilot, *stored]), min(len(stored_run.entry_attempts), _PASSES)
        if stored_run.is_over or best.bound <= epsilon or (misses and not budget.shots_left):
            passes = 0
            limit = "max_shots" if budget.circuits_left > 2 * len(pairs) else "max_circuits"
    if passes and not len(pilot) and budget.circuits_left > 1 + 2 * len(pairs):
        (pilot,) = yield from experiment.measure(basis.axes[None], shots, "pilot")

    for attempt in range(passes):
        delta, calibrate = experiment.ledger.spend(), experiment.readout.is_recalibrated
        circuits = budget.circuits_left - 2 * calibrate
        target = epsilon * _TIGHTENING ** (misses + attempt)
        design = entry_design(strings, pairs, pilot, target, circuits, experiment.private_rng())
        group_shots, calibration = entry_shots(
            strings, design, pilot, experiment.readout, target, delta
        )
        plan = Plan(design, group_shots, calibration).setting_shots
        needed, limit = int(plan.sum()), budget.limit_in_the_way(plan.tolist())
        if not options.certify:
            plan = np.diff(np.round(np.cumsum(plan) / needed * budget.shots_left), prepend=0)
        settings = design_axes(basis.unitaries, design)
        replies = yield from experiment.measure(settings, plan, "entries", calibrate)
        data = BlockData(strings, design, replies, experiment.readout)
        best.offer(data, entry_certificate(data, delta) if options.certify else EntryCertificate())
        experiment.note_spent(delta)
        if best.bound <= epsilon or limit or experiment.assumptions.reason or not options.certify:
            break
        if circuits_in(design) > budget.circuits_left:
            limit = "max_circuits"
            break
        pilot = np.vstack([pilot, replies[0]])

    reason = f"Every entry is within epsilon={epsilon:g} of the truth."
    if not options.certify:
        reason = "With certify=False the shots all went to the estimate, and there is no bound."
    elif best.bound > epsilon and not experiment.ledger.delta:
        reason = NO_DELTA_LEFT
    elif best.bound > epsilon:
        reason = out_of_budget(experiment, needed - budget.cost.shots, limit or "max_circuits")
    result = EntriesResult(
        entries=entries,
        values=best.estimate[tuple(places.T)],
        basis=basis,
        error_bound=min(best.bound, TRIVIAL_BOUND),
        epsilon=epsilon,
        delta=options.delta,
        reason=reason,
        cost=budget.cost,
        wires=tuple(range(options.n)),
        _assumed=experiment.readout.assumed,
    )
    return voided(result, experiment.assumptions.reason)
