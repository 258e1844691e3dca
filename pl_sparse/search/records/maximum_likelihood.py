"""The model that explains a set of records best, by maximum likelihood from several starts."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from ...certificate.estimators import linear_inversion
from ...certificate.estimators.linear_inversion import Inversion
from ...certificate.estimators.readout import Readout
from ...core.bits import from_indices
from ...core.records import Record, shots_in
from ...core.states.basis import ProductBasis, axis_unitaries
from ..basis.change_of_basis import no_turns
from ..basis.fewest_strings import MAX_BLOCK, heavier_than
from ..basis.starting_points import are_near
from ..mle import model_selection
from ..mle.dataset import Dataset
from ..mle.likelihood import log_likelihood
from ..mle.model import Model
from ..mle.optimiser import Fit, maximise, perturbed
from ..support.any_rank import with_strings
from ..support.significance import off_support
from . import many_strings, starting_points
from .identifiability import open_coherences
from .starting_points import in_nearest_basis, projected

_MOST_SHOTS = 1e7  # beyond this the likelihood's single precision would pass for signal
_MOST_NOISY_STRINGS = 32
_WORST_NOISE = 0.08  # qubits that flip more often than this belong in the support
_MOST_UNRESTRICTED = 3  # qubits; on more, the model's white noise stands for the faint part
_WHOLE_PRICE = 0.75  # log-likelihood for each parameter of that fit; noise gains under half of it
_SCREENING_WORK = 3e5  # rows times strings that tell a good start from a bad one
_HIGHEST_DIAGONAL = 32  # strings returned, without coherences, of a state that has too many


class Search:
    def __init__(
        self,
        records: list[Record],
        readout: Readout,
        sparsity: int | None,
        rng: np.random.Generator,
    ) -> None:
        self.records, self.readout, self.sparsity, self.rng = records, readout, sparsity, rng
        self.n = len(records[0].axes)
        self.data = self._dataset(records)
        self.has_too_many_strings = False  # whether `best` met more strings than a result holds

    def best(self, earlier: Model | None = None, is_warm: bool = False) -> Model:
        """`earlier` is a fit to part of the records. If `is_warm`, no other start is sought."""
        sharpest = starting_points.sharpest(self.records, 2)
        if (large := self._with_many_strings(sharpest[0], earlier)) is not None:
            return large
        earlier = earlier if is_warm else None
        starts = [earlier] if earlier else self._starts(sharpest)
        fits = [self._refined(start) for start in starts]
        free = fits[0]
        for rival in fits[1:]:
            free = rival if model_selection.is_better(rival, free) else free

        if (whole := self.unrestricted) is not None and self.sparsity is None:
            extra = whole.model.freedom - free.model.freedom
            if whole.log_likelihood - free.log_likelihood > _WHOLE_PRICE * extra > 0:
                axes = ProductBasis(free.model.unitaries).axes
                free = self._fitted(projected(whole.model, axes, whole.model.support))
        if (snapped := self._in_basis_of_a_record(free)) is not None:
            return snapped
        if earlier is None and not self._spans_all_axes():
            # Coherences that were never measured must not be spent on making the state sparser.
            plain = self._at_face_value(sharpest[0])
            if self._score(plain) > free.log_likelihood - model_selection.penalty(self.n):
                is_open = open_coherences(plain, self.records, self.rng)[0]
                return plain if is_open.any() else free.model
        return free.model

    @cached_property
    def unrestricted(self) -> Fit | None:
        """The likeliest state of any rank, on so few qubits that the settings determine it."""
        if self.n > _MOST_UNRESTRICTED or not Inversion(self.records, self.readout).is_complete:
            return None
        strings, weights = from_indices(np.arange(2**self.n), self.n), np.zeros(2**self.n)
        start = Model.diagonal(no_turns(self.n), strings, weights, self.readout.rates)
        return maximise(replace(start, outliers=0), self.data, move_basis=False)

    def in_measured_basis(self, model: Model, records: list[Record]) -> Model | None:
        """The model's part in the basis of one of the records. Their outcomes are not read."""
        if (near := in_nearest_basis(model, records)) is not None or self.n > MAX_BLOCK:
            return near
        # Some states, such as a Bell pair, are equally sparse in many bases.
        strings, found = from_indices(np.arange(2**self.n), self.n), []
        for index in np.argsort(-shots_in(records), kind="stable")[: 2**13 >> self.n]:
            whole = projected(model, records[index].axes, strings)
            support, factor = heavier_than(strings, whole.factor, model.populations.min() / 4)
            if len(support) <= len(model.support):
                found.append((np.sort(whole.populations)[-len(support) :].sum(), index, support))
        if not found:
            return None
        _, index, support = max(found, key=lambda entry: entry[0])
        return projected(model, records[index].axes, support)

    def _with_many_strings(self, sharpest: Record, earlier: Model | None) -> Model | None:
        """None leaves the records to the full search."""
        if len(sharpest.counts) <= many_strings.FEW_STRINGS:
            return None
        observed = many_strings.ObservedSupport(sharpest)
        if not observed.is_many or self._is_sparse_elsewhere(sharpest, earlier):
            return None
        if observed.is_too_many:
            self.has_too_many_strings = True
            return observed.model(_HIGHEST_DIAGONAL)
        return many_strings.fitted(observed, self.records, self.readout, earlier, self.rng)

    def _is_sparse_elsewhere(self, record: Record, earlier: Model | None) -> bool:
        """Whether few strings in another basis explain most of what makes this setting sharp."""
        shares = record.counts / record.counts.sum()
        halfway = (shares @ np.log(shares) - self.n * np.log(2)) / 2
        for start in [earlier] if earlier else self._from_moments:
            if in_nearest_basis(start, [record]) is None:
                start = replace(start, readout=0 * start.readout, noise=None, jumps=None)
                data, own = (
                    many_strings.subsample(part, start, _SCREENING_WORK, self.rng)
                    for part in (self.records, [record])
                )
                model = maximise(start, data, iterations=25).model
                has_returned = in_nearest_basis(model, [record]) is not None
                if not has_returned and log_likelihood(model, own) > halfway * own.shots:
                    return True
        return False

    @cached_property
    def _from_moments(self) -> list[Model]:
        return starting_points.from_moments(self.records, self.readout, self.rng)

    def _starts(self, sharpest: list[Record]) -> list[Model]:
        records, readout, rng = self.records, self.readout, self.rng
        starts = [starting_points.from_setting(record, readout) for record in sharpest]
        if self.n <= linear_inversion.MAX_QUBITS:
            starts += starting_points.from_inversion(records, readout, rng)
        counts = np.sort(sharpest[0].counts)[::-1]
        is_sharp = counts.sum() >= 100 and counts[: len(starts[0].support)].sum() > counts.sum() / 2
        if self.n > 4 and (self.n <= MAX_BLOCK or not is_sharp):
            starts += self._from_moments
        # The costly refinement is only for the starts that could still win.
        starts = [self._fitted_in_its_basis(start) for start in starts]
        scores = np.array([self._score(start) for start in starts])
        gains = scores + self.data.shots * self.n * np.log(2)
        order = np.argsort(-gains, kind="stable")[:3]
        return [starts[i] for i in order if i == order[0] or gains[i] > 0.6 * gains.max()]

    def _in_basis_of_a_record(self, free: Fit) -> Model | None:
        """A measured basis is the plainer answer, unless tilting it pays for its 2n angles."""
        turned = self.in_measured_basis(free.model, self.records)
        if turned is None:
            return None
        turned, price = self._fitted_in_its_basis(turned), model_selection.penalty(self.n)
        if self._spans_all_axes():  # such data see a tilt well, so it need only beat its mean gain
            is_as_good = self._score(turned) > free.log_likelihood - self.n - 2 * np.sqrt(self.n)
            return turned if is_as_good else None
        best = Fit(turned, self._score(turned))
        if best.log_likelihood > free.log_likelihood - price:
            return turned
        # In that setting a tilt and a flip put the same shots beside the support, so only the
        # other settings can speak for a tilt.
        axes = np.array([record.axes for record in self.records])
        is_own = are_near(axes, ProductBasis(turned.unitaries).axes)
        own = max(compress(self.records, is_own), key=lambda record: record.counts.sum())
        others = self._dataset(compress(self.records, ~is_own))
        gain = others.shots and log_likelihood(free.model, others) - log_likelihood(turned, others)
        # Noise that the model lacks also lets a tilt gain, so the bar is twice that of chance.
        is_tilted = gain > model_selection.penalty(2 * self.n)
        noisy = self._with_flips(turned, move_basis=False) if turned.noise is None else None
        for rival in [noisy] if is_tilted else [noisy, self._fitted(self._at_face_value(own))]:
            best = rival if rival and model_selection.is_better(rival, best) else best
        return (
            None if is_tilted and best.log_likelihood < free.log_likelihood - price else best.model
        )

    def _dataset(self, records: Iterable[Record]) -> Dataset:
        scale = min(_MOST_SHOTS / shots_in(self.records).sum(), 1.0)
        return Dataset.empty(self.n).with_counts((a, o, c * scale) for a, o, c in records)

    def _fitted(self, model: Model) -> Fit:
        return Fit(model, self._score(model))

    def _spans_all_axes(self) -> bool:
        """Whether every qubit was measured in several settings along every direction."""
        axes = np.array([record.axes for record in self.records]).transpose(1, 0, 2)
        return bool(np.linalg.eigvalsh(axes.mT @ axes).min() > max(2, len(self.records) / 20))

    def _score(self, model: Model) -> float:
        return log_likelihood(model, self.data)

    def _with_flips(self, model: Model, move_basis: bool = True) -> Fit | None:
        """The model's heavy strings with fitted flips, if those look like noise."""
        support, factor = heavier_than(model.support, model.factor, model.populations.max() / 8)
        if len(support) > _MOST_NOISY_STRINGS:
            return None
        # Two jumps and the flips make any Pauli channel. From exactly zero, none could grow.
        jumps = self.rng.normal(size=(self.n, 2, 3, 2)) @ [1, 1j] * np.sqrt(0.005 / self.n)
        noise = np.full((self.n, 2), 0.05 / self.n)
        noisy = replace(model, support=support, noise=noise, jumps=jumps).with_factor(factor)
        data = model_selection.affordable(self.data, replace(noisy, readout=noisy.flips))
        fit = maximise(noisy, data, move_basis=move_basis, iterations=40)
        if not _is_noise(fit.model, self.sparsity):
            return None
        noisy = model_selection.with_best_rank(fit, data).model if move_basis else fit.model
        return Fit(noisy, self._score(noisy))

    def _fitted_in_its_basis(self, model: Model) -> Model:
        data = model_selection.affordable(self.data, model)
        return maximise(model, data, move_basis=False, iterations=40).model

    def _at_face_value(self, record: Record) -> Model:
        """A fit in the record's basis that takes every repeated string at face value."""
        order = np.argsort(-record.counts, kind="stable")[: starting_points.MOST_STRINGS]
        if len(order) > 16:
            order = order[record.counts[order] >= min(2, record.counts.max())]
        strings, counts = record.outcomes[order], record.counts[order]
        return self._fitted_in_its_basis(
            Model.diagonal(axis_unitaries(record.axes), strings, counts, self.readout.rates)
        )

    def _refined(self, start: Model) -> Fit:
        """Fit, and then try flips, and the strings that a setting near the basis shows."""
        data = model_selection.affordable(self.data, start)
        start = perturbed(start, Dataset.empty(self.n), data.shots / 100, self.rng)
        model = model_selection.selected_model(start, data, self.rng).model
        fit = Fit(model, self._score(model))
        if model.noise is not None:
            return fit
        strings, weights, leaks = self._unexplained(model)
        is_strained = leaks or len(strings) or model.outliers * data.shots > 3
        if is_strained or self.n <= linear_inversion.MAX_QUBITS:
            noisy = self._with_flips(model)
            fit = noisy if noisy and model_selection.is_better(noisy, fit) else fit
        if fit.model.noise is not None:
            strings, weights, _ = self._unexplained(fit.model)
        if 0 < len(strings) <= starting_points.MOST_STRINGS - len(fit.model.support):
            larger = with_strings(fit.model, strings, weights, data)
            larger = model_selection.selected_model(
                larger, model_selection.affordable(data, larger), self.rng
            ).model
            rival = Fit(larger, self._score(larger))
            fit = rival if model_selection.is_better(rival, fit) else fit
        return fit

    def _unexplained(self, model: Model) -> tuple[np.ndarray, np.ndarray, bool]:
        axes = ProductBasis(model.unitaries).axes
        near = are_near(np.array([record.axes for record in self.records]), axes)
        if not near.any():
            return model.support[:0], np.zeros(0), False
        record = self.records[int(np.argmax(near * shots_in(self.records)))]
        cosines = (record.axes * axes).sum(1)
        axes, tilts = np.sign(cosines)[:, None] * record.axes, np.sum(1 - np.abs(cosines))
        probe = starting_points.probe(record) ^ (cosines < 0)
        off = off_support(model, axes, probe, self.data.shots, float(tilts))
        return off.strings[off.frequent], off.counts[off.frequent] / len(probe), off.leaks


def _is_noise(model: Model, sparsity: int | None) -> bool:
    """Whether fitted flips are noise: slight, and on too many qubits to take into the support."""
    (k, n), transfers = model.support.shape, model.transfers.real
    rates = np.sort(transfers[:, 0, 3] + transfers[:, 3, 0])[::-1] / 2
    flipping = min(int(np.searchsorted(np.cumsum(rates), 0.85 * rates.sum())) + 1, 40)
    if sparsity is not None and k**2 << flipping > sparsity >= k**2:
        return True
    is_spread = flipping > 2 and min(k << flipping, 1 << n) > max(8, sparsity or 0)
    return is_spread and rates[2] < _WORST_NOISE and rates[0] < 2 * _WORST_NOISE
