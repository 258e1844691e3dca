"""One climb of Algorithm 2's tree, from the leaves to the root."""

from dataclasses import dataclass, replace

import numpy as np

from ...certificate.estimators.design import MAX_BLOCK_STRINGS, Group, design_axes
from ...certificate.estimators.entries import BlockData, entry_variances
from ...certificate.estimators.readout import Readout
from ...core.states.basis import ProductBasis
from ...runtime.protocol.requests import Learner
from ...search.basis.finite_set import BasisSet
from ...search.planning.forecast import coherence_shares
from ...search.support.mitigation import MOST_OVERHEAD
from ..shared.experiment import Experiment
from . import tree
from .compression import Estimate, compress, reconstruct
from .tree import Node, TemporarySupport

_PAIR_NOISE = 6.0  # the variance in a row of a two-qubit estimate, times its shots
_SCREEN_SHARE = 0.25  # of a level's shots, to find the strings worth measuring (empirical)
_DIAGONAL_SHARE = 0.1  # small, since the screen's shots serve the diagonal too
_HOPELESS_WEIGHT = 0.4  # a support that holds less is dense, and its coherences would take minutes


@dataclass(frozen=True)
class MergeShots:
    """The shots for a merge of two qubits, on the first level and above it, and for all levels."""

    first: float
    later: float
    total: float


def climb(
    experiment: Experiment, start: np.ndarray, bases: BasisSet | None, merge_shots: MergeShots
) -> Learner[Estimate]:
    """The root's estimate, in the basis that was found for it. The leaves begin in `start`."""
    budget, sparsity = experiment.budget, experiment.options.sparsity or 1
    level, depth = tree.leaves(start), tree.depth(experiment.n)  # Step 1
    last_shot = budget.cost.shots + merge_shots.total
    for height in range(1, depth + 1):  # Step 2
        families, carried = tree.siblings(level)
        nodes = [tree.joined(children) for children in families]
        share = 1 / (depth - height + 1)
        if height == 1 and bases is None:
            share = max(share, 0.5)  # a tilt that is missed here is hard to see again
        shots = merge_shots.first if height == 1 else merge_shots.later
        limit, stage = max(last_shot - budget.cost.shots, 0) * share, f"level {height} of {depth}"
        estimates = yield from _tomography(experiment, level, nodes, shots, limit, stage)
        search = compress if height < depth else reconstruct  # Step 2(b), or Step 3 at the root
        rng = experiment.private_rng()
        estimates = [search(estimate, sparsity, bases, rng) for estimate in estimates]
        level = _pinned(experiment, nodes, estimates) + carried
    (root,) = level
    matrix, variances = experiment.pin(estimates[0].matrix, estimates[0].variances)
    return Estimate(root.unitaries, root.support, matrix, variances, estimates[0].lightest)


def _tomography(
    experiment: Experiment,
    children: list[Node],
    nodes: list[Node],
    merge_shots: float,
    limit: float,
    stage: str,
) -> Learner[list[Estimate]]:
    """Step 2(a): the entries on every temporary support of a level, from the same copies."""
    basis = ProductBasis(np.concatenate([child.unitaries for child in children])).axes
    screen = np.zeros((0, experiment.n), np.uint8)
    if len(children) < experiment.n:  # two leaves have too few strings to be worth a round
        shots = _SCREEN_SHARE * min(merge_shots, limit)
        (screen,) = yield from experiment.measure(basis[None], shots, f"{stage}: strings")
        limit -= shots
    merges = [_planned(experiment, node, screen[:, node.qubits]) for node in nodes]
    if len(screen) and all(len(merge.design) == 1 for merge in merges):
        return [merge.estimate([merge.screen[:0]]) for merge in merges]

    wanted = [merge.shots_wanted(merge_shots) for merge in merges]
    schedule, shots_each = tree.shared_schedule(wanted)
    axes = np.tile(basis, (len(shots_each), 1, 1))
    for merge, settings in zip(merges, schedule, strict=True):
        axes[:, merge.node.qubits] = design_axes(merge.node.unitaries, merge.design)[settings]
    shots_each *= min(1, limit / shots_each.sum())
    replies = yield from experiment.measure(axes, shots_each, f"{stage}: entries")
    return [
        merge.estimate(_own_replies(merge.node, settings, replies))
        for merge, settings in zip(merges, schedule, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Merge:
    """A temporary support, and how its entries are to be measured."""

    node: Node
    temporary: TemporarySupport
    screen: np.ndarray  # earlier shots in the block's basis
    readout: Readout
    design: list[Group]

    def shots_wanted(self, merge_shots: float) -> np.ndarray:
        """For each setting. A harder block gets more, but less than would even out the noise."""
        populations = self.temporary.populations
        shares = coherence_shares(self.design, np.diag(populations / populations.sum()))
        shares[0] = _DIAGONAL_SHARE
        noise = entry_variances(self.design, populations, shares).sum(1).mean()
        noise *= min(self.readout.overhead, MOST_OVERHEAD) ** 2
        sizes = np.array([group.size for group in self.design])
        return np.repeat(shares / sizes, sizes) * merge_shots * (noise / _PAIR_NOISE) ** 0.75

    def estimate(self, replies: list[np.ndarray]) -> Estimate:
        """From the replies to the design. Entries for which no circuit was left are zero."""
        support, own = self.temporary.support, self.temporary.own
        replies = [np.vstack([replies[0], self.screen]), *replies[1:]]
        shots = max(len(replies[0]), 1)
        matrix = np.diag(self.temporary.populations).astype(complex)
        variances = np.diag(self.temporary.populations / shots)
        data = BlockData(support, self.design, replies, self.readout)
        if data.is_complete:
            matrix = data.estimate()
            populations = matrix.diagonal().real.clip(0) + 1 / shots
            variances = entry_variances(self.design, populations, data.shots)
            matrix, variances = tree.with_neighbours_completed(matrix, variances, own)
        variances *= min(self.readout.overhead, shots)
        return Estimate(self.node.unitaries, support, matrix, variances, min(3 / shots, 0.1))


def _planned(experiment: Experiment, node: Node, screen: np.ndarray) -> _Merge:
    readout = replace(experiment.readout, rates=experiment.readout.rates[node.qubits])
    temporary = tree.screened(node, screen, readout)
    left = experiment.budget.circuits_left
    # The nine settings of the first level find most of the basis, so they come before all else.
    circuits = left // 3 if len(screen) else max(left // 3, min(left - 1, 9))
    if temporary.populations[:MAX_BLOCK_STRINGS].sum() < _HOPELESS_WEIGHT:
        circuits = 0
    rng = experiment.private_rng()
    design = tree.merge_design(temporary, circuits, readout.is_perfect, rng)
    return _Merge(node, temporary, screen, readout, design)


def _own_replies(node: Node, settings: np.ndarray, replies: list[np.ndarray]) -> list[np.ndarray]:
    """One block's columns of a level's replies, gathered by its own settings."""
    return [
        np.vstack([replies[circuit][:, node.qubits] for circuit in np.flatnonzero(settings == own)])
        for own in range(settings.max() + 1)
    ]


def _pinned(experiment: Experiment, nodes: list[Node], found: list[Estimate]) -> list[Node]:
    arrays = experiment.pin(*(part for e in found for part in (e.unitaries, e.support)))
    return [Node(node.first, *arrays[2 * i : 2 * i + 2]) for i, node in enumerate(nodes)]
