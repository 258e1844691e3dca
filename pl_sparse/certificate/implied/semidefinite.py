"""The semidefinite program behind means.py, and a barrier method for it.

No proof rests on this file: means.py evaluates its limit directly, for any multipliers.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_solve

_FINAL_WEIGHT = 1e9  # on the objective; the gap left is the matrices' total size over this
_GROWTH = 10  # of that weight, whenever the point is near the central path
_MOST_STEPS = 150  # about 30 are usual
_LENGTHS = 1 - np.linspace(0.01, 0.99, 50) ** 2  # tried, as parts of the way to the boundary
_MOST_WEIGHT = 1e5  # on all the bounds together; without a cap, an empty set has no optimum

MeanLimits = tuple[np.ndarray, np.ndarray]  # a projector, and the limits on its mean
Inequality = tuple[np.ndarray, np.ndarray]  # C and A of C + Σ y[i] A[i] ≻ 0


def best_multipliers(
    operator: np.ndarray, state: np.ndarray, radius: float, limits: list[MeanLimits]
) -> tuple[np.ndarray, np.ndarray]:
    """For the least mean of `operator`, within `radius` of `state` and within the two `limits`.

    Returns a weight for each limit, and a Hermitian matrix, the test, for the distance. The
    variables are a floor, a ceiling on the test, the two weights, limits on their sizes, and the
    test's d² real coordinates.
    """
    d, (projectors, ends) = len(operator), map(np.array, zip(*limits, strict=True))
    units = np.eye(d * d).reshape(-1, d, d)
    units = ((1 + 1j) * units + (1 - 1j) * units.mT) / 2
    means = (units * state.T).sum((1, 2)).real
    gains = np.hstack([1, -radius / 2, ends.mean(1), -np.ptp(ends, axis=1) / 2, means])
    slopes = np.zeros((3, len(gains), d, d), complex)
    slopes[0, 0], slopes[0, 2:4], slopes[2, 1] = -np.eye(d), -projectors, np.eye(d)
    slopes[:, 6:] = -units, units, -units
    sizes = np.zeros((len(gains), 5))  # each limit plus and minus its weight; and the cap
    sizes[2:6, :4], sizes[[1, 4, 5], 4] = np.kron([[1, -1], [1, 1]], np.eye(2)), -1
    constants = [operator, 0 * operator, 0 * operator, np.diag([0, 0, 0, 0, _MOST_WEIGHT])]
    inequalities = list(zip(constants, [*slopes, sizes[:, None] * np.eye(5)], strict=True))
    start = np.hstack([np.linalg.eigvalsh(operator)[0] - 2, 2, 0, 0, 1, 1, np.eye(d).ravel()])
    best = _maximise(gains, inequalities, start)
    return best[2:4], np.tensordot(best[6:], units, 1)


def _maximise(gains: np.ndarray, inequalities: list[Inequality], start: np.ndarray) -> np.ndarray:
    """A point that nearly maximises `gains @ y`, from a `start` inside every inequality."""
    point, weight = start, 10.0
    with suppress(np.linalg.LinAlgError):  # rounding has met the boundary, so this is as near
        for _ in range(_MOST_STEPS):
            scaled = []
            for constant, slopes in inequalities:
                root = np.linalg.inv(np.linalg.cholesky(constant + np.tensordot(point, slopes, 1)))
                scaled.append(root @ slopes @ root.conj().T)
            flat = np.hstack([(s.real + s.imag).reshape(len(gains), -1) for s in scaled])
            gradient = weight * gains + sum(np.trace(s, axis1=1, axis2=2).real for s in scaled)
            # The Hessian is flat @ flat.T, and forming it would lose half the digits.
            upper = np.linalg.qr(flat.T, mode="r")
            step = cho_solve((upper, False), gradient, check_finite=False)
            rates = np.hstack([np.linalg.eigvalsh(np.tensordot(step, s, 1)) for s in scaled])
            lengths = _LENGTHS / max(-rates.min(), 0.25)
            values = weight * (gains @ step) * lengths + np.log1p(lengths[:, None] * rates).sum(1)
            point = point + lengths[values.argmax()] * step
            if gradient @ step < 1:
                if weight >= _FINAL_WEIGHT:
                    break
                weight *= _GROWTH
    return point
