"""The test of whether a string is support or noise. The learners and `fit` share it.

A string can show itself in two ways, and each is measured as a gain in log-likelihood.

- By its **count** in the probe, the shots taken in nearly the model's basis. The string is
  `frequent` if it comes more often than the model's tilts and flips predict. That proves weight,
  but a flipped bit that the model does not know of has weight too.
- By its **amplitude** in the other settings. Only a string of the state interferes with the rest.
  `interference` measures that for strings outside the model, and `is_resolved` for those inside.

Strings that interfere are support, as in a molecule. So are frequent ones that are few or heavy, as
beside a mixed qubit. Many light strings that do not interfere are noise: they would cost a high
rank and millions of shots, so they stay outside and are reported as leakage.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ...certificate.estimators.entries import outside
from ...core.bits import by_weight, hamming, row_keys
from ..mle.dataset import Dataset
from ..mle.likelihood import outcome_chances, value_and_gradient
from ..mle.model import Model

LIGHT = 0.08  # a string with less than this part of another one's weight may be its noise
LEAST_SHOTS = 5  # a string's weight times the shots; under that its estimate does more harm
_COUNT_GAIN = 7  # chance gives a count this gain about once in a few thousand fits
_AMPLITUDE_GAIN = 16  # hundreds of noise strings seldom reach it
_COHERENT = 0.17  # interference recovers a quarter of true strings' weight or more, and no noise
_OWN_WEIGHT = 0.6  # of its share of the probe, which a true string has in the leading eigenvector
_LEADING = 0.6  # of the largest eigenvalue: an eigenvector that new strings may belong to
_LEAST_OUTLIERS = 0.02  # keeps a score finite on outcomes that the model all but rules out


def is_frequent(seen: np.ndarray, expected: np.ndarray | float, places: int = 1) -> np.ndarray:
    """A Poisson test of counts, each of which could have stood out in so many `places`."""
    expected = np.maximum(expected, 1e-300)
    gains = xlogy(seen, seen / expected) - seen + expected
    return (seen > expected) & (gains > _COUNT_GAIN + np.log(places))


def are_few(light: int, heavy: int) -> bool:
    """Whether light strings are too few to be noise, which puts several beside each heavy one."""
    return light <= max(heavy, 2)


@dataclass(frozen=True)
class OffSupport:
    """A probe's outcomes outside a model's support, commonest first."""

    strings: np.ndarray
    counts: np.ndarray
    expected: np.ndarray  # the model's prediction of each count
    predicted: float  # and of their sum, with the outcomes that did not come
    leaks: bool  # whether the sum is significantly over that
    frequent: np.ndarray  # a mask of the strings that are significant on their own


def off_support(
    model: Model, axes: np.ndarray, probe: np.ndarray, shots: float, tilt_leakage: float = 1.0
) -> OffSupport:
    """Compare a `probe` along `axes` with a model that was fitted to so many `shots`.

    A fit can bend its basis to explain noise, so at most `tilt_leakage` is put down to tilts.
    """
    (k, n), size = model.support.shape, len(probe)
    strings, counts = by_weight(probe[outside(probe, model.support)])
    # Outliers are no explanation for a string that repeats.
    chances = outcome_chances(replace(model, outliers=0), axes, np.vstack([model.support, strings]))
    own_error = 0 if model.has_fixed_basis else n / shots
    predicted = max(1 - chances[:k].sum(), 0) + own_error
    predicted = size * min(predicted, tilt_leakage + model.flips.max(1).sum())
    leaks = bool(is_frequent(counts.sum(), predicted))
    frequent = (counts > 1) & is_frequent(counts, size * chances[k:], n)
    if leaks and not model.flips.any():
        frequent |= counts >= max(3, counts.max() / 10)
    return OffSupport(strings, counts, size * chances[k:], predicted, leaks, frequent)


def far_share(support: np.ndarray, probe: np.ndarray) -> float:
    """The share of the probe that lies further from the support than tilts or flips reach."""
    strings, counts = by_weight(probe[outside(probe, support)])
    share = counts.sum() / max(len(probe), 1)
    far = counts[hamming(strings, support).min(1) > 1].sum() / max(len(probe), 1)
    return max(float(far - share**2), 0.0)


@dataclass(frozen=True)
class Interference:
    """The verdict on some strings. With too few shots they are neither noise nor coherent."""

    is_noise: bool
    is_coherent: bool
    clear: np.ndarray  # a mask of the strings that interfere significantly on their own

    @property
    def support(self) -> np.ndarray:
        return self.clear | self.is_coherent


def interference(
    model: Model, strings: np.ndarray, weight: float, transverse: Dataset
) -> Interference:
    """A score test of `strings` outside the model, which have `weight` in the probe.

    The model was fitted to `transverse`, the settings far from its basis. Two halves of those agree
    on an amplitude only if it is there.
    """
    shots, values = max(transverse.shots, 1), model.eigenvalues
    larger = padded(model.with_factor(model.factor) if model.rank > 1 else model, strings)
    larger = replace(larger, outliers=max(model.outliers, _LEAST_OUTLIERS))
    first, second = (
        value_and_gradient(larger, half)[1].factor[len(model.support) :] / max(half.shots, 1)
        for half in transverse.halves()
    )
    # In a mixture, the score of an amplitude is damped by its eigenvector's weight.
    leading = values[values > _LEADING * values[0]]
    products = (first * second.conj())[:, : len(leading)] @ leading**-2.0
    coherent = products.real.sum()
    error = np.linalg.norm(products.imag) + np.sqrt(len(strings)) / shots
    is_noise = max(coherent, 0) + 2 * error + np.sqrt(weight / shots) / 2 < _COHERENT * weight
    gains = shots * leading[0] * products.real / (1 - _taken_for_tilt(model, strings))
    return Interference(is_noise, not is_noise and coherent > 2 * error, gains > _AMPLITUDE_GAIN)


def is_resolved(model: Model, shots: float) -> np.ndarray:
    """A mask of the model's strings whose amplitudes stand out from the error of the fit."""
    weights, taken = model.populations, _taken_for_tilt(model, model.support)
    least = np.where(weights < LIGHT * taken, _AMPLITUDE_GAIN / (1 - taken), LEAST_SHOTS)
    return (shots * weights >= least) | _heaviest(weights)


def is_coherent(model: Model, probe: np.ndarray) -> np.ndarray:
    """A mask of the model's strings whose amplitude accounts for their count in the probe."""
    keys, own = np.sort(row_keys(probe)), row_keys(model.support)
    seen = np.searchsorted(keys, own, "right") - np.searchsorted(keys, own, "left")
    leading = model.with_factor(model.factor, 1).populations * model.eigenvalues[0]
    return (leading * seen.sum() > _OWN_WEIGHT * (seen + 1)) | _heaviest(leading)


def padded(model: Model, strings: np.ndarray) -> Model:
    """The same state with room for amplitudes on `strings`."""
    factor = np.vstack([model.factor, np.full((len(strings), model.rank), 1e-6)])
    return replace(model, support=np.vstack([model.support, strings]), factor=factor)


def restricted(model: Model, mask: np.ndarray) -> Model:
    return replace(model, support=model.support[mask]).with_factor(model.factor[mask])


def _taken_for_tilt(model: Model, strings: np.ndarray) -> np.ndarray:
    """The part of each string's evidence that a tilt of the basis can take over.

    A tilt moves amplitude to the strings one flip away. Beside a string of weight w, only the
    other 1 - w of the state tells a new string from a tilt.
    """
    if model.has_fixed_basis:
        return np.zeros(len(strings))
    is_beside = hamming(strings, model.support) == 1
    return np.minimum((is_beside * model.populations).max(1), 0.999)


def _heaviest(weights: np.ndarray) -> np.ndarray:
    return weights == weights.max()
