"""Choosing the rank and the sparsest basis: each must earn its parameters in likelihood."""

from dataclasses import replace

import numpy as np

from ..basis.fewest_strings import heavier_than, sparsest_form
from .dataset import Dataset
from .likelihood import log_likelihood, value_and_gradient
from .model import Model
from .optimiser import Fit, maximise

MAX_WORKING_STRINGS = 1280  # a quarter over what a result holds, for strings on trial
_MOST_BITS_TO_START = 20_000_000  # rows times qubits; a first model is refitted to all the rows
_MOST_PROBED_STRINGS = 128  # seeking one more eigenvector costs the square of this
_PAIR_WORK = 2e7  # rows times pairs of strings that a fit with flips may take on


def penalty(null_gain: float) -> float:
    """A gain in log-likelihood that parameters with this mean gain almost never reach by chance."""
    return null_gain + 2 * np.sqrt(null_gain) + 6


def is_better(challenger: Fit, holder: Fit) -> bool:
    rank = min(challenger.model.rank, holder.model.rank)
    extra = _null_gain(challenger.model, rank) - _null_gain(holder.model, rank)
    price = np.sign(extra) * penalty(abs(extra)) if extra else -1.0
    return bool(challenger.log_likelihood - holder.log_likelihood > price)


def _null_gain(model: Model, true_rank: int) -> float:
    """What the model's parameters gain by fitting noise alone.

    Eigenvectors beyond the true rank fit the largest eigenvalues of a random matrix. The first
    gains twice the matrix's size, and all of them together a quarter of its square.
    """
    spare = max(len(model.support) - true_rank, 1)
    used = min(2 * (model.rank - true_rank) / spare, 1)
    within_rank = replace(model, factor=model.factor[:, :true_rank]).freedom
    return 0.75 * within_rank + 0.3 * spare**2 * (1 - (1 - used) ** 3.5) + 0.1 * model.rank


def affordable(data: Dataset, model: Model) -> Dataset:
    """`data`, thinned if the model has flips and so many strings that a pass would take long."""
    if not model.flips.any():
        return data
    return data.thinned(int(2 * _PAIR_WORK / len(model.support) ** 2))


def selected_model(model: Model, data: Dataset, rng: np.random.Generator) -> Fit:
    """Fit the model, and then its rank and its sparsest basis."""
    return simplified(with_best_rank(maximise(model, data), data), data, rng)


def simplified(fit: Fit, data: Dataset, rng: np.random.Generator) -> Fit:
    for _ in range(3):
        strings = len(fit.model.support)
        fit = with_fewest_strings(fit, data, rng)
        if len(fit.model.support) == strings:
            break
        fit = with_best_rank(fit, data)
    return fit


def fresh_fit(
    unitaries: np.ndarray,
    support: np.ndarray,
    weights: np.ndarray,
    readout: np.ndarray,
    data: Dataset,
) -> Model:
    """A first model on a support. With the basis fixed, this fit has a single optimum."""
    start = Model.diagonal(unitaries, support, weights, readout)
    sample = data.thinned(_MOST_BITS_TO_START // len(unitaries))
    return maximise(start, sample, move_basis=False, iterations=25).model


def with_best_rank(fit: Fit, data: Dataset) -> Fit:
    start = fit.model.rank
    fit = _lowered_rank(fit, data)
    while fit.model.rank >= start and (raised := _raised_rank(fit, data)):
        fit = raised
    return fit


def with_fewest_strings(fit: Fit, data: Dataset, rng: np.random.Generator) -> Fit:
    """Drop light strings, in another basis if that leaves fewer, as far as the data allow."""
    model = fit.model
    form, tried = (model.unitaries, model.support, model.factor), None
    for coarseness in (40, 8):
        resolution = coarseness * np.sqrt(model.rank) / data.shots
        unitaries, (support, factor) = model.unitaries, heavier_than(*form[1:], resolution)
        if not model.has_fixed_basis:
            unitaries, support, factor = sparsest_form(*form, resolution, rng)
        # With as many strings, a mixed state may still have fewer coherences in the new basis.
        turned = model.rank > 1 and not np.array_equal(unitaries, model.unitaries)
        if len(support) > len(model.support) - (not turned) or len(support) == tried:
            break
        tried = len(support)
        smaller = replace(model, unitaries=unitaries, support=support).with_factor(factor)
        challenger = maximise(smaller, data, move_basis=len(support) < len(model.support))
        if is_better(challenger, fit):
            return challenger
    return fit


def _lowered_rank(fit: Fit, data: Dataset) -> Fit:
    """Bisect for the lowest rank that fits as well, starting where the eigenvalues meet noise."""
    values = fit.model.eigenvalues
    noise = 3 * np.sqrt(len(fit.model.support) / data.shots)
    low, high = max(int(np.sum(values > 2.5 * noise)), 1), fit.model.rank
    rank = max(int(np.sum(values > max(noise, 0.2 * values[0]))), low)
    while low < high:
        rank = min(rank, high - 1)
        challenger = maximise(fit.model.with_factor(fit.model.factor, rank), data)
        if is_better(challenger, fit):
            fit, high = challenger, rank
            rank = (low + high) // 2
        else:
            low = rank + 1
            rank = min(2 * rank, (low + high) // 2)
    return fit


def _raised_rank(fit: Fit, data: Dataset) -> Fit | None:
    """One more eigenvector, in the direction that the likelihood pulls, if that pays."""
    model = fit.model
    k, rank = model.factor.shape
    if rank >= k:
        return None
    if k > _MOST_PROBED_STRINGS and model.outliers < 1 / np.sqrt(data.shots / k):
        return None  # another eigenvector would have shown as outliers
    faint = 1e-5
    probe = replace(model, factor=np.hstack([model.factor, faint * np.eye(k)]))
    pull = value_and_gradient(probe, data)[1].factor[:, rank:].conj() / faint
    away = np.linalg.svd(model.factor)[0][:, rank:]
    slopes, directions = np.linalg.eigh(away.conj().T @ (pull + pull.conj().T) @ away / 2)
    slope, price = slopes[-1] / data.shots, penalty(2 * (k - rank))
    if slope <= 0 or data.shots * slope**2 < price / 8:
        return None
    for weight in np.minimum([slope / 2, slope / 10], [0.3 / rank, 0.02]):
        columns = [model.factor * np.sqrt(1 - weight), away @ directions[:, -1:] * np.sqrt(weight)]
        larger = replace(model, factor=np.hstack(columns))
        if log_likelihood(larger, data) - fit.log_likelihood > price / 4:
            challenger = maximise(larger, data)
            return challenger if is_better(challenger, fit) else None
    return None
