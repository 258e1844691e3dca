"""The sentence that says what recorded data show, and what they lack."""

from collections import defaultdict
from decimal import ROUND_CEILING

import numpy as np

from ...certificate.estimators.design import MAX_STRINGS
from ...certificate.fidelity.assembly import Intervals
from ...certificate.implied.claims import Claim
from ...certificate.witnesses.choice import Round
from ...core.records import Record, Unused
from ...core.states.display import counted
from ...core.states.state import SparseState
from ...readers.records import ParsedRecords
from ...results.summary.numbers import rounded
from ..shared.conclusion import sentence, too_few_entries

_NOTABLE = 0.25  # of an interval's width; less than this may be the noise of the estimates
_DRAWS = "the bounds assume that each qubit's basis was drawn on its own, evenly and at random"
_MOST_NAMED = 4  # records, or runs of them, for each cause
_CAUSES = {
    Unused.OFF_FRAME: "some qubit's axis is neither the target's nor on its equator",
    Unused.NO_BASIS: "no record that was fixed at the same time is in the target's basis",
    Unused.NO_PAIR: "no two of the target's strings differ only on the qubits on the equator",
    Unused.OUTDONE: "other records measure the same coherences better",
    Unused.TOO_FAINT: "the shots are too few, or at the wrong phase, to show a coherence",
    Unused.TOO_LARGE: "the computation would take too long",
    Unused.SOME_PAIRS: "computing them all would take too long",
    Unused.NO_CHECK: "the axes test neither the target's strings nor its coherence",
    Unused.NO_DRAW: "the axes do not look drawn at random, as those of the other records do",
    Unused.ODD_SHOTS: "the shots are far more or fewer than the other random bases have",
    Unused.UNEVEN_DRAWS: "the bases do not look like even random draws",
}
_NOT_SPARSE = 0.4
TOO_WIDE = (
    f"the sharpest setting shows more than {MAX_STRINGS:,} strings, the most that a result holds, "
    "so no fit was tried and the state is only the heaviest of them: fit fewer qubits at a time"
)


def reason_for(
    claim: Claim,
    untruncated: SparseState,
    undetermined: tuple[tuple[str, str], ...],
    records: list[Record],
    epsilon: float,
    sparsity: int | None,
    obstacle: str,
    leakage: float,
    assumes_draws: bool,
) -> str:
    clauses = [obstacle] if obstacle else []
    if leakage > _NOT_SPARSE and claim.error_bound > epsilon:
        clauses.append(
            f"about {leakage:.0%} of the weight lies outside the support in the best basis found, "
            "so this is only the state's heaviest part"
        )
    if undetermined:
        count = len(undetermined)
        which = "1 coherence, whose entry is a placeholder"
        if count > 1:
            which = f"{count:,} coherences, whose entries are placeholders"
        clauses.append(
            f"the settings do not determine {which} and not a measured value (see `undetermined`): "
            "add settings with X and Y, at two phases, where the two strings differ"
        )
    if claim.error_bound <= epsilon:
        clauses.insert(
            0,
            "certified from the recorded data: the trace-norm error is at most "
            f"{rounded(claim.error_bound, ROUND_CEILING, 3)}, within epsilon={epsilon:g}",
        )
    else:
        if sparsity is not None and untruncated.distance(claim.state) > max(epsilon, 0.3):
            strings = len(untruncated.support)
            clauses.append(too_few_entries(sparsity, strings, untruncated.sparsity))
        if qubits := _qubits_with_open_axes(claim.state, records):
            clauses.append(
                f"the settings do not determine the basis of {qubits} of the qubits, which were "
                "measured in one plane only: add a third axis"
            )
        if not obstacle:
            clauses.append(_shortfall(claim, epsilon))
    return sentence(clauses + [_DRAWS] * assumes_draws)


def verification_reason(
    found: Intervals, rounds: list[Round], records: ParsedRecords, obstacle: str, warning: str
) -> str:
    (low, _, high), n = found.fidelity, len(records[0].axes)
    if obstacle:
        return sentence([obstacle])
    if not any(each.fidelity for each in rounds):
        return sentence(
            [
                "these settings give no bound on the fidelity: that needs shots in the target's "
                "basis and with X and Y where its strings differ, as ps.verify takes them, or "
                f"else more random bases, which for most targets means over 2^{n}",
                *_left_out(rounds, records),
            ]
        )
    clauses = [f"the recorded data bound the fidelity to an interval {high - low:.2g} wide"]
    if found.left_open > _NOTABLE * (high - low):
        clauses.append(
            f"about {min(found.left_open, high - low):.2g} of that is left open by the settings, "
            "and more shots in them would not close it: add settings, or let ps.verify choose them"
        )
    clauses += [_DRAWS] * any(each.assumes_draws for each in rounds)
    clauses += [f"the bounds take the readout as perfect, but {warning}"] * bool(warning)
    return sentence(clauses + _left_out(rounds, records))


def _left_out(rounds: list[Round], records: ParsedRecords) -> list[str]:
    """A clause for each cause for which records have no part in the fidelity's bound."""
    numbers = sorted({number or 0 for number in records.rounds})
    causes = {number: dict(each.left_out) for number, each in zip(numbers, rounds, strict=True)}
    by_cause, clauses = defaultdict(list), []
    for index, (record, number) in enumerate(zip(records, records.rounds, strict=True)):
        if cause := causes[number or 0].get(record.key):
            by_cause[cause].append(index)
    for cause, indices in by_cause.items():
        shots = round(sum(records[index].counts.sum() for index in indices))
        which = f"{len(indices):,} of the bases"
        if records.places:
            which = _named([records.places[index] for index in indices])
        if cause is Unused.SOME_PAIRS:
            which = f"some pairs of strings in {which}"
        clauses.append(
            f"the fidelity's witness leaves out {which} ({counted(shots, 'shot')}), "
            f"because {_CAUSES[cause]}"
        )
    return clauses


def _named(places: list[int]) -> str:
    """
    >>> _named([3]), _named([0, 1, 2, 5])
    ('record 3', 'records 0 to 2, 5')
    """
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    names = [f"{run[0]}" + f" to {run[-1]}" * (len(run) > 1) for run in runs[:_MOST_NAMED]]
    more = sum(map(len, runs[_MOST_NAMED:]))
    rest = f" and {more:,} more" if more else ""
    return f"record{'s' * (len(places) > 1)} {', '.join(names)}{rest}"


def _qubits_with_open_axes(state: SparseState, records: list[Record]) -> int:
    """Qubits that no setting tells from their mirror image, and that no setting pins to an axis."""
    axes = np.array([record.axes for record in records]).transpose(1, 0, 2)
    is_flat = np.linalg.eigvalsh(axes.mT @ axes)[:, 0] < 1e-6
    is_measured = np.abs(axes @ state.basis.axes[:, :, None]).max((1, 2)) > 0.99
    return int(np.sum(is_flat & ~is_measured))


def _shortfall(claim: Claim, epsilon: float) -> str:
    if claim.leakage[0] > epsilon / 2:
        return (
            f"the state is noisy or only roughly sparse, with at least {claim.leakage[0]:.1%} of "
            "its weight outside the support, so this is its sparse part: report the leakage and "
            "fidelity intervals"
        )
    if claim.error_bound < 2:
        return (
            "these data bound the trace-norm error only by "
            f"{rounded(claim.error_bound, ROUND_CEILING, 3)}, above epsilon={epsilon:g}: take more "
            "shots, or let ps.learn choose the settings"
        )
    return (
        "these data give no bound on the error: that needs enough shots in the state's own basis "
        "and in settings for its coherences, as ps.learn takes them"
    )
