"""A certificate for a pure candidate that the certifying shots have moved.

`block.certificate` pays twice: for the candidate's error, and for the noise with which it is
measured. Moving the candidate by the measured error leaves only the noise. The moved state
depends on the data, so the limit must hold for the whole noise vector and not for one direction.
docs/theory/certificate.md has the derivation.
"""

from dataclasses import replace

import numpy as np

from ...core.intervals import Interval, chance_interval
from ..concentration import Limit, norm_at_most, total_at_most
from ..delta import ONE_STEP, each_of
from ..estimators.entries import BlockData
from ..voiding import voided
from .block import ROUNDING, Certificate, anchor_of, certificate, is_unbiased, pure_bound
from .block_limits import BlockLimits

_LONGEST_ERROR = 0.5  # of (1 - psi psi†) rho psi, whose square is at most f (1 - f)


def corrected(ket: np.ndarray, data: BlockData, delta: float) -> tuple[np.ndarray, Certificate]:
    """A better ket on `data.support`, and its bounds. All hold but for chance `delta`.

    The ket stays as it is if the rates were calibrated, if the design lacks shots or a column,
    or if moving it would not lower the bound.
    """
    matrix, anchor = np.outer(ket, ket.conj()), anchor_of(ket, data.design)
    if anchor is None or len(ket) == 1 or not is_unbiased(data) or data.readout.shots is not None:
        return ket, certificate(matrix, data, delta)
    measured, rest = BlockLimits(matrix, data, delta, ONE_STEP), ket - anchor
    before = measured.weight_on(ket[:, None], "fidelity low", "fidelity high", rest)
    step, moments, _, reach = measured.residual_terms(ket, anchor)

    # The mean square of the noise, in all and along its worst direction, and then its length.
    limits, shares = measured.limits, measured.delta
    seen = np.array([moments.trace(), np.linalg.eigvalsh(moments)[-1]]).clip(0)
    most = total_at_most(seen, reach**2, each_of(2, shares["second moments"]))
    noise = norm_at_most(most[0], most[1], 2 * reach, len(moments), shares["norm"])
    limits["second moments"] = Limit(seen, most, shares["second moments"])
    limits["noise"] = Limit(0.0, noise, shares["norm"] + shares["second moments"])
    length, rest_length = float(np.linalg.norm(step)), float(np.linalg.norm(rest))
    radius = noise + measured.residual_bias(ket, anchor) + (1 - before.low) * rest_length
    radius = float(np.fmin(radius, length + _LONGEST_ERROR))

    # Both bounds follow from the same limits. A step that is all noise would spoil the ket.
    stays, moves = (_after_step(t, length, radius, before, measured.leakage) for t in (0.0, length))
    if moves.error_bound < stays.error_bound and not measured.finding:
        return (ket + step) / np.sqrt(1 + length**2), replace(moves, limits=limits)
    return ket, voided(replace(stays, limits=limits), data.readout.blame(measured.finding))


def _after_step(
    t: float, length: float, radius: float, before: Interval, leakage: Interval
) -> Certificate:
    """The bounds once the ket, whose fidelity was `before`, has gone `t` along a step of this
    `length`. The step lies within `radius` of (P - psi psi†) rho psi."""
    infidelity, stretch = 1 - before.low, 1 + t**2
    low, best, high = np.array(before) + 2 * t * (length + np.array([-radius, 0, radius]))
    fidelity = chance_interval(
        min(low / stretch, before.high),
        min(best / stretch, 1 - leakage.best),
        np.fmin((high + t**2 * infidelity) / stretch, 1 - leakage.low),
    )
    inside = radius + length - t + t * (2 * infidelity + t * (length + radius))
    residual = np.fmin(inside, 1.0) ** 2 + leakage.high * fidelity.high
    bound = float(np.fmin(pure_bound(1 - fidelity.low, residual) + ROUNDING, 2.0))
    return Certificate(bound, leakage, fidelity, length)
