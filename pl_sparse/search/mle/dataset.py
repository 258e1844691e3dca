"""Outcomes in any product bases, laid out for the likelihood's matrix products."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...core.bits import distinct_rows, packed_columns
from ...core.states.basis import axis_unitaries

_CHUNK = 1 << 18  # numbers in a batch, so that it stays in the processor's cache
_LEAST_FILL = 0.7  # of a batch's length by a run: fuller wastes less padding, but more batches
_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)


@dataclass(frozen=True)
class Batch:
    """Runs of outcomes, each from a different setting, padded to one length with counts of zero."""

    settings: np.ndarray  # (runs,)
    packed: np.ndarray  # (runs, n + 1, length / 8); the last row is all ones
    counts: np.ndarray  # (runs, length)

    def bits(self, dtype: type = float) -> np.ndarray:
        """(runs, n + 1, length)."""
        return _BYTES.astype(dtype).take(self.packed, axis=0).reshape(*self.packed.shape[:2], -1)


@dataclass(frozen=True)
class Dataset:
    """`bras[s, i, o]` is the row vector of outcome o on qubit i in setting s."""

    bras: np.ndarray
    batches: tuple[Batch, ...] = ()
    shots: float = 0.0

    @classmethod
    def empty(cls, n: int) -> "Dataset":
        return cls(np.zeros((0, n, 2, 2), complex))

    @property
    def rows(self) -> int:
        return sum(batch.counts.size for batch in self.batches)

    def with_shots(self, axes: Iterable[np.ndarray], replies: Iterable[np.ndarray]) -> "Dataset":
        """This data, and a (rows, n) reply for each (n, 3) setting."""
        return self.with_counts((a, *distinct_rows(r)) for a, r in zip(axes, replies, strict=True))

    def with_counts(
        self, records: Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]
    ) -> "Dataset":
        """This data, and records of axes, distinct outcomes and their counts."""
        width = max(self.bras.shape[1], 16)
        longest = max(_CHUNK // width // 8 * 8, 256)
        bras, runs = [self.bras], []
        for axes, outcomes, counts in records:
            setting = len(self.bras) + len(bras) - 1
            bras.append(axis_unitaries(axes).conj().mT[None])
            for start in range(0, len(counts), longest):
                runs.append((setting, outcomes[start:][:longest], counts[start:][:longest]))
        batches = tuple(_batch(alike) for alike in _of_similar_length(runs, longest))
        shots = self.shots + sum(batch.counts.sum() for batch in batches)
        return Dataset(np.concatenate(bras), self.batches + batches, shots)

    def pieces(self, columns: int) -> Iterator[Batch]:
        """The batches, cut so that an array with so many numbers to a row stays in the cache."""
        rows = max(_CHUNK // (3 * columns) // 8 * 8, 64)
        for batch in self.batches:
            runs, length = batch.counts.shape
            step = max(rows // length, 1)
            for run, start in product(range(0, runs, step), range(0, length, rows)):
                chosen = slice(run, run + step)
                packed = batch.packed[chosen, :, start // 8 : (start + rows) // 8]
                yield Batch(batch.settings[chosen], packed, batch.counts[chosen, start:][:, :rows])

    def joined(self, other: "Dataset") -> "Dataset":
        moved = (replace(b, settings=b.settings + len(self.bras)) for b in other.batches)
        bras = np.concatenate([self.bras, other.bras])
        return Dataset(bras, (*self.batches, *moved), self.shots + other.shots)

    def halves(self) -> Iterator["Dataset"]:
        """The data of the even settings, and of the odd ones."""
        for parity in (0, 1):
            own = ((b, b.settings % 2 == parity) for b in self.batches)
            batches = tuple(
                Batch(b.settings[m], b.packed[m], b.counts[m]) for b, m in own if m.any()
            )
            yield Dataset(self.bras, batches, sum(batch.counts.sum() for batch in batches))

    def thinned(self, rows: int) -> "Dataset":
        """About that many rows, as whole batches taken evenly."""
        stride = -(-self.rows // rows)
        batches = self.batches[::stride] if stride > 1 else self.batches
        return Dataset(self.bras, batches, sum(batch.counts.sum() for batch in batches))


_Run = tuple[int, np.ndarray, np.ndarray]


def _of_similar_length(runs: list[_Run], most_rows: int) -> Iterator[list[_Run]]:
    alike: list[_Run] = []
    for run in sorted(runs, key=lambda run: -len(run[2])):
        length = max(len(alike[0][2]), 16) if alike else 0
        if length * (len(alike) + 1) > most_rows or max(len(run[2]), 16) < _LEAST_FILL * length:
            yield alike
            alike = []
        alike.append(run)
    if alike:
        yield alike


def _batch(runs: list[_Run]) -> Batch:
    n, length = runs[0][1].shape[1], -(-len(runs[0][2]) // 8) * 8
    packed = np.full((len(runs), n + 1, length // 8), 255, np.uint8)
    padded = np.zeros((len(runs), length))
    for index, (_, outcomes, counts) in enumerate(runs):
        packed[index, :n, : -(-len(counts) // 8)] = packed_columns(outcomes)
        padded[index, : len(counts)] = counts
    return Batch(np.array([run[0] for run in runs]), packed, padded)
