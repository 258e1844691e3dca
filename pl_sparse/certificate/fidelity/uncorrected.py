"""What the intervals for one pure target imply for the fidelity with another, at no cost in delta.

Write the other as c psi + b e + r f, where e is on psi's strings and orthogonal to it, and f is on
other strings. The root of a fidelity is a seminorm of the ket, so it is within b sqrt(inside - F)
+ r sqrt(leakage) of c sqrt(F). Also, the angle arccos sqrt(F) obeys the triangle inequality.
"""

import numpy as np

from ...core.states.state import overlaps
from ...core.states.target import Target
from ..target_rounding import widened

_ROUNDING = 1e-12  # of a weight


def implied_limits(
    verified: Target, fidelity: tuple[float, float], leakage: tuple[float, float], other: Target
) -> tuple[float, float]:
    """Limits on the fidelity with `other`. They hold if those for `verified` do."""
    table = overlaps(
        verified.basis.unitaries, verified.support, other.basis.unitaries, other.support
    )
    on_strings = table @ other.amplitudes
    along = min(abs(np.vdot(verified.amplitudes, on_strings)) ** 2, 1)
    inside = float(np.clip(np.linalg.norm(on_strings) ** 2, along, 1))
    ends = np.array(widened(verified, *fidelity))

    rest = np.sqrt((inside - along + _ROUNDING) * max(1 - leakage[0] - ends[0], 0))
    rest += np.sqrt((1 - inside + _ROUNDING) * leakage[1])
    by_seminorm = np.sqrt(along * ends) + [-rest, rest]

    apart = np.arccos(np.sqrt(np.clip(along + np.array([-_ROUNDING, _ROUNDING]), 0, 1)))
    furthest, nearest = np.arccos(np.sqrt(ends))
    by_angles = np.cos([furthest + apart[0], max(nearest - apart[0], apart[1] - furthest, 0)])
    low, high = max(by_seminorm[0], by_angles[0], 0), min(by_seminorm[1], by_angles[1])
    return widened(other, float(min(low, high) ** 2), float(high**2))
