"""Whether any state could have given the records and, if none could, the likely cause."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import kl_div

from ...core.bits import to_indices
from ...core.records import Record, Records, shots_in
from ..estimators.frame import axis_labels
from ..estimators.linear_inversion import MAX_QUBITS, from_paulis, to_paulis
from ..estimators.readout import Readout
from ..holdout.split import last_round
from .drift import FALSE_ALARM, find_drift

_TELLING_OUTCOMES = 16  # with so many distinct outcomes, two equal records are no accident
_MOST_PROBED = 24  # of a wider register, so many qubits are tested, each with its neighbour
_MOST_NUMBERS = 2**23  # in the effects of a whole register, to keep time and memory small
_LEAST_ERRORS = 4.5  # standard errors, at which an offset in the bits counts as shown
_MOST_OFFSET = 0.4  # readout that is more lopsided than this is a less likely cause than others
_ITERATIONS = 150  # stopping early can only miss a contradiction


def why_no_bound(records: Records, readout: Readout) -> str:
    """Empty, unless the records are not counts of independent shots on one state."""
    if any((record.counts % 1).any() for record in records):
        return "counts that are not whole numbers give no bound, so pass the raw counts for one"
    if has_repeats(records):
        return "a record appears twice, and repeated shots give no bound, so pass each only once"
    drift = find_drift(records, readout.rates)
    if drift is None and not _is_impossible(records, readout):
        return ""
    if (
        drift is None
        or _is_one_outcome_each(records)
        or _fits_reversed(records, readout)
        or (len(drift.qubits) == 1 and lopsided_readout(records, readout))
    ):
        cause = likely_cause(records, readout)
        return cause if drift is None else f"{cause}; failing that, {drift.reason}"
    return drift.reason


def has_repeats(records: list[Record]) -> bool:
    """Whether two records are equal, in more outcomes than chance explains."""
    varied = [record for record in records if len(record.counts) >= _TELLING_OUTCOMES]
    return len({b"".join(part.tobytes() for part in record) for record in varied}) < len(varied)


def likely_cause(records: Records, readout: Readout) -> str:
    """A clause for records that no state explains."""
    if _is_one_outcome_each(records):
        return (
            "no state gives these counts, and each record holds a single outcome, as photon counts "
            "taken one projector at a time do: put all the outcomes of a basis, counted for equal "
            "times, into one record"
        )
    if _fits_reversed(records, readout):
        return (
            "no state gives these counts, but they agree once each outcome is reversed: check "
            'bit_order, which must be "qiskit" if the last bit is qubit 0'
        )
    if lopsided := lopsided_readout(records, readout):
        return f"no bound holds for perfect readout, since {lopsided}"
    if not readout.is_perfect and not _is_impossible(records, Readout(0 * readout.rates)):
        return (
            "no state gives these counts with these readout rates, which are probably too high: "
            "measure them again, and pass raw counts, not mitigated ones"
        )
    remedy = "; readout that favours one bit can do this too, and readout= undoes it"
    return (
        "no state gives these counts: check each record's basis and bit order, that the source "
        "stayed the same, and that the counts are raw, with no readout mitigation or "
        f"post-selection{remedy * readout.is_perfect}"
    )


def lopsided_readout(records: Records, readout: Readout) -> str:
    """A clause, if no rates were passed and the counts show that one bit is favoured. Else empty.

    A qubit's mean sign is axis·r in any state. Lopsided readout adds P(0|1) - P(1|0) to it, which
    least squares tells from r wherever the axes allow, as opposite ones or a circle of them do.
    """
    if not readout.is_perfect or records.is_journal:
        return ""
    axes, shots = np.array([record.axes for record in records]), shots_in(records)
    totals = shots[:, None] - 2 * np.array([r.counts @ r.outcomes for r in records])
    qubits = axes.transpose(1, 0, 2)
    inverses = np.linalg.pinv((qubits.mT * shots) @ qubits, rtol=1e-9)
    unexplained = 1 - np.vecdot(qubits, (inverses @ (shots @ qubits)[..., None]).mT)
    sums, weights = np.vecdot(unexplained, totals.T), unexplained**2 @ shots + 1e-9
    sums, weights = np.append(sums, sums.sum()), np.append(weights, weights.sum())
    clearest = int(np.argmax(sums**2 / weights))
    offset, where = sums[clearest] / weights[clearest], f"on qubit {clearest}"
    if not _LEAST_ERRORS / weights[clearest] ** 0.5 < abs(offset) < _MOST_OFFSET:
        return ""
    bit = int(offset < 0)
    return (
        f"the counts favour {bit}, as if P({bit} given {1 - bit}) were {abs(offset):.2g} above "
        f"P({1 - bit} given {bit}) {where if clearest < len(qubits) else 'on average'}: measure "
        "the readout error rates and pass them as readout="
    )


def _along_positive_axes(records: list[Record]) -> list[Record]:
    """With each axis turned to one of its two directions, and its bit negated where it was."""
    axes = np.array([record.axes for record in records])
    is_turned = axis_labels(axes, signed=True) < 0
    return [
        Record(np.where(turned[:, None], -own, own), outcomes ^ turned, counts)
        for (own, outcomes, counts), turned in zip(records, is_turned, strict=True)
    ]


def _is_one_outcome_each(records: Records) -> bool:
    return all(len(record.counts) == 1 for record in records) and shots_in(records).mean() > 2


def _fits_reversed(records: Records, readout: Readout) -> bool:
    """Whether the other bit order passes the checks that this one fails, rates aside."""
    lenient = Readout(0 * readout.rates)
    turned = Records((Record(a, o[:, ::-1], c) for a, o, c in records), records.rounds)
    fails = (
        find_drift(order, readout.rates) is not None or _is_impossible(order, lenient)
        for order in (turned, records)
    )
    return not next(fails) and next(fails)


def _is_impossible(records: Records, readout: Readout) -> bool:
    """Whether some few qubits have no state near their counts. False alarms: `FALSE_ALARM`."""
    planned, share = last_round(records)
    if readout.is_perfect and records.is_journal:
        # A run turns axes round so that lopsided readout cancels.
        planned = _along_positive_axes(planned)
    axes = np.array([record.axes for record in planned])
    parts = list(_probed_parts(axes.shape[1], len(planned)))
    setting = np.repeat(np.arange(len(planned)), [len(record.counts) for record in planned])
    counts = np.concatenate([record.counts for record in planned])
    probed = np.unique(np.concatenate(parts))
    outcomes = np.vstack([record.outcomes[:, probed] for record in planned])
    rates, allowances, delta = _tested_rates(readout, FALSE_ALARM * share)
    delta /= len(parts)
    for qubits in parts:
        own_axes, places = np.unique(axes[:, qubits] + 0.0, axis=0, return_inverse=True)
        size = 2 ** len(qubits)
        bits = outcomes[:, np.searchsorted(probed, qubits)]
        cells = places.ravel()[setting] * size + to_indices(bits)
        table = np.bincount(cells, counts, len(own_axes) * size).reshape(-1, size)
        limit = deviance_limit(table.size - len(table), delta)
        if allowances.any():
            limit += counts.sum() * allowances[qubits].sum() - np.log(delta)
        if _every_state_exceeds(table, own_axes, rates[qubits], limit + 1e-13 * counts.sum()):
            return True
    return False


def _tested_rates(readout: Readout, delta: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Rates, what each qubit's uncertain ones may add to a shot's deviance, and a part of delta.

    That is the Rényi divergence of order 2 from the true rates, by Markov's inequality.
    """
    if readout.shots is None and not readout.tolerance:
        return readout.rates, np.zeros(len(readout.rates)), delta
    low, high = readout.rate_limits(delta / 3)
    rates = np.maximum((low + high) / 2, 1e-30)
    return rates, np.log1p((high - rates) ** 2 / (rates * (1 - rates))).max(1), delta / 3


def _probed_parts(n: int, settings: int) -> Iterator[np.ndarray]:
    for qubit in np.linspace(0, n - 1, min(n, _MOST_PROBED)).astype(int):
        yield np.array([qubit])
        if qubit + 1 < n:
            yield np.array([qubit, qubit + 1])
    if 2 < n <= MAX_QUBITS and settings * 8 ** -(-n // 2) <= _MOST_NUMBERS:
        yield np.arange(n)


def deviance_limit(freedom: int, delta: float) -> float:
    """What shots times relative entropy, summed over settings, passes with chance at most `delta`.

    At any number of shots, its moment generating function is at most that of a gamma variable
    whose shape is the number of free cells (Agrawal, "Finite-Sample Concentration of the
    Multinomial in Relative Entropy", 2020), for each setting and so for their independent sum. This
    is Chernoff's bound for that variable.
    """
    surprise = -np.log(delta) / freedom
    return freedom * brentq(lambda x: x - 1 - np.log(x) - surprise, 1, 4 + 2 * surprise)


def _every_state_exceeds(
    table: np.ndarray, axes: np.ndarray, rates: np.ndarray, limit: float
) -> bool:
    """Whether every state's deviance is proved to be over `limit`.

    The log-likelihood is concave, so its gradient at any one state limits what all others gain.
    """
    n, shots = len(rates), table.sum(1, keepdims=True)
    left, right = (_effects(axes[:, h], rates[h]) for h in np.split(np.arange(n), [n // 2]))
    least, most = 0.0, np.inf

    def deviance(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal least, most
        factor = parameters.view(complex).reshape(2**n, 2**n)
        weight = np.vdot(factor, factor).real
        means = to_paulis(factor @ factor.conj().T / weight, n).reshape(left.shape[2], -1)
        chances = np.maximum(left @ means @ right.mT, 1e-30).reshape(table.shape)
        ratios = (table / chances).reshape(len(table), left.shape[1], -1)
        pull = from_paulis(np.tensordot(left, ratios @ right, ([0, 1], [0, 1])), n) / shots.sum()
        value = kl_div(table, shots * chances).sum()
        gain = shots.sum() * np.log(np.linalg.eigvalsh(pull)[-1])
        least, most = max(least, value - gain), min(most, value)
        return value / shots.sum(), (2 * (factor - pull @ factor) / weight).ravel().view(float)

    def stop_once_decided(_: np.ndarray) -> None:
        if least > limit or most < limit:
            raise StopIteration

    start = np.eye(2**n, dtype=complex).ravel().view(float)
    options = {"maxiter": _ITERATIONS, "ftol": 0, "gtol": 0}
    minimize(
        deviance, start, method="L-BFGS-B", jac=True, callback=stop_once_decided, options=options
    )
    return bool(least > limit)


def _effects(axes: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """(settings, outcomes, Pauli strings): each outcome's chance, from the strings' means."""

    def joined(effects: np.ndarray, qubit: int) -> np.ndarray:
        up, down = rates[qubit]
        zero = np.insert(axes[:, qubit] * (1 - up - down), 0, 1 - up + down, axis=1) / 2
        own = np.stack([zero, np.eye(4)[0] - zero], axis=1)
        return np.einsum("sop,sbq->sobpq", effects, own).reshape(
            len(axes), 2 * effects.shape[1], -1
        )

    return reduce(joined, range(len(rates)), np.ones((len(axes), 1, 1)))
