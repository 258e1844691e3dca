"""What each outcome of recorded settings should be worth, to bound a mean on a few qubits.

The choice sees the target, the settings and their numbers of shots, and never an outcome.
"""

from functools import reduce

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, minres
from scipy.special import logsumexp

from ...certificate.estimators.effects import Part, Tables
from ...certificate.estimators.linear_inversion import from_paulis, to_paulis
from ...certificate.fidelity.witness import GUESSED_NOISE
from ...certificate.witnesses.dense import Values, diagonalised

_WORK = 1.5e8  # numbers that one search may write, which is about a second
_MOST_STEPS, _LEAST_STEPS = 60, 10  # fewer steps than the least would not repay their check
_LEAST_SHOTS = 0.25  # a Pauli word with less data is hardly measured, and is given little weight
_SOFTNESS = 0.01  # the temperature that smooths the least eigenvalue
_KNEE = -0.8  # below this the logarithm of a bet is continued as a parabola


class Chooser:
    """For settings with these `axes` and `shots`, and a target with these `means` on the words."""

    def __init__(
        self, tables: Tables, axes: np.ndarray, shots: np.ndarray, means: np.ndarray
    ) -> None:
        self.tables, self.shots, self.means, self.n = tables, shots, means, tables.n
        self.size = 2**self.n
        self.is_pauli = bool(np.all((np.abs(axes) > 1e-12).sum(2) == 1))
        squares = Tables(np.insert(axes**2, 0, 1, axis=2)[:, :, None])
        seen = sum(part.operator(shots[some, None]) for some, part in squares)
        self.word_shots = np.maximum(seen, _LEAST_SHOTS)
        self.is_seen = seen > 1e-9
        # The qubits on which each word acts. Words on different qubits never mix.
        self.acts_on = reduce(
            lambda sets, _: np.add.outer(2 * sets, [0, 1, 1, 1]).ravel(),
            range(self.n),
            np.zeros(1, int),
        )
        self._start = self._least_squares(means)

    def _least_squares(self, means: np.ndarray) -> np.ndarray:
        """Weights on the words, from which `plain` values follow."""
        wanted = means * self.is_seen / self.size
        weights, steps = wanted / self.word_shots, int(_WORK / self.tables.work)
        if not self.is_pauli and steps > 1:
            roots = self.word_shots**-0.5
            shape = (len(means),) * 2
            gram = LinearOperator(shape, lambda x: roots * self._made(roots * x), dtype=float)
            found = minres(gram, roots * wanted, rtol=1e-8, shift=-1e-6, maxiter=min(steps, 200))
            weights = roots * found[0]
        # On each set of qubits, what is measured stands in for what is not, if it is not too noisy.
        made = self._made(weights)
        aim, reached, variance = (
            np.bincount(self.acts_on, terms)
            for terms in (means**2 / self.size, means * made, weights * made)
        )
        limit = 2 * aim / np.sqrt(np.maximum(variance, 1e-300))
        scales = np.minimum(aim / np.maximum(reached, 1e-300), np.maximum(limit, 1))
        return weights * np.where(reached > 0, scales, 0)[self.acts_on]

    def plain(self, means: np.ndarray) -> Values:
        """Values for the operator with these `means`, or for its measured part."""
        weights = self._start if means is self.means else self._least_squares(means)
        return lambda part, chances: part.table(weights) * self.size

    def tuned(self, side: int, delta: float) -> Values | None:
        """The values that promise the best lower (`side` 1) or upper (-1) limit on the fidelity.

        They weigh each outcome by its surprise, as maximum likelihood does, and may estimate
        another operator than the target's projector. None if the search would take too long.
        """
        size = self.size
        steps = min(int(_WORK / (4 * self.tables.work + size**3 / 8)), _MOST_STEPS)
        if steps < _LEAST_STEPS:
            return None
        start, guess = self._start, self.means * (1 - GUESSED_NOISE)
        guess[0] = 1
        parts = [(self.shots[some, None], part, part.table(guess)) for some, part in self.tables]
        units, surprise = 1 / self.word_shots / size**0.5, -np.log(delta)
        planned = np.sqrt(2 * surprise / max(start[1:] @ self._made(start)[1:], 1e-30))

        def values(weights: np.ndarray, part: Part, chances: np.ndarray) -> np.ndarray:
            table = part.table(weights)
            return table / chances - table.sum(1, keepdims=True)

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            weights, bet = point[1:] * units, planned * np.exp(np.clip(point[0], -30, 30))
            tables = [values(weights, part, chances) for _, part, chances in parts]
            made = sum(
                part.operator(shots * t) for (shots, part, _), t in zip(parts, tables, strict=True)
            )
            levels, vectors = diagonalised(from_paulis(side * (made - self.means / size), self.n))
            top = _SOFTNESS * logsumexp(levels / _SOFTNESS)
            worst = (vectors * np.exp((levels - top) / _SOFTNESS)) @ vectors.conj().T
            worst = to_paulis(worst, self.n)
            margin, by_bet, by_weights = surprise / bet, 0.0, np.zeros(len(weights))
            for (shots, part, chances), table in zip(parts, tables, strict=True):
                stakes = side * bet * table
                past = np.minimum(stakes - _KNEE, 0) / (1 + _KNEE)
                floored = np.maximum(stakes, _KNEE)
                costs = stakes - np.log1p(floored) - past + past**2 / 2
                slopes = 1 - (1 - past) / (1 + floored)
                margin += np.sum(shots * chances * costs) / bet
                by_bet += np.sum(shots * chances * slopes * stakes) / bet
                pull = side * shots * (part.table(worst) + chances * slopes)
                by_weights += part.operator(pull / chances - pull.sum(1, keepdims=True))
            return top + margin, np.append(by_bet - margin, by_weights * units * self.is_seen)

        point = np.append(0.0, start / units)
        options = {"maxfun": steps, "maxiter": steps, "ftol": 1e-6, "gtol": 0}
        weights = minimize(loss, point, method="L-BFGS-B", jac=True, options=options).x[1:] * units
        return lambda part, chances: values(
            weights, part, chances + GUESSED_NOISE * (1 / size - chances)
        )

    def _made(self, weights: np.ndarray) -> np.ndarray:
        """The operator that `plain` values estimate."""
        if self.is_pauli:
            return weights * self.word_shots * self.is_seen
        shots = self.shots[:, None] * self.size
        made = (part.operator(shots[s] * part.table(weights)) for s, part in self.tables)
        return sum(made, np.zeros(len(weights)))
