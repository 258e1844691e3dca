"""A barrier method for small semidefinite programs. Its callers check what it returns."""

from contextlib import suppress

import numpy as np
from scipy.linalg import cho_solve

_FINAL_WEIGHT = 1e9  # on the objective; the gap left is the matrices' total size over this
_GROWTH = 10  # of that weight, whenever the point is near the central path
_MOST_STEPS = 150  # about 30 are usual
_LENGTHS = 1 - np.linspace(0.01, 0.99, 50) ** 2  # tried, as parts of the way to the boundary

Inequality = tuple[np.ndarray, np.ndarray]  # C and A of C + Σ y[i] A[i] ≻ 0


def maximise(gains: np.ndarray, inequalities: list[Inequality], start: np.ndarray) -> np.ndarray:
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
