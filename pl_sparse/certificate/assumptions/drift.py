"""Whether settings agree where any fixed source would make them agree.

A *stream* is the parity of some qubits, over all the records that measure them along the same axes.
From a fixed source its shots are tosses of one coin, whatever the state and each qubit's readout
errors. A stream is cut into parts, and each part is predicted by its own Krichevsky-Trofimov
mixture. The ratio of that likelihood to the true coin's is a martingale, and the ratio to the best
single coin's is smaller still. By Ville's inequality it ever passes 1/a with chance at most a. So
settings may depend on earlier outcomes, and a growing run may be checked as often as one likes.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import kl_div

from ...core.bits import packed_columns

FALSE_ALARM = 1e-3  # a run; far under the usual delta, since an alarm voids paid shots
UNSTATED_ASYMMETRY = 0.1  # how far P(1|0) - P(0|1) may be from its stated value, unblamed
ANY_ASYMMETRY = 0.5  # no two rates under one half are further apart
_KINDS_OF_CUT = 4  # one record, before and after, every record, opposite axes
_ALL_SETS = 6  # on up to so many qubits every parity is checked
_ALL_PAIRS = 16  # and up to here every pair; on more, neighbours only
_AXIS_GRID = 10**10 + 1  # axes count as equal only up to rounding; odd, to keep a key's low bits


class Drift(NamedTuple):
    """The clearest disagreement: the mean parity of `qubits`, in two parts of the data."""

    qubits: tuple[int, ...]
    record: int  # where it shows, counted from 0
    means: tuple[float, float]
    false_alarm: float
    is_opposite: bool = False  # the two parts measured along opposite axes

    @property
    def reason(self) -> str:
        """A clause for a result's `reason`."""
        if self.is_opposite:
            return (
                f"qubit {self.qubits[0]} averages {self.means[0]:.3g} around setting {self.record} "
                f"(both counted from 0) and {self.means[1]:.3g} when read along the opposite axis, "
                "so its readout probably favours one bit: pass its rates as readout=, and if that "
                "does not help, look for drift in the source"
            )
        what = f"the parity of {len(self.qubits)} qubits"
        if len(self.qubits) == 1:
            what = f"qubit {self.qubits[0]}"
        elif len(self.qubits) <= _ALL_SETS:
            what = f"the parity of qubits {', '.join(map(str, self.qubits))}"
        return (
            f"the data show drift: {what} averages {self.means[0]:.3g} around setting "
            f"{self.record} (both counted from 0) and {self.means[1]:.3g} in settings that must "
            f"agree with it, at a false-alarm rate of {self.false_alarm:g}, so the source moved or "
            "one qubit's measurement disturbs another's, and no one state is behind these shots: "
            "stabilise the source, or interleave the settings in many short runs and add up each "
            "setting's counts"
        )


class _Streams(NamedTuple):
    """An entry for each record of each stream. A stream's entries are together, in time order."""

    sets: np.ndarray
    records: np.ndarray
    hits: np.ndarray  # shots of odd parity
    shots: np.ndarray
    starts: np.ndarray  # (streams,) the first entry of each


_Finding = tuple[float, int, int, float, float]  # log evidence, set, record, two chances


class DriftCheck:
    """The parity counts of a growing run. `false_alarm` covers all calls of `find` together."""

    def __init__(self, false_alarm: float = FALSE_ALARM) -> None:
        self.false_alarm = false_alarm
        self._families: list[np.ndarray] = []
        self._keys: list[np.ndarray] = []
        self._hits: list[np.ndarray] = []
        self._shots: list[int] = []

    def add(self, records: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]) -> None:
        """Count (n, 3) axes, (m, n) bits and their (m,) whole counts, in the order taken."""
        settings = []
        for axes, outcomes, counts in records:
            self._families = self._families or _checked_sets(len(axes))
            self._hits.append(_odd_shots(outcomes, counts, self._families))
            self._shots.append(int(np.sum(counts)))
            settings.append(axes)
        if settings:
            self._keys.append(_axis_keys(np.array(settings)))

    def find(
        self, rates: np.ndarray | None = None, asymmetry: float = UNSTATED_ASYMMETRY
    ) -> Drift | None:
        """`rates` are the (n, 2) readout error rates, if known. Only opposite axes need them.

        Those may disagree by what readout that is more lopsided by `asymmetry` would explain.
        """
        if np.count_nonzero(self._shots) < 2:
            return None
        keys, hits = np.hstack(self._keys), np.array(self._hits).T
        set_keys = np.vstack([keys[family].sum(1) for family in self._families])
        streams = _streams(set_keys, hits, np.array(self._shots))
        enough = np.log(_KINDS_OF_CUT * len(hits) / self.false_alarm)
        offsets = np.zeros(len(keys)) if rates is None else rates[:, 0] - rates[:, 1]
        # Readout cannot explain a disagreement along equal axes, so that finding comes first.
        equal = [finding for finding in _along_equal_axes(streams, enough) if finding[0] >= enough]
        found = equal or list(_along_opposite_axes(streams, keys, offsets, asymmetry))
        if not found or max(found)[0] < enough:
            return None
        _, index, record, here, elsewhere = max(found)
        qubits = [row for family in self._families for row in family][index]
        means = float(1 - 2 * here), float(1 - 2 * elsewhere)
        return Drift(tuple(qubits.tolist()), int(record), means, self.false_alarm, not equal)


def find_drift(
    records: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]],
    rates: np.ndarray | None = None,
    asymmetry: float = UNSTATED_ASYMMETRY,
) -> Drift | None:
    """None, unless the records disagree more than a fixed source does with chance `FALSE_ALARM`."""
    check = DriftCheck()
    check.add(records)
    return check.find(rates, asymmetry)


def _checked_sets(n: int) -> list[np.ndarray]:
    """Arrays with a row of qubits for each set, single qubits first. They depend on n alone."""
    qubits = np.arange(n)
    if n <= _ALL_SETS:
        return [np.array(list(combinations(qubits, size + 1))) for size in range(n)]
    pairs = np.column_stack(np.triu_indices(n, 1) if n <= _ALL_PAIRS else (qubits[:-1], qubits[1:]))
    wide = qubits, qubits[::2], qubits[: n // 2]
    return [qubits[:, None], pairs, *(chosen[None] for chosen in wide)]


def _axis_keys(axes: np.ndarray) -> np.ndarray:
    """(n, records) 64-bit hashes. Opposite axes get opposite keys, and a set's key is the sum."""
    mixers = np.random.default_rng(0).integers(-(2**63), 2**63, axes.shape[1:]) | 1
    return np.einsum("sia,ia->is", np.rint(axes * _AXIS_GRID).astype(np.int64), mixers)


def _odd_shots(outcomes: np.ndarray, counts: np.ndarray, families: list[np.ndarray]) -> np.ndarray:
    """For each set, the shots of odd parity. Rows go 64 to a word, and counts digit by digit."""
    counts = np.asarray(counts).astype(np.int64)
    digits = np.arange(int(counts.max(initial=0)).bit_length())
    bits = packed_columns(outcomes, np.uint64)
    odd = np.vstack([np.bitwise_xor.reduce(bits[family], axis=1) for family in families])
    total = np.zeros(len(odd), np.int64)
    has_digit = packed_columns(counts[:, None] >> digits & 1, np.uint64)
    for digit, rows in zip(digits, has_digit, strict=True):
        total += np.bitwise_count(odd & rows).sum(1, dtype=np.int64) << digit
    return total


def _streams(keys: np.ndarray, hits: np.ndarray, shots: np.ndarray) -> _Streams:
    taken = np.flatnonzero(shots)
    order = taken[np.argsort(keys[:, taken], axis=1, kind="stable")]
    keys, hits = (np.take_along_axis(table, order, 1) for table in (keys, hits))
    is_first = np.ones(keys.shape, bool)
    is_first[:, 1:] = keys[:, 1:] != keys[:, :-1]
    sets, records = np.repeat(np.arange(len(keys)), len(taken)), order.ravel()
    return _Streams(sets, records, hits.ravel(), shots[records], np.flatnonzero(is_first))


def _along_equal_axes(streams: _Streams, enough: float) -> Iterator[_Finding]:
    sets, records, hits, shots, starts = streams
    if len(starts) == len(sets):
        return
    sizes = np.diff(starts, append=len(sets))
    all_hits, all_shots = (np.add.reduceat(part, starts) for part in (hits, shots))
    chances = all_hits / all_shots
    spreads = np.maximum(chances * (1 - chances), 1e-300)
    stream = np.repeat(np.arange(len(starts)), sizes)
    surplus = hits - shots * chances[stream]

    def evidence(hits: np.ndarray, shots: np.ndarray, stream: np.ndarray) -> np.ndarray:
        return _evidence(hits, shots, chances[stream])

    def before(values: np.ndarray) -> np.ndarray:
        sums = np.cumsum(values) - values
        return sums - sums[starts][stream]

    # Chi-square is at least the evidence, and rules out nearly every cut without a logarithm.
    priors = _log_share(records[starts])
    for part_hits, part_shots, is_before in (
        (hits, shots, False),
        (before(hits), before(shots), True),
    ):
        rest = all_shots[stream] - part_shots
        gaps = part_hits - part_shots * chances[stream]
        limits = (spreads * (enough - priors) / all_shots)[stream] * part_shots * rest
        at = np.flatnonzero((gaps**2 > limits) & (limits > 0))
        if len(at):
            own = stream[at]
            parts = [(part_hits[at], part_shots[at]), (all_hits[own] - part_hits[at], rest[at])]
            found = sum(evidence(*part, own) for part in parts)
            found += priors[own] + _log_share(at - starts[own])
            best = found.argmax()
            here, elsewhere = (k[best] / m[best] for k, m in (parts[::-1] if is_before else parts))
            yield found[best], sets[at[best]], records[at[best]], here, elsewhere

    scores = surplus**2 / shots / spreads[stream]
    is_scattered = np.add.reduceat(scores - _regret(shots), starts) > enough
    if len(at := np.flatnonzero(is_scattered[stream])):
        totals = np.bincount(stream[at], evidence(hits[at], shots[at], stream[at]), len(starts))
        own = (totals + priors).argmax()
        worst = starts[own] + scores[starts[own] :][: sizes[own]].argmax()
        here = hits[worst] / shots[worst]
        yield totals[own] + priors[own], sets[worst], records[worst], here, chances[own]


def _along_opposite_axes(
    streams: _Streams, keys: np.ndarray, offsets: np.ndarray, asymmetry: float
) -> Iterator[_Finding]:
    """A qubit's chances of a 1 along opposite axes add up to 1 + P(1|0) - P(0|1)."""
    starts = streams.starts[streams.sets[streams.starts] < len(keys)]
    end = np.searchsorted(streams.sets, len(keys))
    qubits, first = streams.sets[starts], streams.records[starts]
    sizes = np.abs(keys[qubits, first])
    order = np.argsort(sizes)
    places = np.flatnonzero((np.diff(sizes[order]) == 0) & (np.diff(qubits[order]) == 0))
    if not len(places):
        return
    pairs = np.column_stack([order[places], order[places + 1]])
    hits, shots = (np.add.reduceat(x[:end], starts)[pairs] for x in (streams.hits, streams.shots))
    qubits, first = qubits[pairs[:, 0]], first[pairs]
    expected = 1 + offsets[qubits]
    seen = (hits / shots).sum(1)
    totals = np.clip(seen, expected - asymmetry, expected + asymmetry)
    worst = ((seen - totals) ** 2 / (1 / shots).sum(1)).argmax()
    (hits, shots, total), records = (x[worst] for x in (hits, shots, totals)), first[worst]
    if total != seen[worst]:
        least = minimize_scalar(
            lambda chance: _evidence(hits, shots, np.array([chance, total - chance])).sum(),
            bounds=(max(total - 1, 0), min(total, 1)),
            options={"xatol": 1e-12},
        )
        here, opposite = hits / shots
        yield least.fun + _log_share(records.min()), qubits[worst], records[0], here, 1 - opposite


def _evidence(hits: np.ndarray, shots: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """At most the log of the mixture's likelihood over that of a coin with these chances."""
    gain = kl_div(hits, shots * chances) + kl_div(shots - hits, shots * (1 - chances))
    return gain - _regret(shots)


def _regret(shots: np.ndarray) -> np.ndarray:
    """The most that the mixture loses to the best coin, and an allowance for rounding."""
    return np.log(4.0 * shots) / 2 + 1e-14 * shots


def _log_share(index: np.ndarray) -> np.ndarray:
    """Shares of the false-alarm rate that add up to 1, however many records may follow."""
    return np.log(1 / np.log2(index + 2) - 1 / np.log2(index + 3))
