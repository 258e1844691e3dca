"""How far each qubit's basis axis is tilted, by maximum likelihood.

A state on the target's strings is fitted with its basis free. The tilts are those of the gates that
bring the target nearest to that state. Phases are left to other settings: these show only the
coherences between strings that differ on a few qubits.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri
from scipy.stats import ortho_group

from ...certificate.estimators.design import device_axes
from ...certificate.estimators.readout import Readout
from ...core.bits import from_indices
from ...core.states.basis import ProductBasis, axis_unitaries
from ...core.states.target import Target
from ..mle.dataset import Dataset
from ..mle.model import Model
from ..mle.optimiser import Fit, maximise, perturbed
from .phase_settings import Settings
from .phases import FALSE_TURN

# No corner of a cube is near the basis axis, where a flipped bit would pass for a tilt. Each has
# its opposite, which cancels lopsided readout.
_CUBE = (1 - 2.0 * from_indices(np.arange(8), 3)) / np.sqrt(3)
_OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)]) + 0.0
_VARIANCE = 2.5  # of each of a tilt's two angles, times the shots; 2 on a pure state
_LEAST_QUBITS = 10  # shots are planned as for so many
_MOST_STRINGS = 256  # that are fitted; the rest count as noise
_NOISY_STRINGS = 12  # up to here flip rates are fitted too, at a cost of k² a shot
_RANK = 4
_SMALL_TILT = 0.6  # rad; a fit that ends further from the target's basis may be a false optimum
_RESTARTS, _RESTART_ROWS = 4, 3000
_SWEEPS, _SETTLED = 40, 1e-5


def tilt_settings(
    target: Target, loss: float, most_circuits: int, is_pauli: bool, rng: np.random.Generator
) -> Settings:
    """The tilts that these give should miss about `loss` of the fidelity."""
    (k, n), corners = target.support.shape, _OCTAHEDRON if is_pauli else _CUBE
    circuits = min(8 * (2 + k.bit_length()), most_circuits)
    if circuits > len(corners):
        circuits -= circuits % len(corners)
    picks = rng.permuted(np.tile(np.arange(circuits)[:, None] % len(corners), n), axis=0)
    shots = _VARIANCE * max(n + min(k, n), _LEAST_QUBITS) / (2 * loss)
    axes = device_axes(target.basis.unitaries, corners[picks]).round(14) + 0.0
    return Settings(axes, np.full(circuits, np.ceil(shots / circuits), int))


def fit_tilts(
    target: Target, data: Dataset, readout: Readout, rng: np.random.Generator
) -> np.ndarray:
    """(n, 3): each qubit's new axis in the frame of the target's basis, +Z if no tilt shows."""
    n = len(target.basis)
    upright = np.tile([0.0, 0.0, 1.0], (n, 1))
    if not data.shots:
        return upright
    unitaries = nearest_unitaries(target, data, readout, rng)
    axes = ProductBasis(target.basis.unitaries.conj().mT @ unitaries).axes
    angles = np.arccos(axes[:, 2].clip(-1, 1))
    evidence = angles @ angles * data.shots / _VARIANCE
    if evidence < chdtri(2 * n, FALSE_TURN):
        return upright
    angles *= 1 - (2 * n - 2) / evidence  # James and Stein's estimate
    planar = np.sin(angles) * np.exp(1j * np.arctan2(axes[:, 1], axes[:, 0]))
    return np.stack([planar.real, planar.imag, np.cos(angles)], axis=1)


def nearest_unitaries(
    target: Target,
    data: Dataset,
    readout: Readout,
    rng: np.random.Generator,
    move_basis: bool = True,
) -> np.ndarray:
    """(n, 2, 2): the basis in which the target's amplitudes are nearest to the fitted state."""
    support, amplitudes = target.support[:_MOST_STRINGS], target.amplitudes[:_MOST_STRINGS]
    shape = len(support), min(len(support), _RANK)
    factor = 0.25 * np.abs(amplitudes)[:, None] * np.exp(2j * np.pi * rng.random(shape))
    factor[:, 0] = amplitudes
    factor /= np.linalg.norm(factor)
    start = Model(target.basis.unitaries, support, factor, 0 * readout.rates, 0.02)
    start = replace(start, has_fixed_basis=not move_basis)
    model = _fitted(start, data, rng).model
    if _largest_tilt(start, model) > _SMALL_TILT:
        few = data.thinned(_RESTART_ROWS)
        bases = axis_unitaries(ortho_group.rvs(3, _RESTARTS * len(support.T), rng)[:, 0])
        others = [replace(start, unitaries=u) for u in bases.reshape(_RESTARTS, -1, 2, 2)]
        fits = [_fitted(each, few, rng) for each in (model, *others)]
        model = maximise(max(fits, key=lambda fit: fit.log_likelihood).model, data).model
    if len(support) <= _NOISY_STRINGS:
        noise = np.full_like(readout.rates, 0.01)
        model = maximise(replace(model, readout=readout.rates, noise=noise), data).model
    flipped = model.unitaries[:, :, ::-1]
    starts = [model.unitaries, start.unitaries, flipped] if move_basis else [start.unitaries]
    found = [_nearest(model, amplitudes, unitaries, move_basis) for unitaries in starts]
    top = max(fidelity for _, fidelity in found)
    return next(unitaries for unitaries, fidelity in found if fidelity > top - 1e-3)


def _fitted(start: Model, data: Dataset, rng: np.random.Generator) -> Fit:
    return maximise(perturbed(start, Dataset.empty(len(start.unitaries)), 100, rng), data)


def _largest_tilt(start: Model, model: Model) -> float:
    overlaps = np.vecdot(start.unitaries[:, :, 0], model.unitaries[:, :, 0])
    return float(2 * np.arccos(min(np.abs(overlaps).min(), 1)))


def _nearest(
    model: Model, amplitudes: np.ndarray, unitaries: np.ndarray, may_tilt: bool
) -> tuple[np.ndarray, float]:
    """Climb the fidelity of the model with `amplitudes` on its strings, one qubit at a time."""
    turns, bits = model.unitaries.conj().mT @ unitaries, model.support.T
    one_hot, fidelity = np.eye(2)[bits], 0.0

    def table(qubit: int) -> np.ndarray:
        # No factor is quite zero, so that each can be divided out again.
        turn = np.where(np.abs(turns[qubit]) < 1e-9, 1e-9, turns[qubit])
        return np.log(turn)[np.ix_(bits[qubit], bits[qubit])]

    logs = sum(map(table, range(len(turns))), np.zeros((len(amplitudes),) * 2))
    for _ in range(_SWEEPS):
        before = fidelity
        for qubit, chosen in enumerate(one_hot):
            logs = logs - table(qubit)
            rest = np.exp(logs) @ (amplitudes[:, None] * chosen)
            slopes = np.einsum("xr,xa,xb->rab", model.factor.conj(), chosen, rest)
            overlaps = np.tensordot(slopes, turns[qubit])
            pull = np.tensordot(overlaps, slopes.conj(), 1)
            if not may_tilt:
                pull *= np.eye(2)
            # The old turn settles what the fidelity does not depend on.
            left, _, right = np.linalg.svd(
                pull + (1e-6 * np.abs(pull).max() + 1e-300) * turns[qubit]
            )
            turns[qubit] = left @ right
            logs = logs + table(qubit)
            fidelity = float(np.sum(np.abs(np.tensordot(slopes, turns[qubit])) ** 2))
        if fidelity < before + _SETTLED:
            break
    return model.unitaries @ turns, fidelity
