"""Fitting a state of low rank with hundreds of strings, which one of the settings shows.

A pass over the data costs its rows times the strings, so each stage takes as many shots as it can
afford. The model has no flips, which would cost the square of the strings.
"""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.design import MAX_STRINGS
from ...certificate.estimators.entries import outside
from ...certificate.estimators.readout import Readout
from ...core.bits import by_weight
from ...core.records import Record
from ...core.states.basis import ProductBasis, axis_unitaries
from ..mle import model_selection
from ..mle.dataset import Dataset
from ..mle.likelihood import log_likelihood
from ..mle.model import Model
from ..mle.optimiser import maximise
from ..support.basis_counts import basis_counts
from ..support.significance import are_few
from .starting_points import in_nearest_basis, probe
from .subsampling import thinned

FEW_STRINGS = 64  # up to here the full search is quick enough, and it tries more
_DENSE = 0.4  # of all strings; a GHZ state along X shows half of them
_MOST_MISSED = 0.3  # of the setting's shots, by the strings that a result can hold
_PROBE_SHOTS = 200_000  # shows even the strings that are too light to matter
_SEARCH_WORK, _FINAL_WORK = 3e6, 2e7  # rows times strings: about 0.05 s and 0.3 s a pass
_QUBITS_A_UNIT = 100  # so many qubits double the cost of a row and string
_FINAL_ITERATIONS = 12  # from a near start, in coordinates of about one standard error
_FAR = 0.7  # a mean cosine with the basis; random axes have a half
_LEAST_SHOTS = 16  # for each string, however long that takes; fewer leave false optima


class ObservedSupport:
    """The strings that a setting shows, heaviest first."""

    def __init__(self, record: Record) -> None:
        shots = probe(record, _PROBE_SHOTS)
        found, (rows, counts) = basis_counts(shots), by_weight(shots)
        self.axes, self.strings, self.counts = record.axes, found.strings, found.counts
        if are_few(int(np.sum(counts > 1)) - len(found.strings), len(found.strings)):
            self.strings, self.counts = rows[counts > 1], counts[counts > 1]
        self.weights = self.counts / len(shots)
        self.is_covered = found.unexplained + self.weights[MAX_STRINGS:].sum() < _MOST_MISSED
        self.is_too_many = len(self.strings) > MAX_STRINGS and not self.is_covered

    @property
    def is_many(self) -> bool:
        is_sparse = FEW_STRINGS < len(self.strings) < _DENSE * 2.0 ** min(len(self.axes), 64)
        return is_sparse and (self.is_covered or self.is_too_many)

    def model(self, strings: int = MAX_STRINGS) -> Model:
        unitaries, exact = axis_unitaries(self.axes), np.zeros((len(self.axes), 2))
        return Model.diagonal(unitaries, self.strings[:strings], self.counts[:strings], exact)


def fitted(
    observed: ObservedSupport,
    records: list[Record],
    readout: Readout,
    earlier: Model | None,
    rng: np.random.Generator,
) -> Model:
    """`earlier` is a fit to part of the records."""
    start, rows = observed.model(), sum(len(record.counts) for record in records)
    is_enough = rows > 3 * _rows(start, _SEARCH_WORK)  # for that part to have filled a search
    model = _extended(earlier, observed, rng) if earlier and is_enough else None
    if model is None:
        data = subsample(records, start, _SEARCH_WORK, rng)
        fit = maximise(replace(start, has_fixed_basis=True), data, iterations=20)
        model = replace(model_selection.with_best_rank(fit, data).model, has_fixed_basis=False)
    model = _in_best_basis(model, records, rng)
    data = subsample(records, model, _FINAL_WORK, rng)
    model = maximise(model, data, move_basis=False, iterations=_FINAL_ITERATIONS).model
    # The shots that were misread are no part of the state's noise.
    read_right = np.prod(1 - readout.rates.mean(1))
    return replace(model, outliers=max(1 - (1 - model.outliers) / read_right, 0))


def _in_best_basis(model: Model, records: list[Record], rng: np.random.Generator) -> Model:
    """Bounds need a measured basis, so a tilt must pay well for its 2n angles.

    Near the basis a tilt and a flip look alike, so only the far settings may speak for one.
    """
    axes = ProductBasis(model.unitaries).axes
    far = [record for record in records if np.abs((record.axes * axes).sum(1)).mean() < _FAR]
    if not far:
        return model
    data = subsample(far, model, 2 * _SEARCH_WORK, rng)
    free = maximise(model, data, iterations=_FINAL_ITERATIONS)
    if (turned := in_nearest_basis(free.model, records)) is not None:
        loss = free.log_likelihood - log_likelihood(turned, data)
        if loss < model_selection.penalty(2 * len(axes)):
            return in_nearest_basis(model, records) or turned
    return free.model


def subsample(
    records: list[Record], model: Model, work: float, rng: np.random.Generator
) -> Dataset:
    """As many shots as a fit of this model can pass over for so much `work`."""
    fewer = thinned(records, _rows(model, work), rng, rescale=False)
    return Dataset.empty(model.support.shape[1]).with_counts(fewer)


def _rows(model: Model, work: float) -> float:
    k, n = model.support.shape
    return work * max(1 / k / (1 + n / _QUBITS_A_UNIT), _LEAST_SHOTS * k / _SEARCH_WORK)


def _extended(model: Model, observed: ObservedSupport, rng: np.random.Generator) -> Model | None:
    """The model and the strings that it lacks, unless it was not fitted to those shown."""
    strings = observed.strings ^ ((ProductBasis(model.unitaries).axes * observed.axes).sum(1) < 0)
    is_new = outside(strings, model.support)
    if model.flips.any() or observed.weights[is_new].sum() > _MOST_MISSED:
        return None
    new = np.flatnonzero(is_new)[: MAX_STRINGS - len(model.support)]
    phases = np.exp(2j * np.pi * rng.random((len(new), model.rank)))
    rows = phases * np.sqrt(observed.weights[new, None] * model.eigenvalues)
    larger = replace(model, support=np.vstack([model.support, strings[new]]))
    return larger.with_factor(np.vstack([model.factor, rows]))
