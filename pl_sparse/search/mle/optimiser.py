"""Maximum likelihood over the basis angles, the factor and the noise, for a fixed support."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from .dataset import Dataset
from .likelihood import Memo, value_and_gradient
from .model import Model

_MOST_NOISE = 0.25  # a fitted flip rate; nearer a half, flips could stand in for any state
_FLAT, _FLAT_PARAMETERS = 0.03, 750  # noise gains 1/2 for each parameter: stop far below that
_LEVEL = 0.1  # of that tolerance, for the squared gradient: room for a curvature of a twentieth
_LONGEST_STEP = 0.4  # radians in all, for the first step; further off no curvature is a guide
_LARGEST_PERTURBATION = 0.1  # the gradient at a pole gives a direction, but no distance


@dataclass(frozen=True)
class Fit:
    model: Model
    log_likelihood: float


def maximise(
    model: Model,
    data: Dataset,
    *,
    move_basis: bool = True,
    keep_zeros: bool = False,
    iterations: int = 150,
) -> Fit:
    """Climb from `model` until what is left to gain is small beside the statistical error."""
    if not data.shots:
        return Fit(model, 0.0)
    chart = _Chart(model, data.shots, move_basis and not model.has_fixed_basis, keep_zeros)
    tolerance = _FLAT + (len(model.unitaries) + chart.is_free.sum()) / _FLAT_PARAMETERS
    first = chart.value_and_gradient(chart.origin, data)
    passes = [(first[0], chart.origin)]
    # L-BFGS begins with a step of length one. In these units that is Newton's step, if the
    # curvature is one, as the chart intends.
    unit = float(np.clip(np.linalg.norm(first[1]), 1, max(_LONGEST_STEP * chart.scale, 1)))

    def objective(offset: np.ndarray) -> tuple[float, np.ndarray]:
        if not offset.any():
            return -first[0], -unit * first[1]
        point = chart.origin + unit * offset
        value, gradient = chart.value_and_gradient(point, data)
        passes.append((value, point))
        seen = [each for each, _ in passes]
        is_top = gradient @ gradient < _LEVEL * tolerance and value > max(seen) - tolerance
        # At the top, a line search would spend pass after pass on rounding errors.
        if is_top or (len(seen) > 4 and np.ptp(seen[-5:]) < tolerance):
            raise StopIteration
        return -value, -unit * gradient

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 0, "maxls": 8}
    with suppress(StopIteration):
        minimize(
            objective,
            np.zeros_like(chart.origin),
            jac=True,
            method="L-BFGS-B",
            options=options | {"gtol": 0.01 * unit},
        )
    value, point = max(passes, key=lambda seen: seen[0])
    return Fit(chart.model_at(point), value)


def perturbed(model: Model, data: Dataset, shots: float, rng: np.random.Generator) -> Model:
    """The basis after one step towards `data`, as if that completed `shots` in all.

    In the very basis that a setting measured, a shot outside the support has no chance at all and
    the likelihood has a pole. A fit must start a little way off.
    """
    if model.has_fixed_basis:
        return model
    tilts = rng.normal(size=(len(model.unitaries), 2)) @ [1, 1j] * 0.1 / np.sqrt(shots + 1)
    if data.shots:
        chart = _Chart(model, shots, move_basis=True)
        step = chart.value_and_gradient(chart.origin, data)[1][: 2 * len(tilts)] / chart.scale
        step = step.view(complex)
        tilts += step / np.maximum(np.abs(step) / _LARGEST_PERTURBATION, 1)
    return replace(model, unitaries=model.unitaries @ _rotations(tilts))


def _rotations(tilts: np.ndarray) -> np.ndarray:
    ones = np.ones_like(tilts)
    unscaled = np.array([[ones, -tilts.conj()], [tilts, ones]]) / np.sqrt(1 + np.abs(tilts) ** 2)
    return unscaled.transpose(2, 0, 1)


class _Chart:
    """Real coordinates around a model, in units of about one standard error. For one dataset."""

    def __init__(
        self, model: Model, shots: float, move_basis: bool, keep_zeros: bool = False
    ) -> None:
        self.centre, self.move_basis = model, move_basis
        self.memo: Memo | None = None if move_basis or model.noise is not None else []
        self.is_free = (model.factor != 0) | (not keep_zeros)
        self.scale = np.sqrt(2 * shots)
        self.least_outliers = min(0.1 / shots, 1e-3)
        # A rate is a square in these coordinates. From exactly zero it could never grow.
        # On very few qubits white noise is part of the state, which has few entries anyway.
        self.most_outliers = 0.5 if len(model.unitaries) > 3 else 1e-4
        noise = [] if model.noise is None else model.noise / _MOST_NOISE
        rates = np.append(model.outliers / self.most_outliers, noise)
        rates = rates.clip(min(1 / shots, 0.01), 0.9)
        parts = [
            np.zeros(2 * len(model.unitaries)),
            model.factor.ravel().astype(complex).view(float),
            _reals(model.jumps),
        ]
        self.splits = np.cumsum([len(part) for part in parts])
        self.origin = np.concatenate([*parts, np.sqrt(rates / (1 - rates))]) * self.scale

    def model_at(self, point: np.ndarray) -> Model:
        tilts, factor, jumps, roots = self._parts(point)
        rates = roots**2 / (1 + roots**2)
        return replace(
            self.centre,
            unitaries=self.centre.unitaries @ _rotations(tilts),
            factor=factor / np.linalg.norm(factor),
            outliers=self.least_outliers + rates[0] * self.most_outliers,
            noise=None if self.centre.noise is None else rates[1:].reshape(-1, 2) * _MOST_NOISE,
            jumps=None if self.centre.jumps is None else jumps.reshape(self.centre.jumps.shape),
        )

    def value_and_gradient(self, point: np.ndarray, data: Dataset) -> tuple[float, np.ndarray]:
        tilts, factor, _, roots = self._parts(point)
        value, gradient = value_and_gradient(self.model_at(point), data, self.memo)

        d_rotations = self.centre.unitaries.mT @ gradient.unitaries
        stretch = 1 + np.abs(tilts) ** 2
        radial = (d_rotations * _rotations(tilts)).sum((1, 2)).real
        d_tilts = (d_rotations[:, 1, 0].conj() - d_rotations[:, 0, 1]) / np.sqrt(stretch)
        d_tilts = 2 * (d_tilts - radial * tilts / stretch) * self.move_basis

        d_factor = 2 * (gradient.factor * self.is_free).conj().ravel() / np.linalg.norm(factor)
        d_rates = np.append(gradient.outliers * self.most_outliers, gradient.flips * _MOST_NOISE)
        d_rates = d_rates[: len(roots)]
        d_roots = d_rates * 2 * roots / (1 + roots**2) ** 2
        d_jumps = _reals(None if gradient.jumps is None else 2 * gradient.jumps.conj())
        slopes = np.concatenate([d_tilts.view(float), d_factor.view(float), d_jumps, d_roots])
        return value, slopes / self.scale

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        tilts, factor, jumps, roots = np.split(point / self.scale, self.splits)
        factor = factor.view(complex).reshape(self.centre.factor.shape)
        return tilts.view(complex), factor, jumps.view(complex), roots


def _reals(array: np.ndarray | None) -> np.ndarray:
    return np.zeros(0) if array is None else array.ravel().astype(complex).view(float)
