"""Which shots may test a state that was fitted to the others.

Counts have lost the order of their shots, so they can only be split by lot. A lot drawn from a seed
would hold on average over seeds, and not for a given one. The split here depends on the data alone.
docs/theory/recorded-data.md has the argument.
"""

import hashlib
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from ...core.records import Record, Records, by_round, merged, recounted, shots_in
from ..delta import DRAWS_OR_SETTINGS, SPLIT, rare_chance, share_of_even_split, share_of_last_round
from ..witnesses.choice import MAX_DENSE_WITNESS_QUBITS, may_need_draws
from ..witnesses.classical_shadow import shots_a_draw

_STRIDE = 4  # one shot or record in so many trains
_FEW_SHOTS = 16  # many settings with fewer shots than this are dealt out whole


class Split(NamedTuple):
    training: list[Record]
    held: list[Record]  # independent shots, given `training`
    planned: list[Record]  # `held`, and the other shots whose settings were fixed with them
    delta_share: float  # for all the bounds; below 1 if a journal could have ended at another round
    held_share: float = 1.0  # the part of their delta that bounds from `held` may use
    whole_share: float = 0.0  # the part for a bound that holds for all supports, from `planned`
    has_whole_draws: bool = False  # whether `held` may be tested as random draws of bases


def last_round(records: Records) -> tuple[list[Record], float]:
    """The last of `by_round`, and its share of delta."""
    has_rounds = any(number is not None for number in records.rounds)
    return by_round(records)[-1], share_of_last_round(records.last_round) if has_rounds else 1.0


def split(records: Records, delta: float) -> Split:
    """A journal holds out its last round. Other data hold out three quarters of their shots."""
    (planned, share), last = last_round(records), records.last_round
    earlier = merged(r for r, n in zip(records, records.rounds, strict=True) if (n or 0) < last)
    if earlier:
        return Split(earlier, planned, planned, share)
    # How a setting's shots fall into records may follow their outcomes, so only its total counts.
    shots, is_wide = shots_in(planned), len(records[0].axes) > MAX_DENSE_WITNESS_QUBITS
    per_draw = shots_a_draw(planned) if is_wide and not records.is_journal else 0
    if per_draw == 1:
        # Draws that share a setting can be parted only by lot. Whether any do is itself chance, so
        # it must not choose the split. Random bases make the table rare.
        by_hash = _by_counts(planned, _hashed_counts(planned, True), share, SPLIT["hashed"])
        return by_hash._replace(has_whole_draws=True)
    if per_draw or (np.median(shots) < _FEW_SHOTS and shots.max() < shots.sum() / _FEW_SHOTS):
        return _by_setting(records, planned, per_draw, share)
    if sum(map(_log_highest_chance, planned)) <= np.log(rare_chance(delta, share)):
        return _by_counts(planned, _hashed_counts(planned), share, SPLIT["hashed"])
    drawn = [_even_counts(record.counts, index) for index, record in enumerate(planned)]
    halvings = np.ceil(-sum(map(_log_chance_of_draw, planned, drawn)) / np.log(2))
    evenly = _by_counts(planned, drawn, share, share_of_even_split(halvings))
    return evenly._replace(whole_share=SPLIT["all supports"])


def _by_setting(records: Records, planned: list[Record], per_draw: int, share: float) -> Split:
    """Whole records train or are held out. `per_draw` is 0 unless the bases look random."""
    whole = records if (shots_in(records) == per_draw).all() else planned
    held = merged(record for index, record in enumerate(whole) if index % _STRIDE)
    is_even, held_share = not records.is_journal and not np.ptp(shots_in(whole)), 1.0
    if not (records.is_journal or is_even) and may_need_draws(np.array([r.axes for r in records])):
        # Had no setting come up twice, these might have been tested as draws.
        held_share = DRAWS_OR_SETTINGS["settings"]
    training = merged(whole[::_STRIDE])
    return Split(training, held, planned, share, held_share, has_whole_draws=is_even)


def _by_counts(
    planned: list[Record], drawn: list[np.ndarray], share: float, held_share: float
) -> Split:
    """Of each outcome's shots, so many as `drawn` says train, and the rest are held out."""
    left = [record.counts - counts for record, counts in zip(planned, drawn, strict=True)]
    return Split(recounted(planned, drawn), recounted(planned, left), planned, share, held_share)


def _log_highest_chance(record: Record) -> float:
    """At least the log chance of these very counts, from any state. By Stirling's bounds."""
    counts, shots = record.counts, record.counts.sum()
    cells = np.log(2 * np.pi * counts) / 2 + 1 / (12 * counts + 1)
    return float(min(np.log(2 * np.pi * shots) / 2 + 1 / (12 * shots) - cells.sum(), 0))


def _hashed_counts(records: list[Record], with_axes: bool = False) -> list[np.ndarray]:
    """Each shot trains by lot, and each table of counts has lots of its own."""
    digest = hashlib.sha256()
    for axes, outcomes, counts in records:
        digest.update(np.sign(axes).astype(np.int8).tobytes() * with_axes)
        digest.update(np.packbits(outcomes).tobytes() + counts.astype("<i8").tobytes())
        digest.update(len(counts).to_bytes(8, "little"))
    rng = np.random.default_rng(int.from_bytes(digest.digest(), "little"))
    return [rng.binomial(record.counts.astype(np.int64), 1 / _STRIDE) for record in records]


def _even_counts(counts: np.ndarray, index: int) -> np.ndarray:
    """The training share of the shots, rounded down, and very nearly that of each outcome."""
    if counts.sum() < _STRIDE:
        return counts * (index % _STRIDE == 0)
    drawn, parts = np.divmod(counts / _STRIDE, 1)
    drawn[np.argsort(-parts, kind="stable")[: int(parts.sum())]] += 1
    return drawn


def _log_chance_of_draw(record: Record, drawn: np.ndarray) -> float:
    """At most the log chance that so many shots, drawn without replacement, have these counts."""
    if len(drawn) == 1:
        return 0.0

    def log_ways(among: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)

    shots = record.counts.sum()
    rounding = 1e-15 * gammaln(shots + 2)
    return float(log_ways(record.counts, drawn).sum() - log_ways(shots, drawn.sum()) - rounding)
