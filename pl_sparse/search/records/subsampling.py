"""Fewer rows that stand for many, for the search. No bound may use them."""

import numpy as np

from ...core.records import Record, recounted, shots_in

_EVEN_SHARE = 0.25  # of the rows, divided evenly among the settings so that no small one is lost


def thinned(
    records: list[Record], rows: float, rng: np.random.Generator, *, rescale: bool = True
) -> list[Record]:
    """About so many distinct outcomes in all, from the same share of each large setting's shots.

    With `rescale` the counts stand for all the shots. Without it they are real shots, as a
    comparison of likelihoods needs.
    """
    sizes = np.array([len(record.counts) for record in records])
    if sizes.sum() <= rows:
        return records
    counts, least = np.concatenate([r.counts for r in records]), _EVEN_SHARE * rows / len(records)
    rate = max(rows / counts.sum(), 1.0)  # over 1 only for counts that are fractions
    # Few outcomes cost little, but all of their real shots would outweigh the other settings.
    is_whole = rescale & (sizes <= least)
    floors = np.repeat(np.where(is_whole, rate, np.minimum(least / shots_in(records), rate)), sizes)
    while np.minimum(np.maximum(rate, floors) * counts, 1).sum() > rows:
        rate *= 0.9
    means = np.maximum(rate, floors) * counts
    drawn = np.floor(means + rng.random(len(counts)))
    if rescale:
        drawn = np.where(drawn > 0, counts / np.clip(means, 1e-300, 1), 0)
    return recounted(records, np.split(drawn, np.cumsum(sizes)[:-1]))
