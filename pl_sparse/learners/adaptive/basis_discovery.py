"""The adaptive learner's first stage: a basis in which the shots fall on few strings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...certificate.estimators.frame import is_same_setting
from ...core.bits import by_weight
from ...core.states.basis import axis_unitaries
from ...runtime.protocol.requests import Learner
from ...search.basis.finite_set import BasisSet
from ...search.basis.moments import PauliData, balanced_paulis
from ...search.basis.starting_points import deeper_guesses, low_order_guesses
from ...search.mle.model_selection import MAX_WORKING_STRINGS
from ...search.support.basis_counts import BasisCounts, basis_counts
from ...search.support.mitigation import MOST_OVERHEAD
from ..shared.experiment import Experiment

_FEW_STRINGS = 64  # up to here a joint fit and a basis search mend whatever the moments missed
# Each depth's Pauli settings, and its shots for moments and for a probe in units of the first's.
# Thirty settings show nearly every pair of axes on every pair of qubits; the others reach orders 3
# to 5, whose moments are fainter.
_DEPTHS = ((30, 1, 1), (108, 8, 5), (162, 40, 8))
_PROBE_SHOTS = 800  # a dozen for each of `_FEW_STRINGS`
# Moments: at least 60 shots a setting and 10 a qubit. Up to `_AMPLE` they also grow with the qubits
# and the accuracy asked, as a better start then pays for itself (empirical).
_LEAST_SHOTS, _LEAST_PER_QUBIT = 1800, 10
_AMPLE, _PER_QUBIT, _PER_EPSILON_SQUARED = 5000, 40, 50
# A basis is worth a fit if its strings hold at least the first share of the probe, and at most the
# second lies far from them. Around a few strings the rest may well be noise (empirical).
_HANDFUL, _FEW_MAY_LOSE, _MANY_MAY_LOSE = 16, (0.25, 0.4), (0.5, 0.2)
_FULL = 0.6  # of all 2ⁿ strings: a random basis shows as many
_DENSE_SHARE = 0.4  # of all 2ⁿ strings; counted by collisions, a random pure state fills half
_PLAIN, _CLEAN = 4, 0.05  # strings, or shots far from them, with which no deeper guess does better
_DEEPER_CIRCUITS = 40  # with fewer left, a deeper guess would leave none for the certificate


@dataclass(frozen=True)
class Probe:
    """Shots in a guessed basis."""

    axes: np.ndarray
    shots: np.ndarray
    basis_counts: BasisCounts
    is_thorough: bool = False  # whether the budget allowed every kind of guess before it
    is_given: bool = False  # whether the user named the basis, so that no sparser one is sought

    @property
    def is_concentrated(self) -> bool:
        found = self.basis_counts
        held, lost = _FEW_MAY_LOSE if found.core <= _HANDFUL else _MANY_MAY_LOSE
        fits = max(len(found.strings), self.spread / 1.2) <= MAX_WORKING_STRINGS
        fits = found.core <= _HANDFUL or (fits and (self.is_given or not self._is_dense))
        return fits and found.unexplained < lost and found.coverage > held

    @property
    def _is_dense(self) -> bool:
        """Whether two shots agree hardly more often than in any basis of a dense state."""
        counts = by_weight(self.shots)[1]
        strings = len(self.shots) ** 2 / max(counts @ (counts - 1), 1)
        return bool(strings > max(_DENSE_SHARE * self.all_strings, 0.75 * MAX_BLOCK_STRINGS))

    @property
    def all_strings(self) -> float:
        return 2.0 ** min(self.shots.shape[1], 30)

    @property
    def spread(self) -> float:
        """Roughly how many strings the basis needs; lower is better."""
        shares = self.basis_counts.counts / max(self.basis_counts.shots, 1)
        lost = 1 - self.basis_counts.coverage
        return (
            float(np.sqrt(shares).sum() + lost * np.sqrt(self.basis_counts.shots) / 3) ** 2 + lost
        )


def discover(
    experiment: Experiment,
    stored: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    bases: BasisSet | None = None,
) -> Learner[tuple[PauliData, Probe]]:
    """Guess from moments and probe the guess; with more shots and higher orders if that fails.

    `stored` axes and rows stand in for new shots. Given `bases`, each guess is one of those.
    """
    n, budget = experiment.n, experiment.budget
    data = PauliData(n)
    for setting, rows in stored:
        if (setting.max(1) > 1 - 1e-12).all():
            data.add(setting.argmax(1)[None], [rows])
    spare = data.shots if len({pauli.tobytes() for pauli in data.paulis}) >= min(3**n, 9) else 0
    ample = min(_PER_EPSILON_SQUARED / experiment.options.epsilon**2, _AMPLE)
    shots = max(_LEAST_SHOTS, _LEAST_PER_QUBIT * n, min(_PER_QUBIT * n, _AMPLE))
    overhead = min(experiment.readout.overhead, MOST_OVERHEAD)
    best: Probe | None = None
    for depth, (settings, growth, probe_growth) in enumerate(_DEPTHS):
        if n <= 3:
            settings = 3**n
        settings = min(settings, max(budget.circuits_left // 3, 1))
        paulis = balanced_paulis(n, settings, experiment.rng)
        total = min(max(shots * growth, ample) * overhead, budget.shots_left / 3)
        if spare < 0.9 * total or not spare:
            each = (total - spare) / settings
            data.add(paulis, (yield from experiment.measure(np.eye(3)[paulis], each, "moments")))
        spare = max(spare - int(total), 0)

        rng = experiment.private_rng()
        guesses = (deeper_guesses if depth else low_order_guesses)(data, rng)
        if bases is not None:
            guesses = [bases.axes[bases.nearest(axis_unitaries(guess))] for guess in guesses]
        if best is not None:
            guesses.append(best.axes)
        (axes,) = experiment.pin(np.array(guesses))
        total = min(_PROBE_SHOTS * probe_growth * len(axes), budget.shots_left / 6)
        replies = yield from experiment.measure(axes, total / len(axes), "strings")
        replies = [
            np.vstack([reply, *(rows for a, rows in stored if is_same_setting(a, guess))])
            for guess, reply in zip(axes, replies, strict=True)
        ]
        probes = [
            Probe(a, reply, basis_counts(reply)) for a, reply in zip(axes, replies, strict=True)
        ]
        probes = [probe for probe in probes if len(probe.shots)] or [best or probes[0]]
        best = min(probes, key=lambda probe: (not probe.is_concentrated, probe.spread))

        found = best.basis_counts
        is_small = found.core <= _PLAIN or (
            found.core <= _FEW_STRINGS and found.unexplained < _CLEAN
        )
        is_flat = n > 2 and min(best.spread, 2 * found.core) > _FULL * best.all_strings
        if best.is_concentrated and (depth or (is_small and not is_flat)):
            break
        if budget.shots_left < 2 * budget.cost.shots or budget.circuits_left < _DEEPER_CIRCUITS:
            break
    assert best is not None
    return data, replace(best, is_thorough=depth > 0 and budget.tightest_limit is None)
