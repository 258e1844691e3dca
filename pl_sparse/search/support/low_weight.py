"""The long tail of a nearly pure state: telling its light strings from noise.

Shots in the basis name the strays, but cannot tell a light string from a flipped bit. The other
settings can, since only a string of the state interferes with the heavy ones. All of this takes
time linear in the number of strings.
"""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.entries import outside
from ...core.bits import row_keys
from ..basis.change_of_basis import populations_of
from ..basis.fewest_strings import sparsest_form, without_small_tilts
from ..mle.dataset import Dataset
from ..mle.likelihood import outcome_chances, value_and_gradient
from ..mle.model import Model
from ..mle.model_selection import MAX_WORKING_STRINGS, affordable, is_better, with_best_rank
from ..mle.optimiser import Fit, maximise
from .basis_counts import LIGHT, by_weight, hamming
from .off_support import MOST_STRINGS_WITH_FLIPS, Explanation

_FEW = 8  # strings; so few are cheap to fit at full rank, and with flips
_NEARLY_PURE = 0.3  # a second eigenvalue under this part of the first may be noise
_MOST_NEW_STRINGS = 200  # in one step, or as many as the model has; later rounds add more
_LEAST_SHOTS = 5  # a string's weight times the shots; under that its estimate does more harm
_LEAST_BESIDE = 20  # the same, where the fit can trade the string for a tilt
_COHERENT = 0.17  # interference recovers a quarter of a true tail's weight or more, and no noise
_FLIP_ITERATIONS = 12  # each costs the square of the strings; the basis has settled by then
_NEARLY_ALL = 0.75  # with less on one string, the others pin its tilts down
_OWN_WEIGHT = 0.7  # of its share of a noisy probe; a true string has over 1, as noise thins it
_CLEAR = 16  # a squared score that hundreds of noise strings seldom reach
_LEAST_OUTLIERS = 0.02  # keeps a score finite on outcomes that the model all but forbids


def with_low_weight_strings(
    start: Model,
    across: Dataset,
    data: Dataset,
    axes: np.ndarray,
    probe: np.ndarray,
    rng: np.random.Generator,
) -> Explanation | None:
    """Fit a state with many strings or many strays. None leaves the state to `explained`.

    The `probe` was taken along `axes`, and `across` is the part of `data` far from those.
    """
    counts = by_weight(probe[outside(probe, start.support)])[1]
    k, values = len(start.support), np.append(start.eigenvalues, 0)
    is_plain = max(k, len(counts)) <= _FEW and (k <= 2 or not start.has_fixed_basis)
    if is_plain or values[1] > _NEARLY_PURE * values[0] or start.flips.any():
        return None
    model = maximise(start.with_factor(start.factor, 1), across).model
    strays, weight, excess = _unexplained(model, axes, probe, across.shots)
    if len(strays):
        coherent, error, scores = _interference(model, strays, across)
        if max(coherent, 0) + 2 * error + np.sqrt(weight / across.shots) / 2 < _COHERENT * weight:
            if k <= _FEW or counts[: _FEW // 2].sum() > 0.8 * counts.sum():
                return None  # few strings afford fitted flips, and a few strays can be held
            model = _without_noise(_grown(model, strays[scores > _CLEAR], across), probe)
            model = _seen_through_flips(model, probe, data)
            return Explanation(model, _unexplained(model, axes, probe, across.shots)[2])
        # A few strings that keep coming are worth holding, coherent or not.
        is_decided = coherent > 2 * error or (
            len(strays) <= _FEW and weight * len(probe) > _FEW / 2
        )
        model = _grown(model, strays[is_decided | (scores > _CLEAR)], across)
        if not is_decided and excess * data.shots > 10 * k:
            # Strays that may yet be noise would bend a fit to all the data. On many strings they
            # would also raise its rank, and the next round would pay for that.
            if k > _FEW:
                return Explanation(_pruned(model, across.shots), unseen=excess)
            data = across
    fit = maximise(_pruned(model, 3 * data.shots), data)
    fit = _in_sparsest_basis(with_best_rank(_without_tilt_strings(fit, data), data), data, rng)
    model = _pruned(fit.model, data.shots)
    return Explanation(model, unseen=_unexplained(model, axes, probe, data.shots)[2])


def far_strays(support: np.ndarray, probe: np.ndarray) -> float:
    """The share of the probe that lies further from the support than tilts or flips reach."""
    rows, counts = by_weight(probe[outside(probe, support)])
    share = counts.sum() / max(len(probe), 1)
    far = counts[hamming(rows, support).min(1) > 1].sum() / max(len(probe), 1)
    return max(float(far - share**2), 0.0)


def _unexplained(
    model: Model, axes: np.ndarray, probe: np.ndarray, shots: float
) -> tuple[np.ndarray, float, float]:
    """The strays that the fitted tilts do not predict, their weight, and that of all such."""
    k, size = len(model.support), len(probe)
    rows, counts = by_weight(probe[outside(probe, model.support)])
    chances = outcome_chances(replace(model, outliers=0), axes, np.vstack([model.support, rows]))
    expected = chances[k:] * size
    # The error of those tilts explains a few more.
    predicted = size * (
        max(1 - chances[:k].sum(), 0) + (not model.has_fixed_basis) * len(axes) / shots
    )
    excess = counts.sum() - predicted
    if excess <= 3 * np.sqrt(predicted):
        excess = far_strays(model.support, probe) * size
    order = np.argsort(counts - expected - counts * np.log(counts / (expected + 1e-9)))
    surplus = (counts - expected)[order]
    new = order[(surplus > counts[order] / 2) & (np.cumsum(surplus) - surplus < 1.3 * excess)]
    new = new[: min(max(_MOST_NEW_STRINGS, k), MAX_WORKING_STRINGS - k)]
    # Good and Turing: strings seen once weigh about twice the number of those seen twice.
    once, twice = np.sum(counts[new] == 1), np.sum(counts[new] == 2)
    weight = min(counts[new].sum() - max(once - 2 * twice - 1, 0), excess)
    return rows[new], weight / size, excess / size


def _interference(
    model: Model, strays: np.ndarray, data: Dataset
) -> tuple[float, float, np.ndarray]:
    """The weight of the strays that interferes with the model, its standard error, and each
    one's squared score. Two halves of the settings agree on an amplitude only if it is there."""
    larger = replace(_padded(model, strays), outliers=max(model.outliers, _LEAST_OUTLIERS))
    first, second = (
        value_and_gradient(larger, half)[1].factor[-len(strays) :, 0] / max(half.shots, 1)
        for half in data.halves()
    )
    products = first * second.conj()
    error = np.linalg.norm(products.imag) + np.sqrt(len(strays)) / data.shots
    return products.real.sum(), error, products.real * data.shots


def _padded(model: Model, strings: np.ndarray) -> Model:
    factor = np.vstack([model.factor, np.full((len(strings), 1), 1e-6)])
    return replace(model, support=np.vstack([model.support, strings]), factor=factor)


def _grown(model: Model, strings: np.ndarray, data: Dataset) -> Model:
    return maximise(_padded(model, strings), data, iterations=30).model if len(strings) else model


def _pruned(model: Model, shots: float) -> Model:
    weights, least = model.populations, np.full(len(model.support), _LEAST_SHOTS)
    if not model.has_fixed_basis:  # a string one flip from a heavy one may be the error of a tilt
        distances = hamming(model.support, model.support)
        is_beside = ((distances == 1) & (weights[:, None] < LIGHT * weights)).any(1)
        least = np.where(is_beside, _LEAST_BESIDE, least)
    kept = weights >= np.minimum(least / shots, weights.max())
    return replace(model, support=model.support[kept]).with_factor(model.factor[kept])


def _without_noise(model: Model, probe: np.ndarray) -> Model:
    """Less the strings that are often seen, but have got too little of that as an amplitude."""
    keys = np.sort(row_keys(probe))
    own = row_keys(model.support)
    seen = np.searchsorted(keys, own, "right") - np.searchsorted(keys, own, "left")
    kept = model.populations > _OWN_WEIGHT * (seen + 1) / len(probe)
    kept[model.populations.argmax()] = True
    return replace(model, support=model.support[kept]).with_factor(model.factor[kept])


def _seen_through_flips(model: Model, probe: np.ndarray, data: Dataset) -> Model:
    """A fit without flips bends its basis to explain them. A short one with them bends it back."""
    if len(model.support) > MOST_STRINGS_WITH_FLIPS:
        return model
    inside = np.mean(~outside(probe, model.support))
    rate = 1 - max(inside, 0.1) ** (1 / probe.shape[1])
    noisy = replace(model, noise=np.full_like(model.readout, rate), outliers=1e-3)
    fit = maximise(noisy, affordable(data, noisy), iterations=_FLIP_ITERATIONS).model
    return replace(model, unitaries=fit.unitaries, factor=fit.factor)


def _without_tilt_strings(fit: Fit, data: Dataset) -> Fit:
    """Beside a string with nearly all the weight, a single flip and a tilt are hard to tell apart,
    and a fit may hold both so that they cancel."""
    model, weights = fit.model, fit.model.populations
    kept = (model.support ^ model.support[weights.argmax()]).sum(1) != 1
    if model.has_fixed_basis or kept.all() or weights.max() < _NEARLY_ALL:
        return fit
    fewer = replace(model, support=model.support[kept]).with_factor(model.factor[kept])
    challenger = maximise(fewer, data)
    return challenger if is_better(challenger, fit) else fit


def _in_sparsest_basis(fit: Fit, data: Dataset, rng: np.random.Generator) -> Fit:
    model, resolution = fit.model, _LEAST_SHOTS / data.shots
    if model.has_fixed_basis:
        return fit
    form = model.unitaries, model.support, model.factor
    form = sparsest_form(*form, resolution, rng)
    if (hamming(form[1], form[1]) == 1).any():
        form = without_small_tilts(form, resolution, rng)
    unitaries, support, factor = form
    before, after = (np.sum(populations_of(f) > 2 * resolution) for f in (model.factor, factor))
    if np.array_equal(unitaries, model.unitaries) or after > 0.97 * before:
        return fit
    turned = replace(model, unitaries=unitaries, support=support).with_factor(factor)
    challenger = maximise(turned, data)
    return _in_sparsest_basis(challenger, data, rng) if is_better(challenger, fit) else fit
