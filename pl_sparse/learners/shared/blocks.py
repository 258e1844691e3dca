"""Measuring the whole block of entries on a support."""

from dataclasses import dataclass

import numpy as np

from ...certificate.estimators.design import (
    MAX_BLOCK_STRINGS,
    Group,
    choose_design,
    design_axes,
    diagonal_group,
)
from ...certificate.estimators.entries import BlockData, entry_variances
from ...runtime.protocol.requests import Learner
from ...search.planning.forecast import Plan, coherence_shares
from .experiment import Experiment

_MOST_WIDE_STRINGS = 32  # of a mixed state, whose bound from a wide group costs O(k⁶)


@dataclass(frozen=True)
class Block:
    """An unbiased estimate of the entries on a support, and the mean square error of each."""

    estimate: np.ndarray
    variances: np.ndarray
    data: BlockData  # the latest round

    @classmethod
    def of(cls, data: BlockData, populations: np.ndarray) -> "Block":
        variances = entry_variances(data.design, populations + 1e-9, data.shots)
        variances = np.where(variances > 0, variances * data.readout.overhead**2, 1.0)
        return cls(data.estimate(), np.minimum(variances, 1.0), data)

    def pooled(self, earlier: "Block | None") -> "Block":
        """Averaged with an earlier block of the same basis, if that has the same support."""
        if earlier is None or not np.array_equal(earlier.data.support, self.data.support):
            return self
        variances = 1 / (1 / self.variances + 1 / earlier.variances)
        estimate = self.estimate / self.variances + earlier.estimate / earlier.variances
        return Block(estimate * variances, variances, self.data)


def measure_block(
    experiment: Experiment,
    unitaries: np.ndarray,
    support: np.ndarray,
    populations: np.ndarray,
    shots: float,
    stage: str,
) -> Learner[Block]:
    """Selected-entry tomography on support x support, in one round of about `shots`.

    Entries for which no circuit is left come back as zero, with a huge variance.
    """
    guess = np.diag(populations / populations.sum())
    design = whole_design(experiment, support, 2, experiment.budget.circuits_left)
    shares = 0.75 * coherence_shares(design, guess)
    shares[0] = 1 - shares.sum()
    settings = design_axes(unitaries, design)
    replies = yield from experiment.measure(
        settings, Plan(design, shares * shots).setting_shots, stage
    )
    return Block.of(BlockData(support, design, replies, experiment.readout), guess.diagonal())


def whole_design(
    experiment: Experiment,
    support: np.ndarray,
    rank: int,
    circuits: int,
    off_support: np.ndarray | None = None,
) -> list[Group]:
    readout = experiment.readout
    if len(support) > MAX_BLOCK_STRINGS:
        return [diagonal_group(support)]
    circuits -= 2 * readout.is_recalibrated
    # A wide group has no mitigated form.
    allow_wide = readout.is_perfect and (rank == 1 or len(support) <= _MOST_WIDE_STRINGS)
    return choose_design(support, circuits, experiment.private_rng(), allow_wide, off_support)
