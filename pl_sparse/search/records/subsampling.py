"""Fewer rows that stand for many, for the search. No bound may use them."""

import numpy as np

from ...certificate.holdout.split import recounted, shots_in
from ...core.records import Record


def thinned(records: list[Record], rows: int, rng: np.random.Generator) -> list[Record]:
    """About so many distinct outcomes in all, with counts scaled up to stand for the rest."""
    if sum(len(record.counts) for record in records) <= rows:
        return records
    if len(records) > rows:
        records = [records[index] for index in rng.choice(len(records), rows, replace=False)]
    each = rows // len(records)
    counts = [
        r.counts
        if len(r.counts) <= each
        else rng.multinomial(each, r.counts / total) * total / each
        for r, total in zip(records, shots_in(records), strict=True)
    ]
    return recounted(records, counts)
