"""The adaptive learner's second stage: rounds that refine one model of all the data."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...certificate.estimators.entries import outside
from ...core.states.basis import ProductBasis, axis_unitaries
from ...core.states.state import overlaps
from ...runtime.protocol.requests import Learner
from ...search.basis.moments import PauliData
from ...search.basis.starting_points import are_near
from ...search.mle import model_selection
from ...search.mle.dataset import Dataset
from ...search.mle.model import Model
from ...search.mle.optimiser import perturbed
from ...search.planning.search_settings import search_settings, settings_wanted
from ...search.support.any_rank import SupportFit, with_best_support
from ...search.support.low_weight import with_low_weight_strings
from ...search.support.significance import LIGHT, far_share
from ..shared.experiment import Experiment
from .basis_discovery import Probe

_SAME = 0.99  # a basis that has turned further than this cosine reads the probe differently
_BARELY_SEEN = 3  # shots of a probe; a string that deserves so many gets none one time in twenty
_FAINT = 0.5  # of epsilon squared; a state with a string this light is likely to have lighter ones
_MOMENT_WORTH = 0.5  # of a shot in a random Pauli setting, beside one that was aimed at the model


class Refinement:
    """The data so far, and the model that explains them."""

    shot_margin = 1.0  # by which to multiply the shots that the forecast gives the next certificate

    def __init__(
        self,
        experiment: Experiment,
        moments: PauliData,
        probe: Probe,
        fixed_basis: ProductBasis | None = None,
    ) -> None:
        """`fixed_basis` is the probe's basis, if that and its phases must stay as they are."""
        self.experiment, self.has_fixed_basis = experiment, fixed_basis is not None
        found = probe.basis_counts
        strings = found.strings[: found.core if probe.is_concentrated else 16]
        model = Model.diagonal(
            axis_unitaries(probe.axes) if fixed_basis is None else fixed_basis.unitaries,
            strings,
            found.counts[: len(strings)],
            experiment.readout.rates,
        )
        self.model = replace(model, has_fixed_basis=self.has_fixed_basis)
        self.data = Dataset.empty(experiment.n).with_shots(
            np.eye(3)[np.array(moments.paulis, int).reshape(-1, experiment.n)], moments.replies
        )
        self._transverse = self.data  # the part of the data that is not in the basis, or near it
        self._discount = (1 - _MOMENT_WORTH) * self.data.shots
        self.probe = probe.shots  # the latest shots in the model's basis
        self._unfitted = [(probe.axes, probe.shots)]
        self.noise = 0.0  # the share of them that the last fit put down to noise
        coverage = found.counts[: len(strings)].sum() / max(found.shots, 1)
        self.unseen = 1 - coverage if fixed_basis else 0.0  # the weight on strings yet to be found
        self.fits = 0
        self.is_sparse = probe.is_concentrated
        self.is_stable = False  # whether the last fit kept the support and the rank
        self.movement = 0.0, 0.0  # leakage and squared misfit, times shots, in the last fit

    @property
    def shots(self) -> float:
        """What the data are worth to the fit."""
        return max(self.data.shots - self._discount, 1)

    @property
    def _seeks_strings(self) -> bool:
        """Whether strings that the model lacks hurt a certificate more than its errors do."""
        is_pure = self.model.rank == 1 or not self.fits
        return (
            self.experiment.options.certify
            and is_pure
            and self.unseen * max(self.data.shots, len(self.probe)) > 5
        )

    def keep(self, axes: Iterable[np.ndarray], replies: list[np.ndarray]) -> None:
        """Take the shots of a failed certificate into the next fit."""
        self._unfitted += zip(axes, replies, strict=True)

    def refine(self, shots: float, circuits: int) -> Learner[None]:
        """One round of search, and a new fit."""
        experiment, old, old_shots = self.experiment, self.model, self.data.shots
        wanted = settings_wanted(old, is_first=not self.fits)
        axes, shares = search_settings(
            old, min(wanted, circuits), experiment.rng, self._seeks_strings
        )
        if shots >= len(shares):
            counts = np.diff(np.round(np.cumsum(shares) * int(shots)), prepend=0)
        else:
            counts = shares
        replies = yield from experiment.measure(axes, counts, "refinement")
        basis_axes = axes[0]
        earlier = [rows for setting, rows in self._unfitted if np.allclose(setting, basis_axes)]
        # Before the first fit, the probe is among `earlier` already.
        if self.has_fixed_basis and self.data.shots:
            earlier.append(self.probe)
        self.probe = np.vstack([replies[0], *earlier])

        fresh = Dataset.empty(experiment.n).with_shots(axes[1:], replies[1:])
        self._unfitted.append((basis_axes, replies[0]))
        self.fit(basis_axes, fresh, old_shots)

    def fit(self, basis_axes: np.ndarray, fresh: Dataset, old_shots: float) -> None:
        """Fit all the data. The probe was along `basis_axes`, and the model knew `old_shots`."""
        old = self.model
        self.data, self._transverse = self.data.joined(fresh), self._transverse.joined(fresh)
        is_near = [are_near(axes, basis_axes) for axes, _ in self._unfitted]
        for near in (True, False):
            records = [r for r, own in zip(self._unfitted, is_near, strict=True) if own == near]
            part = Dataset.empty(self.experiment.n).with_shots(
                [a for a, _ in records], [r for _, r in records]
            )
            self.data = self.data.joined(part)
            self._transverse = self._transverse if near else self._transverse.joined(part)
        self._unfitted = []
        if not self.data.shots:
            return
        found = self._fitted_support(basis_axes, fresh, old_shots)
        self.model = model = self._pinned(found.model)
        unseen = 0.0 if found.noise or model.flips.any() else self._unseen(found.unseen, basis_axes)
        self.noise, self.unseen = self.experiment.pin(np.array([found.noise, unseen]))[0]
        has_strings = len(old.support) == len(model.support)
        self.is_stable = has_strings and model.rank == (old.rank if self.fits else 1)
        if self.fits and self.is_stable and self.data.shots > 1.5 * old_shots > 0:
            self.movement = movement_between(
                old, self.model, 1 / max(old_shots - self._discount, 1) - 1 / self.shots
            )
        self.fits += 1

    def _unseen(self, unexplained: float, axes: np.ndarray) -> float:
        """The weight on light strings that the model lacks, by the probe along `axes`."""
        support, weights, probe = self.model.support, self.model.populations, self.probe
        # Where strings were only just found, about half as much again has been missed.
        probed = max(self.data.shots - self._transverse.shots, 1)
        missed = weights[weights * probed < _BARELY_SEEN].sum() / 2
        faint = min(_FAINT * self.experiment.options.epsilon**2, LIGHT * weights.max())
        has_faint = weights.min() < faint
        hidden = (_BARELY_SEEN - 1) * has_faint / probed
        if self.has_fixed_basis:  # no tilt is to blame for an outcome outside the support
            return hidden + max(missed, outside(probe, support).sum() / max(len(probe), 1))
        has_turned = (ProductBasis(self.model.unitaries).axes * axes).sum(1).min() < _SAME
        return hidden + max(
            missed, 0 if has_turned else max(unexplained, far_share(support, probe))
        )

    def _fitted_support(self, axes: np.ndarray, fresh: Dataset, old_shots: float) -> SupportFit:
        experiment, old = self.experiment, self.model
        rng = experiment.private_rng()
        start = replace(old, readout=experiment.readout.rates)
        data = model_selection.affordable(self.data, start)
        if self.fits:
            start = perturbed(start, model_selection.affordable(fresh, start), self.data.shots, rng)
        else:
            start = perturbed(start, Dataset.empty(experiment.n), self.data.shots / 100, rng)
            start = model_selection.fresh_fit(
                start.unitaries, old.support, old.populations, start.readout, data
            )
            start = replace(start, has_fixed_basis=self.has_fixed_basis)
        has_both = self.is_sparse and len(self.probe) and self._transverse.shots
        if has_both and (
            found := with_low_weight_strings(start, self._transverse, data, axes, self.probe, rng)
        ):
            return found
        # The probe's basis came from `old_shots`, and is tilted accordingly.
        tilts = 0 if self.has_fixed_basis else 10 * sum(start.support.shape) / max(old_shots, 1)
        probe = self.probe if self.is_sparse else self.probe[:0]
        sparsity = experiment.options.sparsity
        return with_best_support(start, self._transverse, data, axes, probe, tilts, sparsity, rng)

    def _pinned(self, model: Model) -> Model:
        noise = np.zeros((0, 2)) if model.noise is None else model.noise
        unitaries, support, factor, outliers, noise = self.experiment.pin(
            model.unitaries, model.support, model.factor, np.array([model.outliers]), noise
        )
        return replace(
            model,
            unitaries=unitaries,
            support=support,
            factor=factor,
            outliers=outliers[0],
            noise=noise if len(noise) else None,
        )


def movement_between(old: Model, new: Model, gap: float) -> tuple[float, float]:
    """How far the old model was off, taking the new one for the truth."""
    moved = overlaps(old.unitaries, old.support, new.unitaries, new.support) @ new.factor
    leakage = max(1 - np.linalg.norm(moved) ** 2, 0.0)
    misfit = np.abs(np.linalg.eigvalsh(moved @ moved.conj().T - old.matrix)).sum()
    return leakage / gap, (misfit / (2 if new.rank == 1 else 1)) ** 2 / gap
