"""The error bound, from copies that the candidate state has not seen.

The candidate and the design are fixed before the data. block_limits.py gives limits on the leakage,
the fidelity and the misfit of the block, and the inequalities here turn them into a trace norm.
Nothing is assumed of the state. docs/theory/certificate.md has the derivation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.intervals import Interval, chance_interval
from ...core.matrices import distance_to_leading
from ..concentration import Limit
from ..delta import BLOCK
from ..estimators.design import Group
from ..estimators.entries import BlockData
from ..voiding import TRIVIAL_BOUND, voided
from .block_limits import BlockLimits

ROUNDING = 1e-9


@dataclass(frozen=True)
class Certificate:
    error_bound: float
    leakage: Interval
    fidelity: Interval
    misfit: float = 0.0  # the estimated error inside the support, noise included; not a bound
    contradiction: str = ""  # if no state fits the data, a clause with the likely cause
    limits: Mapping[str, Limit] = field(default_factory=dict, compare=False)  # by share's name


def no_certificate(leakage: float, fidelity: float) -> Certificate:
    """What holds with no fresh data, around the given best guesses."""
    return Certificate(
        TRIVIAL_BOUND, chance_interval(0, leakage, 1), chance_interval(0, fidelity, 1)
    )


def from_fidelity(fidelity: Interval, leakage: Interval, matrix: np.ndarray) -> Certificate:
    """Fuchs and van de Graaf's bound, from the fidelity with the matrix's leading eigenvector."""
    bound = 2 * np.sqrt(1 - fidelity.low) + distance_to_leading(matrix) + ROUNDING
    return Certificate(float(np.fmin(bound, 2.0)), leakage, fidelity)


def range_of(matrix: np.ndarray) -> np.ndarray:
    """The eigenvectors that carry weight, as columns, the leading one last."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, values > 1e-10]


def drops_corner(k: int, rank: int) -> bool:
    """Whether a mixed candidate's rank is low enough to bound the rest by its trace alone."""
    return k >= 3 * rank + 2


def pure_bound(infidelity: np.ndarray | float, residual_squared: np.ndarray | float) -> np.ndarray:
    """The trace norm to a pure state, from f and |(1 - psi psi†) rho psi|^2."""
    quadrature = infidelity + np.sqrt(infidelity**2 + 4 * residual_squared)
    return np.minimum(quadrature, 2 * np.sqrt(infidelity))


def certificate(matrix: np.ndarray, data: BlockData, delta: float) -> Certificate:
    """Bounds for the candidate `matrix` on `data.support`. All hold but for chance `delta`."""
    bias = data.readout.calibration_bias(BLOCK.of(delta)["readout rates"], delta)
    is_finite = all(np.isfinite(part).all() for part in (bias, matrix, data.readout.inverse))
    if not (data.shots[0] and is_finite):
        return no_certificate(0.5, 0.5)
    measured = BlockLimits(matrix, data, delta)
    found = replace(_bounds(matrix, data, measured), limits=measured.limits)
    return voided(found, data.readout.blame(measured.finding))


def anchor_of(ket: np.ndarray, design: list[Group]) -> np.ndarray | None:
    """The part of `ket` on the strings whose whole column the design measures, scaled to have
    overlap 1 with `ket`. That is `ket` itself for a whole block, and None if there is no part."""
    measured = np.zeros(len(ket), int)
    for group in design:
        measured[group.members] += group.mask.sum(1)
    part = ket * (measured == len(ket))
    weight = np.vdot(part, part).real
    return part / weight if weight > ROUNDING else None


def is_unbiased(data: BlockData) -> bool:
    """Whether only aliasing biases the entries. Mitigation needs one flip set in each group."""
    is_narrow = all(group.has_one_flip_set for group in data.design)
    return data.is_complete and (is_narrow or data.readout.is_perfect)


def _bounds(matrix: np.ndarray, data: BlockData, measured: BlockLimits) -> Certificate:
    leakage = measured.leakage
    vectors = range_of(matrix)
    leading = vectors[:, -1:]
    anchor = anchor_of(leading[:, 0], data.design) if is_unbiased(data) else None
    is_whole = sum(group.mask.sum() for group in data.design) == matrix.size
    if anchor is None or not (is_whole or vectors.shape[1] == 1):
        guess = (1 - leakage.best) * np.linalg.eigvalsh(matrix)[-1]
        return Certificate(TRIVIAL_BOUND, leakage, chance_interval(0, guess, 1 - leakage.low))

    rest = leading[:, 0] - anchor  # orthogonal to the candidate
    fidelity = Interval(1 - leakage.high, 1 - leakage.best, 1 - leakage.low)
    if len(matrix) > 1:
        less = None if is_whole else rest
        fidelity = measured.weight_on(leading, "fidelity low", "fidelity high", less)
    infidelity = 1 - fidelity.low
    to_leading = distance_to_leading(matrix)

    if vectors.shape[1] == 1:
        misfit, slack = measured.residual(leading[:, 0], anchor)
        slack += infidelity * float(np.linalg.norm(rest))
        residual = np.fmin(misfit + slack, 1.0) ** 2 + leakage.high * fidelity.high
        bound = float(pure_bound(infidelity, residual)) + to_leading
    else:
        misfit, slack = measured.block_error(vectors, drops_corner(*vectors.shape))
        bound = np.fmin(misfit + slack + 2 * leakage.high**0.5, 2 * infidelity**0.5 + to_leading)
    return Certificate(float(np.fmin(bound + ROUNDING, 2.0)), leakage, fidelity, misfit)
