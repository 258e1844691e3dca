"""Choosing the support of a state of any rank, with fitted flips for its noise.

Such fits cost the square of the strings. `low_weight` serves the states that have too many.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ...certificate.estimators.entries import outside
from ...core.bits import nearest_rows
from ..mle.dataset import Dataset
from ..mle.likelihood import log_likelihood
from ..mle.model import Model
from ..mle.model_selection import affordable, is_better, selected_model, simplified, with_best_rank
from ..mle.optimiser import Fit, maximise
from .significance import LIGHT, are_few, interference, is_coherent, off_support, padded, restricted

FEW = 8  # strings; so few are cheap to fit at full rank, and with flips
MOST_STRINGS_WITH_FLIPS = 32  # such a fit costs the square of this
_MOST_MIXED_STRINGS = 256  # twice what a block certifies, to leave room for strings on trial
_MOST_NEW_STRINGS = 96  # in one step; each starts as an eigenvector of its own
# The rest are empirical: they part small random mixtures from depolarized GHZ and W states.
_WHOLE = 0.7  # strings with this part of the off-support shots are all that there is to explain
_HEAVY_MEAN, _HEAVY_ONE = 0.15, 0.12  # of the mean string: too heavy for flips, on average or alone
_FAINT_LEAK = 4e-4  # for each string; under it, a fit with flips is not worth its time
_NEAR_FLIPS = 3  # an outcome further from the support is an outlier


@dataclass(frozen=True)
class SupportFit:
    model: Model
    noise: float = 0.0  # the share of the probe that was put down to noise
    unseen: float = 0.0  # the share on coherent strings that are too light to hold as yet


def with_best_support(
    start: Model,
    transverse: Dataset,
    data: Dataset,
    axes: np.ndarray,
    probe: np.ndarray,
    tilt_leakage: float,
    sparsity: int | None,
    rng: np.random.Generator,
) -> SupportFit:
    """Fit; and where the `probe` along `axes` shows more than that explains, try other models.

    `transverse` is the part of `data` far from those axes.
    """
    fit = with_best_rank(maximise(start, data), data)
    off = off_support(fit.model, axes, probe, data.shots, tilt_leakage)
    origin = fit.model
    if start.noise is None:  # the off-support shots have pulled at the fitted basis
        origin = replace(origin, unitaries=start.unitaries)
    leakage = off.counts.sum() / len(probe) if off.leaks else 0.0
    misread = 1 - np.prod(1 - start.readout.mean(1))
    most = MOST_STRINGS_WITH_FLIPS if start.flips.any() else _MOST_MIXED_STRINGS
    new = np.flatnonzero(off.frequent)[: np.clip(most - len(start.support), 0, _MOST_NEW_STRINGS)]

    if len(new):
        strings, weights = off.strings[new], off.counts[new] / len(probe)
        is_whole = weights.sum() > _WHOLE * (leakage - misread)
        if _are_mixed_support(origin, weights, is_whole, sparsity):
            larger = with_strings(origin, strings, weights, data)
        else:
            surplus = max((off.counts - off.expected)[new].sum(), 0) / len(probe)
            larger = _with_interfering(origin, strings, surplus, transverse)
        added = len(larger.support) - len(origin.support)
        if 0 < added < len(new):  # the others are judged again, beside the larger support
            return with_best_support(
                larger, transverse, data, axes, probe, tilt_leakage, sparsity, rng
            )
        if added:
            rival, fit = selected_model(larger, data, rng), simplified(fit, data, rng)
            return SupportFit(rival.model if is_better(rival, fit) else fit.model)
    if off.leaks and start.noise is None:
        is_heavy = origin.populations > LIGHT * origin.populations.max()
        core = restricted(origin, is_heavy | is_coherent(origin, probe))
        if (noisy := _with_noise(core, probe, data)) and is_better(noisy, fit):
            fit, leakage = noisy, float(np.mean(outside(probe, core.support)))
    is_noisy = len(new) > 2 or fit.model.noise is not None
    noise = max(leakage - misread - tilt_leakage / 2, 0) * is_noisy
    return SupportFit(simplified(fit, data, rng).model, noise)


def with_strings(model: Model, strings: np.ndarray, weights: np.ndarray, data: Dataset) -> Model:
    """A start for the model on a larger support, from which the basis has not yet moved."""
    factor = block_diag(model.factor, np.diag(np.sqrt(weights)))
    support = np.vstack([model.support, strings])
    larger = replace(model, support=support, factor=factor / np.linalg.norm(factor), outliers=0)
    return maximise(larger, data, move_basis=False, iterations=25).model


def with_coherent(model: Model, strings: np.ndarray, transverse: Dataset) -> Model:
    """The model, at the same rank, with amplitudes fitted on `strings`."""
    return (
        maximise(padded(model, strings), transverse, iterations=30).model if len(strings) else model
    )


def _are_mixed_support(
    model: Model, weights: np.ndarray, is_whole: bool, sparsity: int | None
) -> bool:
    """Whether frequent strings of these weights are so few or so heavy that they need not
    interfere.

    `is_whole` says that they make up most of the off-support shots.
    """
    k, added = len(model.support), len(weights)
    heavy = int(np.sum(model.populations > LIGHT * model.populations.max()))
    is_few = is_whole and are_few(k - heavy + added, heavy)
    is_heavy = weights.mean() > _HEAVY_MEAN / k
    if is_whole and k + added <= FEW:
        is_heavy |= weights.max() > _HEAVY_ONE / k
    return is_heavy or is_few or (is_whole and k**2 + added <= (sparsity or 0))


def _with_interfering(
    model: Model, strings: np.ndarray, weight: float, transverse: Dataset
) -> Model:
    """A start for the model with those of the strings that interfere."""
    # Flips would make these fits dear. Without them, only a fixed basis stays right.
    is_fixed = model.has_fixed_basis or bool(model.flips.any())
    plain = replace(model, readout=0 * model.readout, noise=None, has_fixed_basis=is_fixed)
    plain = maximise(plain, transverse, iterations=30).model
    found = interference(plain, strings, weight, transverse)
    if not found.support.any():
        return model
    larger = with_coherent(plain, strings[found.support], transverse)
    return replace(model, unitaries=larger.unitaries, support=larger.support, factor=larger.factor)


def _with_noise(model: Model, probe: np.ndarray, data: Dataset) -> Fit | None:
    """The model with fitted flips; None if the leak is too slight for so dear a fit."""
    strings = probe[outside(probe, model.support)]
    if len(strings) < _FAINT_LEAK * len(model.support) * len(probe):
        return None
    flips = _flips(strings, model.support)
    is_near = flips.sum(1) < _NEAR_FLIPS + 0.5
    rates = (flips[is_near].sum(0) + 0.2) / len(probe)
    noise = np.column_stack([rates, rates])
    start = replace(model, noise=noise, outliers=np.sum(~is_near) / len(probe) + 1e-3)
    fewer = affordable(data, start)
    fit = with_best_rank(maximise(start, fewer, iterations=40), fewer)
    return fit if fewer.shots == data.shots else Fit(fit.model, log_likelihood(fit.model, data))


def _flips(strings: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Where each string differs from the nearest one of the support, or the mean of several."""
    nearest = nearest_rows(strings, support)
    return np.abs(strings - (nearest / nearest.sum(1, keepdims=True)) @ support)
