"""Choosing the support of a nearly pure state that has many light strings, or much noise.

The model has rank one and no flips, so every step takes time linear in the number of strings.
"""

from dataclasses import replace

import numpy as np

from ...certificate.estimators.entries import outside
from ...core.bits import by_weight
from ..basis.change_of_basis import populations_of
from ..basis.fewest_strings import sparsest_form
from ..mle.dataset import Dataset
from ..mle.model import Model
from ..mle.model_selection import MAX_WORKING_STRINGS, affordable, is_better, with_best_rank
from ..mle.optimiser import Fit, maximise
from .any_rank import FEW, MOST_STRINGS_WITH_FLIPS, SupportFit, with_coherent
from .significance import (
    LEAST_SHOTS,
    far_share,
    interference,
    is_coherent,
    is_resolved,
    off_support,
    restricted,
)

_NEARLY_PURE = 0.3  # a second eigenvalue under this part of the first may be noise
_MOST_NEW_STRINGS = 200  # in one step, or as many as the model has; later rounds add more
_FLIP_ITERATIONS = 12  # each costs the square of the strings; the basis has settled by then


def with_low_weight_strings(
    start: Model,
    transverse: Dataset,
    data: Dataset,
    axes: np.ndarray,
    probe: np.ndarray,
    rng: np.random.Generator,
) -> SupportFit | None:
    """Fit a state with many strings, in or off its support. None leaves it to `with_best_support`.

    The `probe` was taken along `axes`, and `transverse` is the part of `data` far from those.
    """
    counts = by_weight(probe[outside(probe, start.support)])[1]
    k, values = len(start.support), np.append(start.eigenvalues, 0)
    is_plain = max(k, len(counts)) <= FEW and (k <= 2 or not start.has_fixed_basis)
    if is_plain or values[1] > _NEARLY_PURE * values[0] or start.flips.any():
        return None
    model = _with_hidden_strings(
        maximise(start.with_factor(start.factor, 1), transverse).model, transverse
    )
    strings, weight, excess = _candidates(model, axes, probe, transverse.shots)
    if len(strings):
        found = interference(model, strings, weight, transverse)
        if found.is_noise and k <= FEW:
            return None  # so few strings afford fitted flips
        # A few strings that keep coming are worth holding, before their interference shows.
        are_held = not found.is_noise and len(strings) <= FEW < 2 * weight * len(probe)
        model = with_coherent(model, strings[found.support | are_held], transverse)
        if found.is_noise:
            model = _seen_through_flips(restricted(model, is_coherent(model, probe)), probe, data)
            return SupportFit(model, _candidates(model, axes, probe, transverse.shots)[2])
        if not (found.is_coherent or are_held) and excess * data.shots > 10 * k:
            # Strings that may yet be noise would bend a fit to all the data. If they are many they
            # would also raise its rank, and the next round would pay for that.
            if k > FEW:
                return SupportFit(_pruned(model, transverse.shots), unseen=excess)
            data = transverse
    # More shots are about to join the fit, so only the lightest strings go before it.
    fit = maximise(_pruned(model, 3 * data.shots), data)
    if len((model := _pruned(fit.model, data.shots)).support) < len(fit.model.support):
        fit = maximise(model, data)  # a tilt may have been cancelling a string that has gone
    model = _pruned(_in_sparsest_basis(with_best_rank(fit, data), data, rng).model, data.shots)
    return SupportFit(model, unseen=_candidates(model, axes, probe, data.shots)[2])


def _with_hidden_strings(model: Model, transverse: Dataset) -> Model:
    """Test the neighbours of the heaviest string.

    A fit that lacks one of them tilts its basis instead. The next probe is then taken in the tilted
    basis, where that string never comes up and the other strings' neighbours do. One or two strings
    come here only when they are wide, and the test would then take a tenth of the run's time.
    """
    if model.has_fixed_basis or len(model.support) <= 2:
        return model
    heaviest = model.support[model.populations.argmax()]
    strings = heaviest ^ np.eye(len(heaviest), dtype=heaviest.dtype)
    strings = strings[outside(strings, model.support)]
    return with_coherent(
        model, strings[interference(model, strings, 0, transverse).clear], transverse
    )


def _candidates(
    model: Model, axes: np.ndarray, probe: np.ndarray, shots: float
) -> tuple[np.ndarray, float, float]:
    """The likeliest new strings, their weight, and all the weight that is not predicted."""
    k, size = len(model.support), len(probe)
    off = off_support(model, axes, probe, shots)
    counts, expected = off.counts, off.expected
    excess = counts.sum() - off.predicted if off.leaks else far_share(model.support, probe) * size
    order = np.argsort(counts - expected - counts * np.log(counts / (expected + 1e-9)))
    surplus = (counts - expected)[order]
    new = order[(surplus > counts[order] / 2) & (np.cumsum(surplus) - surplus < 1.3 * excess)]
    new = new[: min(max(_MOST_NEW_STRINGS, k), MAX_WORKING_STRINGS - k)]
    # Good and Turing: strings seen once weigh about twice the number of those seen twice.
    once, twice = np.sum(counts[new] == 1), np.sum(counts[new] == 2)
    weight = min(counts[new].sum() - max(once - 2 * twice - 1, 0), excess)
    return off.strings[new], weight / size, excess / size


def _pruned(model: Model, shots: float) -> Model:
    return restricted(model, is_resolved(model, shots))


def _seen_through_flips(model: Model, probe: np.ndarray, data: Dataset) -> Model:
    """A fit without flips bends its basis to explain them. A short one with them bends it back."""
    if len(model.support) > MOST_STRINGS_WITH_FLIPS:
        return model
    inside = np.mean(~outside(probe, model.support))
    rate = 1 - max(inside, 0.1) ** (1 / probe.shape[1])
    noisy = replace(model, noise=np.full_like(model.readout, rate), outliers=1e-3)
    fit = maximise(noisy, affordable(data, noisy), iterations=_FLIP_ITERATIONS).model
    return replace(model, unitaries=fit.unitaries, factor=fit.factor)


def _in_sparsest_basis(fit: Fit, data: Dataset, rng: np.random.Generator) -> Fit:
    model, resolution = fit.model, LEAST_SHOTS / data.shots
    if model.has_fixed_basis:
        return fit
    form = model.unitaries, model.support, model.factor
    unitaries, support, factor = sparsest_form(*form, resolution, rng)
    before, after = (np.sum(populations_of(f) > 2 * resolution) for f in (model.factor, factor))
    if np.array_equal(unitaries, model.unitaries) or after > 0.97 * before:
        return fit
    turned = replace(model, unitaries=unitaries, support=support).with_factor(factor)
    challenger = maximise(turned, data)
    return _in_sparsest_basis(challenger, data, rng) if is_better(challenger, fit) else fit
