"""Shots outside a model's support: are they more strings, or noise?

Light strings that are coherent with the rest belong to the state, as in a molecule. So do a few
incoherent ones, as beside a mixed qubit. Many light incoherent strings are noise: they would cost a
high rank and millions of shots, so they stay outside and are reported as leakage.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import xlogy

from ...certificate.estimators.entries import outside
from ..mle.dataset import Dataset
from ..mle.likelihood import log_likelihood, outcome_chances
from ..mle.model import Model
from ..mle.model_selection import affordable, is_better, settled, simplified, with_best_rank
from ..mle.optimiser import Fit, maximise
from .basis_counts import LIGHT, by_weight, hamming

MOST_STRINGS_WITH_FLIPS = 32  # such a fit costs the square of this
_MOST_MIXED_STRINGS = 256  # twice what a block certifies, to leave room for strings on trial
_MOST_NEW_STRINGS = 96  # in one step; each starts as an eigenvector of its own
# Surprises, in nats. Chance reaches each about once in a few thousand fits; the first is for one
# string, and grows with the logarithm of the qubits as the places for a stray do.
_STRING_SURPRISE, _LEAK_SURPRISE = 7, 8
# The rest are empirical: they part small random mixtures from depolarized GHZ and W states.
_WHOLE = 0.7  # strings with this part of the stray shots are all that there is to explain
_LOCAL = 0.82  # of the flips on two qubits: those qubits are mixed, and the device is not noisy
_HEAVY_MEAN, _HEAVY_ONE = 0.15, 0.12  # of the mean string: too heavy for flips, on average or alone
_CHEAP_STRINGS = 8  # so few are cheap to hold at any rank
_LEADING = 0.6  # of the largest eigenvalue: an eigenvector that new strings may belong to
_COHERENT = 0.4  # of a string's weight in the leading eigenvectors: it belongs to the state
_FAINT_LEAK = 4e-4  # for each string; under it, a fit with flips is not worth its time
_NEAR_FLIPS = 3  # a stray further from the support is an outlier
_WEAK = 0.25  # a string with less than this part of the heaviest one's weight must earn its place


@dataclass(frozen=True)
class Explanation:
    model: Model
    noise: float = 0.0  # the share of the probe that was put down to noise
    unseen: float = 0.0  # the share on coherent strings that are too light to hold as yet


def explained(
    start: Model,
    data: Dataset,
    axes: np.ndarray,
    probe: np.ndarray,
    *,
    tilt_leakage: float,
    sparsity: int | None,
    rng: np.random.Generator,
) -> Explanation:
    """Fit; and where the `probe` along `axes` shows more than that explains, try other models."""
    fit = with_best_rank(maximise(start, data), data)
    if start.noise is not None and fit.model.noise_leakage < tilt_leakage:
        # So little noise may have been a chance excess in an earlier probe.
        clean = maximise(replace(fit.model, noise=None), data)
        if is_better(clean, fit):
            fit, start = clean, clean.model
    own_error = len(axes) / data.shots * (not start.has_fixed_basis)
    strings, weights, leaks = unexplained_strings(fit.model, axes, probe, tilt_leakage, own_error)
    origin = fit.model
    if start.noise is None:  # the stray shots have pulled at the fitted basis
        origin = replace(origin, unitaries=start.unitaries)
    stray = float(np.mean(outside(probe, start.support))) if leaks else 0.0
    misread = 1 - np.prod(1 - start.readout.mean(1))
    most = MOST_STRINGS_WITH_FLIPS if start.flips.any() else _MOST_MIXED_STRINGS
    room = int(np.clip(most - len(start.support), 0, _MOST_NEW_STRINGS))
    strings, weights = strings[:room], weights[:room]

    if len(strings):
        is_whole = weights.sum() > _WHOLE * (stray - misread)
        larger = _grown(origin, strings, weights, is_whole, sparsity, data)
        if larger is not None:
            rival, fit = settled(larger, data, rng), simplified(fit, data, rng)
            best = rival if is_better(rival, fit) else fit
            return Explanation(_or_noise(best, probe, data, rng).model)
    if leaks and start.noise is None:
        core = _without_noise_strings(origin)
        noisy = _with_noise(core, probe, data)
        # Noise strings that slipped into the support fit well, so the probe's verdict overrules.
        overruled = len(strings) > 2 and len(core.support) < len(origin.support)
        if noisy is not None and (overruled or is_better(noisy, fit)):
            fit, stray = noisy, float(np.mean(outside(probe, core.support)))
    is_noisy = len(strings) > 2 or fit.model.noise is not None
    noise = max(stray - misread - tilt_leakage / 2, 0) * is_noisy
    return Explanation(_or_noise(simplified(fit, data, rng), probe, data, rng).model, noise)


def unexplained_strings(
    model: Model, axes: np.ndarray, probe: np.ndarray, tilt_leakage: float, own_error: float = 0.0
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Check a model against shots taken in nearly its basis.

    Returns the strings outside the support that came too often, their share of the shots, and
    whether more fell outside than the model or a basis with `tilt_leakage` would explain.
    `own_error` is the leakage that the model's statistical error adds to what it predicts.
    """
    rows, counts = by_weight(probe)
    stray = outside(rows, model.support)
    if not stray.any():
        return rows[:0], np.zeros(0), False
    repeated = np.flatnonzero(stray & (counts > 1))[:_MOST_MIXED_STRINGS]
    # Outliers are no explanation for a string that repeats.
    model = replace(model, outliers=min(model.outliers, 1e-4))
    chances = outcome_chances(model, axes, np.vstack([model.support, rows[repeated]]))
    inside, chances = np.split(chances, [len(model.support)])
    excess = _poisson_surprise(counts[repeated], chances * len(probe)) > _STRING_SURPRISE + np.log(
        rows.shape[1]
    )
    # A fit can bend its basis to explain stray shots, so its own prediction is not enough.
    predicted = max(1 - inside.sum() + own_error, 1e-5)
    expected = min(predicted, tilt_leakage + model.flips.max(1).sum())
    leaks = _poisson_surprise(counts[stray].sum(), expected * len(probe)) > _LEAK_SURPRISE
    if leaks and not model.flips.any():
        excess |= counts[repeated] >= max(3, counts[stray].max() / 10)
    return rows[repeated[excess]], counts[repeated[excess]] / len(probe), bool(leaks)


def with_strings(model: Model, strings: np.ndarray, weights: np.ndarray, data: Dataset) -> Model:
    """A start for the model on a larger support, from which the basis has not yet moved."""
    larger = _with_incoherent(model, strings, weights)
    return maximise(larger, data, move_basis=False, iterations=25).model


def _with_incoherent(model: Model, strings: np.ndarray, weights: np.ndarray) -> Model:
    factor = block_diag(model.factor, np.diag(np.sqrt(weights)))
    support = np.vstack([model.support, strings])
    return replace(model, support=support, factor=factor / np.linalg.norm(factor), outliers=0)


def _grown(
    model: Model,
    strings: np.ndarray,
    weights: np.ndarray,
    is_whole: bool,
    sparsity: int | None,
    data: Dataset,
) -> Model | None:
    """A start for the model with these strings, unless they are noise.

    `is_whole` says that they make up most of the stray shots.
    """
    k, added = len(model.support), len(strings)
    heavy = int(np.sum(model.populations > LIGHT * model.populations.max()))
    flips = np.sort(weights @ _flips(strings, model.support))
    is_local = flips[-2:].sum() > _LOCAL * flips.sum() and k + added <= 4 * max(heavy, 4)
    is_few = is_whole and (is_local or k - heavy + added <= max(heavy, 2))
    is_heavy = weights.mean() > _HEAVY_MEAN / k
    if is_whole and k + added <= _CHEAP_STRINGS:
        is_heavy |= weights.max() > _HEAVY_ONE / k
    if sparsity is not None and k * model.rank + added > sparsity:
        is_few = False  # there is no room for them, so only coherence makes them worth a mention
    if is_heavy or is_few or (is_whole and k**2 + added <= (sparsity or 0)):
        return with_strings(model, strings, weights, data)

    # Let each string be partly its own eigenvector, and partly in the leading ones.
    model = model.with_factor(model.factor)
    leading = int(np.sum(model.eigenvalues > _LEADING * model.eigenvalues[0]))
    factor = _with_incoherent(model, strings, weights).factor
    factor[k:, :leading] = 1e-9
    # Flips would make this fit dear. Without them, only a basis that is held stays right.
    support = np.vstack([model.support, strings])
    both = Model(
        model.unitaries, support, factor, 0 * model.readout, has_fixed_basis=model.has_fixed_basis
    )
    move = not model.flips.any()
    both = maximise(both, data, move_basis=move, keep_zeros=True, iterations=40).model
    if np.linalg.norm(both.factor[k:, leading:]) ** 2 > (1 - _COHERENT) * weights.sum():
        return None
    rank = model.rank if move else leading
    return replace(both, readout=model.readout, noise=model.noise).with_factor(both.factor, rank)


def _or_noise(fit: Fit, probe: np.ndarray, data: Dataset, rng: np.random.Generator) -> Fit:
    """The fit, unless flips explain its weak strings better. On few shots they seem coherent."""
    core = _without_noise_strings(fit.model, light=_WEAK)
    k = len(core.support)
    if not len(probe) or k > min(len(fit.model.support) - 3, MOST_STRINGS_WITH_FLIPS):
        return fit
    noisy = _with_noise(core, probe, data)
    return simplified(noisy, data, rng) if noisy and is_better(noisy, fit) else fit


def _without_noise_strings(model: Model, light: float = LIGHT) -> Model:
    """Less the light strings that owe little to the leading eigenvector."""
    populations, leading = model.populations, model.with_factor(model.factor, 1).populations
    is_coherent = leading * model.eigenvalues[0] > _COHERENT * populations
    kept = is_coherent | (populations > light * populations.max())
    return replace(model, support=model.support[kept]).with_factor(model.factor[kept])


def _with_noise(model: Model, probe: np.ndarray, data: Dataset) -> Fit | None:
    """The model with fitted flips; None if the leak is too slight for so dear a fit."""
    strays = probe[outside(probe, model.support)]
    if len(strays) < _FAINT_LEAK * len(model.support) * len(probe):
        return None
    flips = _flips(strays, model.support)
    is_near = flips.sum(1) < _NEAR_FLIPS + 0.5
    rates = (flips[is_near].sum(0) + 0.2) / len(probe)
    noise = np.column_stack([rates, rates])
    start = replace(model, noise=noise, outliers=np.sum(~is_near) / len(probe) + 1e-3)
    fewer = affordable(data, start)
    fit = with_best_rank(maximise(start, fewer, iterations=40), fewer)
    return fit if fewer.shots == data.shots else Fit(fit.model, log_likelihood(fit.model, data))


def _flips(strays: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Where each stray differs from the nearest string; of several as near, the mean."""
    distances = hamming(strays, support)
    nearest = distances == distances.min(1, keepdims=True)
    return np.abs(strays - (nearest / nearest.sum(1, keepdims=True)) @ support)


def _poisson_surprise(seen: np.ndarray, expected: np.ndarray | float) -> np.ndarray:
    expected = np.maximum(expected, 1e-300)
    return np.where(seen > expected, xlogy(seen, seen / expected) - seen + expected, 0.0)
