"""The phase of each qubit, and the fidelity that undoing them would win, fitted to parities.

The model is the target, turned about each qubit's basis axis, with its coherences scaled down by a
visibility. Each qubit may have dephased further. Otherwise one that has lost its coherence would
pass for one with a wrong phase.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import chdtri

from ...certificate.estimators.frame import framed
from ...core.records import Record
from .parities import Pairs, Parities, expected_loss, information

FALSE_TURN = 0.01  # the chance of keeping a turn that is only noise
OFF_AXIS = 0.05  # rad; a setting this near to the basis and its equator is taken for that
_MOST_SETTINGS = 2000  # those with most shots are used
_MISFIT = 0.15  # of a coherence's size; the model is trusted no further
_MOST_DECAY = 5.0
_RANDOM_STARTS, _SWEEPS = 3, 6
# Settings identify the phases if noise leaves less infidelity than the first in them, and the
# standard error of the visibility is below the second.
_IDENTIFIED_LOSS, _IDENTIFIED_VISIBILITY = 0.03, 0.3


class PhaseFit(NamedTuple):
    phases: np.ndarray  # (n,) on each qubit's basis vector 1; zeros if the data show none
    gain: float  # the fidelity that they win
    is_identifiable: bool  # whether the settings could have shown any phases


def fit_phases(pairs: Pairs, records: Sequence[Record], prefers_clifford: bool = False) -> PhaseFit:
    """With `prefers_clifford`, quarter turns are returned if they fit the data as well as any."""
    unturned = np.zeros(len(pairs.angle_of))
    if not len(pairs.x):
        return PhaseFit(unturned, 0.0, True)
    largest = sorted(records, key=lambda record: -record.counts.sum())[:_MOST_SETTINGS]
    settings = framed(largest, pairs.target.basis.unitaries, OFF_AXIS) if largest else []
    parts = [pairs.measured(s) for s in settings if s.equator.any() and s.record.counts.sum()]
    if not sum(len(part.means) for part in parts):
        return PhaseFit(unturned, 0.0, False)
    model = _Model(pairs, Parities.joined(parts))
    fit, without = model.best(np.random.default_rng(0))
    freedom, evidence = np.linalg.matrix_rank(pairs.bits), max(fit.score - without.score, 1e-9)
    chance_level = chdtri(freedom, FALSE_TURN)
    phases = spread_evenly(pairs, fit.angles) if evidence > chance_level else unturned
    if prefers_clifford and phases.any():
        quarters = np.rint(np.angle(np.exp(1j * fit.angles)) / (np.pi / 2)) * np.pi / 2
        if (
            model.climbed(quarters, fit.decays, has_fixed_angles=True).score
            > fit.score - chance_level
        ):
            phases = _on_one_qubit_each(pairs, quarters)
    # Noise alone lowers chi-squared by about 1 for each angle.
    return PhaseFit(
        phases, model.gain(fit) * max(1 - freedom / evidence, 0), model.is_identifiable()
    )


def spread_evenly(pairs: Pairs, angles: np.ndarray) -> np.ndarray:
    """(n,): the least phases, in their sum of squares, that have the effect of these angles."""
    support = pairs.target.support
    offsets = support.astype(float) - support[0]
    return np.linalg.lstsq(offsets, pairs.bits @ np.angle(np.exp(1j * angles)), rcond=1e-9)[0]


def _on_one_qubit_each(pairs: Pairs, angles: np.ndarray) -> np.ndarray:
    phases = np.zeros(len(pairs.angle_of))
    phases[np.argmax(pairs.angle_of == np.arange(len(angles))[:, None], axis=1)] = angles
    return phases * (1 - 2.0 * pairs.target.support[0])


def aligned(bits: np.ndarray, terms: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """From `angles`, climb Re sum(terms exp(i bits angles)), where each bit is 0 or ±1."""
    angles, terms = angles.copy(), terms * np.exp(1j * (bits @ angles))
    for _ in range(_SWEEPS):
        for index, column in enumerate(bits.T):
            step = -np.angle(terms.real @ np.abs(column) + 1j * (terms.imag @ column))
            terms = terms * np.exp(1j * step * np.array([0, 1, -1]))[column.astype(int)]
            angles[index] += step
    return angles


class _Fit(NamedTuple):
    angles: np.ndarray
    decays: np.ndarray  # by angle: its coherences are smaller by exp(-decay)
    score: float  # the fall in chi-squared from no coherence at all


class _Model:
    """Weighted least squares on the parities."""

    def __init__(self, pairs: Pairs, parities: Parities) -> None:
        # Without this allowance, a phase would be made up to explain a state's other faults.
        misfits = _MISFIT * parities.entries.sum(axis=1).real
        self.weights = 1 / (1 / parities.weights + misfits**2)
        self.pairs, self.parities, self.zeros = pairs, parities, np.zeros(pairs.bits.shape[1])
        self._backward, self._spans = parities.entries.T.tocsr(), np.abs(pairs.steps)

    def best(self, rng: np.random.Generator) -> tuple[_Fit, _Fit]:
        """The best fit, and the best with no turn."""
        unturned = self.climbed(self.zeros, self.zeros, has_fixed_angles=True)
        pulls, count = self._backward @ (self.weights * self.parities.means), len(self.zeros)
        draws = rng.uniform(-np.pi, np.pi, (_RANDOM_STARTS * (count > 1), count))
        starts = [aligned(self.pairs.steps, pulls, angles) for angles in (self.zeros, *draws)]
        scores = np.array([self._score(angles, self.zeros)[0] for angles in starts])
        start = starts[np.argmax(scores > scores.max() - 1)]
        near, far = self.climbed(self.zeros, unturned.decays), self.climbed(start, self.zeros)
        return far if far.score > near.score + 1 else near, unturned

    def gain(self, fit: _Fit) -> float:
        pairs, populations = self.pairs, self.pairs.target.populations
        losses = populations[pairs.x] * populations[pairs.y] * (1 - pairs.phases(fit.angles).real)
        kept = np.average(np.exp(-self._spans @ fit.decays), weights=losses + 1e-300)
        return float(self._means(fit.angles, fit.decays)[0] * kept * pairs.infidelity(fit.angles))

    def is_identifiable(self) -> bool:
        known = information(self.pairs, self.parities, self.zeros)
        error = np.linalg.inv(known + np.eye(len(known)))[-1, -1] ** 0.5
        return bool(
            expected_loss(self.pairs, known) < _IDENTIFIED_LOSS and error < _IDENTIFIED_VISIBILITY
        )

    def climbed(
        self, angles: np.ndarray, decays: np.ndarray, has_fixed_angles: bool = False
    ) -> _Fit:
        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            score, gradient = self._score(*point.reshape(2, -1))
            return -score, -gradient

        reach = 0 if has_fixed_angles else np.inf
        bounds = [(a - reach, a + reach) for a in angles] + [(0, _MOST_DECAY)] * len(decays)
        point, options = np.append(angles, decays), {"maxiter": 50, "ftol": 1e-6}
        found = minimize(loss, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        angles, decays = found.x.reshape(2, -1)
        return _Fit(angles, decays, -float(found.fun))

    def _means(
        self, angles: np.ndarray, decays: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The best visibility and, if that were 1, each parity's mean and each pair's factor."""
        factors = self.pairs.phases(angles) * np.exp(-self._spans @ decays)
        means = (self.parities.entries @ factors).real
        # The 1 breaks ties. Of one quadrature alone, it makes a phase of 0 or π.
        visibility = self.weights * means @ self.parities.means / (self.weights @ means**2 + 1)
        return float(np.clip(visibility, 0, 1)), means, factors

    def _score(self, angles: np.ndarray, decays: np.ndarray) -> tuple[float, np.ndarray]:
        visibility, means, factors = self._means(angles, decays)
        residuals = self.parities.means - visibility * means
        score = self.weights @ (self.parities.means**2 - residuals**2) - visibility**2
        pulls = self._backward @ (-2 * visibility * self.weights * residuals) * factors
        return float(score), np.append(pulls.imag @ self.pairs.steps, pulls.real @ self._spans)
