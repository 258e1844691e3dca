"""The models that a fit to records starts from: a measured basis, the linear estimate, or axes
from the moments."""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.linear_inversion import Inversion
from ...certificate.estimators.readout import Readout
from ...core.bits import from_indices
from ...core.matrices import nearest_state
from ...core.records import Record, shots_in
from ...core.states.basis import ProductBasis, axis_unitaries
from ...core.states.state import overlaps, square_root_factor
from ..basis.change_of_basis import no_turns
from ..basis.fewest_strings import sparsest_form
from ..basis.moments import Tensors
from ..basis.starting_points import are_near, axes_from_moments
from ..mle.model import Model
from ..support.basis_counts import basis_counts
from .subsampling import thinned

MOST_STRINGS = 128
_MOST_PREFIXES = 64
_PROBE_SHOTS = 20_000
_MOMENT_QUBITS = 128
_MOMENT_ROWS = 20_000


def probe(record: Record, most: int = _PROBE_SHOTS) -> np.ndarray:
    """A record as rows of shots, scaled down if it has very many."""
    total = record.counts.sum()
    edges = np.round(np.cumsum(record.counts) * np.clip(total, 1, most) / total)
    return np.repeat(record.outcomes, np.diff(edges, prepend=0).astype(int), axis=0)


def sharpest(records: list[Record], count: int) -> list[Record]:
    """The settings whose outcomes repeat most, but not two of nearly the same basis."""

    def repeats(record: Record) -> float:
        pairs = record.counts @ np.maximum(record.counts - 1, 0)
        return float((pairs - 2 * np.sqrt(pairs)) / record.counts.sum() ** 2)

    scores = np.array([repeats(record) for record in records])
    chosen: list[Record] = []
    for index in np.argsort(-scores, kind="stable")[:50]:
        if chosen and (len(chosen) == count or scores[index] <= max(scores.max() / 3, 0)):
            break
        if not any(are_near(records[index].axes, old.axes) for old in chosen):
            chosen.append(records[index])
    return chosen


def from_setting(record: Record, readout: Readout) -> Model:
    found = basis_counts(probe(record))
    strings, counts = found.strings[:MOST_STRINGS], found.counts[:MOST_STRINGS]
    return Model.diagonal(axis_unitaries(record.axes), strings, counts, readout.rates)


def from_inversion(
    records: list[Record], readout: Readout, rng: np.random.Generator
) -> list[Model]:
    """The linear estimate in its sparsest basis: its main eigenvectors, and then all of them."""
    inversion = Inversion(records, readout)
    n, matrix = inversion.n, nearest_state(inversion.estimate())
    values, strings = np.linalg.eigvalsh(matrix), from_indices(np.arange(2**n), n)
    main = square_root_factor(matrix, 0.2 * values[-1])
    resolution = min(2.0**n * main.shape[1] / inversion.shots.sum(), 0.5**n) + 0.002
    found = sparsest_form(no_turns(n), strings, main / np.linalg.norm(main), resolution, rng)
    starts = [Model(*found, readout.rates)]
    if n <= 4:
        starts.append(Model.diagonal(found[0], strings, np.ones(2**n), readout.rates))
    return starts


def from_moments(records: list[Record], readout: Readout, rng: np.random.Generator) -> list[Model]:
    """For data with no setting near the basis: axes from the moments, then strings bit by bit."""
    n = len(records[0].axes)
    if not 1 < n <= _MOMENT_QUBITS or len(records) < 9:
        return []
    guesses = axes_from_moments(*_moments(records), rng, starts=4)
    fewer = thinned(records, _MOMENT_ROWS, rng)
    return [
        Model.diagonal(axis_unitaries(axes), *_grown_support(fewer, axes), readout.rates)
        for axes in guesses
    ]


def _moments(records: list[Record]) -> tuple[Tensors, Tensors]:
    """The one- and two-qubit moments, by least squares over any axes."""
    axes, shots = np.array([record.axes for record in records]), shots_in(records)
    n = axes.shape[1]
    first, second = np.zeros((n, 3)), np.zeros((n, n, 3, 3))
    for setting, outcomes, counts in records:
        signs = 1.0 - 2 * outcomes
        first += setting * (counts @ signs)[:, None]
        both = setting[:, None, :, None] * setting[None, :, None, :]
        second += both * ((signs.T * counts) @ signs)[:, :, None, None]
    squares = axes[..., None] * axes[..., None, :]
    weighted = squares * shots[:, None, None, None]
    i, j = np.triu_indices(n, 1)
    grams = np.tensordot(weighted, squares, (0, 0))[i, :, :, j].transpose(0, 1, 3, 2, 4)

    def solved(sets: np.ndarray, gram: np.ndarray, sums: np.ndarray) -> Tensors:
        size = sums[0].size
        gram = gram.reshape(-1, size, size) + 4 * np.eye(size)
        values = np.linalg.solve(gram, sums.reshape(-1, size, 1)).reshape(sums.shape)
        return Tensors(sets, values, gram.diagonal(0, 1, 2).reshape(sums.shape))

    singles = solved(np.arange(n)[:, None], weighted.sum(0), first)
    return singles, solved(np.column_stack([i, j]), grams, second[i, j])


def _grown_support(records: list[Record], axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a mixture of strings to ever more qubits, and drop the light prefixes on the way."""
    counts = np.concatenate([record.counts for record in records])
    leanings = np.vstack([(1.0 - 2 * r.outcomes) * (r.axes * axes).sum(1) for r in records])
    shares = (counts / counts.sum()).astype(np.float32)
    strings, weights = np.zeros((1, 0), np.uint8), np.ones(1, np.float32)
    chances = np.ones((1, len(counts)), np.float32)
    for leaning in 0.98 * leanings.T.astype(np.float32):
        chances = np.vstack([chances * (1 + leaning), chances * (1 - leaning)])
        chances = np.maximum(chances / chances.max(0), np.float32(1e-12))
        bits = np.repeat(np.array([0, 1], np.uint8), len(strings))
        strings, weights = np.column_stack([np.tile(strings, (2, 1)), bits]), np.tile(weights, 2)
        for _ in range(40):
            weights = weights * (chances @ (shares / (weights @ chances))) + np.float32(1e-9)
        heavy = np.argsort(-weights)[:_MOST_PREFIXES]
        heavy = heavy[weights[heavy] >= min(0.008, weights.max())]
        strings, weights, chances = strings[heavy], weights[heavy], chances[heavy]
    return strings, weights.astype(float)


def in_nearest_basis(model: Model, records: list[Record]) -> Model | None:
    axes = ProductBasis(model.unitaries).axes
    cosines = (np.array([record.axes for record in records]) * axes).sum(2)
    nearest = int(np.abs(cosines).sum(1).argmax())
    if not are_near(records[nearest].axes, axes):
        return None
    return projected(model, records[nearest].axes, model.support ^ (cosines[nearest] < 0))


def projected(model: Model, axes: np.ndarray, support: np.ndarray) -> Model:
    unitaries = axis_unitaries(axes)
    factor = overlaps(unitaries, support, model.unitaries, model.support) @ model.factor
    return replace(model, unitaries=unitaries, support=support).with_factor(factor + 1e-12)
