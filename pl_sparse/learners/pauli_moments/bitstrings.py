"""Step 2 of Algorithm 1: which strings a candidate basis shows, and how much it leaks."""

from dataclasses import dataclass

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS
from ...certificate.estimators.entries import outside
from ...certificate.estimators.readout import Readout
from ...core.bits import by_weight, distinct_rows, hamming
from ...runtime.protocol.requests import Learner
from ...search.support.basis_counts import basis_counts
from ...search.support.mitigation import MOST_TEST_OVERHEAD, SIGNIFICANT, mitigated_counts
from ..shared.experiment import Experiment


@dataclass(frozen=True)
class BitstringTest:
    """The outcomes in one basis, heaviest first, with readout errors undone."""

    rows: np.ndarray  # every shot
    strings: np.ndarray
    weights: np.ndarray
    is_clear: np.ndarray  # not a chance event, nor a misreading of another string
    is_heavy: np.ndarray  # clear, and not what a tilt would put one flip from a heavier string
    mitigation_error: float  # the standard error that readout mitigation adds to a leakage

    def leakage(self, chosen: np.ndarray) -> float:
        return max(1 - float(self.weights[chosen].sum()), 0.0)

    def heaviest(self, count: int, among: np.ndarray | None = None) -> np.ndarray:
        """A mask of the `count` heaviest strings."""
        among = np.ones(len(self.strings), bool) if among is None else among
        return among & (np.cumsum(among) <= count)

    def enlarged(self, chosen: np.ndarray, leakage: float) -> np.ndarray:
        """`chosen`, and further clear strings until no more than `leakage` is left out."""
        extra = np.where(self.is_clear & ~chosen, self.weights, 0)
        left_before = self.leakage(chosen) - np.cumsum(extra) + extra
        return chosen | ((extra > 0) & (left_before > leakage))

    def trimmed(self, chosen: np.ndarray, weight: float) -> np.ndarray:
        """`chosen` without its lightest strings, up to `weight` in all."""
        from_the_end = np.cumsum(np.where(chosen, self.weights, 0)[::-1])[::-1]
        return chosen & ((from_the_end > weight) | self.heaviest(1, chosen))

    def flipped_qubits(self, chosen: np.ndarray, others: np.ndarray) -> int:
        """On how many qubits one of `others` is a single flip from one of `chosen`."""
        x, y = np.nonzero(hamming(self.strings[chosen], self.strings[others]) == 1)
        return int((self.strings[chosen][x] ^ self.strings[others][y]).any(0).sum())

    def among(self, support: np.ndarray) -> np.ndarray:
        return ~outside(self.strings, support) & self.is_clear

    @property
    def spread(self) -> float:
        """Roughly how many strings the basis needs: the exponential of a Rényi entropy."""
        rare = np.sum(~self.is_clear) / max(len(self.rows), 1) * (self.mitigation_error == 0)
        unseen = (
            max(self.leakage(self.is_clear) - 2 * self.mitigation_error, rare)
            * len(self.rows) ** 0.5
        )
        return float(np.sqrt(self.weights[self.is_clear].clip(0)).sum() + unseen) ** 2


def bitstring_test(
    experiment: Experiment, axes: np.ndarray, shots: float
) -> Learner[list[BitstringTest]]:
    """Step 2: measure fresh copies in each of the (bases, n, 3) candidates, in one round."""
    shots *= min(experiment.readout.overhead, MOST_TEST_OVERHEAD)
    shots = min(shots, experiment.budget.shots_left / 6 / len(axes))
    replies = yield from experiment.measure(axes, shots, "bitstring test")
    return [read_strings(reply, experiment.readout) for reply in replies]


def read_strings(rows: np.ndarray, readout: Readout) -> BitstringTest:
    """Tally the shots of one basis. With none, the string of zeros stands in."""
    outcomes, counts = by_weight(rows if len(rows) else np.zeros((1, rows.shape[1]), np.uint8))
    strings, shots = outcomes[: 4 * MAX_BLOCK_STRINGS], counts.sum()
    hits, errors = mitigated_counts(outcomes, counts, strings, readout)
    weights, is_clear, mitigation_error = hits / shots, hits > 1, 0.0
    if not readout.is_perfect:
        is_clear = hits > SIGNIFICANT * errors
        mitigation_error = np.sqrt((readout.overhead - 1) / shots)
        if readout.shots is not None:
            calibration_error = np.sqrt(np.sum(readout.rates.mean(1)) / readout.shots.min())
            mitigation_error = np.hypot(mitigation_error, calibration_error)
    order = np.argsort(-weights, kind="stable")
    strings, weights, is_clear = strings[order], weights[order], is_clear[order]
    is_heavy = is_clear & ~outside(strings, basis_counts(rows).strings)
    is_clear[0] = is_heavy[0] = True
    return BitstringTest(rows, strings, weights, is_clear, is_heavy, float(mitigation_error))


def rough_circuits(support: np.ndarray) -> int:
    """About how many settings the entries on a support take, without building the design."""
    x, y = np.triu_indices(len(support), 1)
    flips, pairs = distinct_rows(support[x] ^ support[y])
    return 1 + int(np.minimum(2.0 ** flips.sum(1).clip(0, 20), 2 * pairs).sum())
