"""From a fitted model to the state's own block on its strings.

A model's matrix is the state with its noise taken out, at the least rank that the data allow.
Both make it purer than the state is.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ...core.bits import hamming
from ...core.states.state import square_root_factor
from ..mle.dataset import Dataset
from ..mle.likelihood import log_likelihood
from ..mle.model import Model
from ..mle.model_selection import affordable
from ..mle.optimiser import Fit
from .many_strings import FEW_STRINGS

_PURITY_PRICE = 4  # log-likelihood, to call a pure fit mixed; chance gains it in 1 fit of 700
_AMPLE_RANK = 4  # from here a model holds dephasing itself, in parameters that data may not fix
_MOST_PASSES = 30


def own_block(model: Model, data: Dataset) -> tuple[Model, float]:
    """The model with the noisy state's block, normalised, for its matrix; and its weight."""
    (k, n), has_noise = model.support.shape, model.noise is not None
    if not has_noise and model.rank < min(k, _AMPLE_RANK) and k <= FEW_STRINGS:
        model = _with_dephasing(model, affordable(data, model))
    block = model.block()
    weight = float(block.trace().real)
    if not has_noise and model.outliers * k * 0.5**n < np.sqrt(k / data.shots):
        return model, weight  # white noise within the statistical error would only raise the rank
    return replace(model, factor=square_root_factor(block / weight), noise=None, jumps=None), weight


def _with_dephasing(model: Model, data: Dataset) -> Model:
    """The model, or its leading vector, with every qubit dephased alike, if that fits better.

    Dephasing adds many faint eigenvectors. None of them may pay for itself, but one rate does.
    """
    best = Fit(model, log_likelihood(model, data) + _PURITY_PRICE * (model.rank == 1))
    for rank in sorted({1, model.rank}):
        core = model.with_factor(model.factor, rank)
        scales = np.sqrt(model.populations / (core.populations + 1e-300))  # dephasing keeps these
        if found := _dephased(core.with_factor(core.factor * scales[:, None]), data):
            # Parameters gain a half each on noise alone.
            score = found.log_likelihood + (model.freedom - core.freedom - 1) / 2
            best = Fit(found.model, score) if score > best.log_likelihood else best
    return best.model


def _dephased(core: Model, data: Dataset) -> Fit | None:
    """The likeliest dephasing of `core`. None if even a little of it makes the fit worse."""
    distances = hamming(core.support, core.support)
    step = 1 / np.sqrt(data.shots) / (core.populations @ distances @ core.populations + 1e-9)

    def model_at(point: np.ndarray) -> Model:
        rate, outliers = np.exp(point) * [step, core.outliers]
        factor = square_root_factor(core.matrix * np.exp(-rate * distances))
        return replace(core, factor=factor, outliers=min(outliers, core.outliers))

    def loss(point: np.ndarray) -> float:
        return -log_likelihood(model_at(point), data)

    if -loss(np.zeros(2)) < log_likelihood(core, data):
        return None
    # Outliers may have stood in for the dephasing, so they can fall as it rises.
    start = [[0, 0], [2, 0], [1.5, -2]]
    options = {"initial_simplex": start, "maxfev": _MOST_PASSES, "fatol": 0.1, "xatol": np.inf}
    found = minimize(loss, np.zeros(2), method="Nelder-Mead", options=options)
    return Fit(model_at(found.x), -found.fun)
