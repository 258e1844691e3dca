"""What `up_to` adds to the result for a turned target."""

from dataclasses import replace

import numpy as np

from ...certificate.fidelity.uncorrected import implied_limits
from ...core.arrays import read_only
from ...core.intervals import Interval
from ...results.correction import Turned
from ...results.verification import VerificationResult
from ...search.turns.turn import Turn, UpTo


def with_correction(
    result: VerificationResult, turn: Turn, up_to: UpTo, named: VerificationResult | None = None
) -> VerificationResult:
    """`named` is a result for the target as named, if the data gave one."""
    if up_to is None:
        return result
    if named is not None or turn.is_none:
        uncorrected, phase_loss = (named or result).fidelity, (named or result).phase_loss
    else:
        low, high = implied_limits(
            turn.turned, result.fidelity[::2], result.leakage[::2], turn.named
        )
        best, phase_loss = turn.estimates(result.fidelity.best, result.leakage.best)
        uncorrected = Interval(low, float(np.clip(best, low, high)), high)
    turned = Turned(up_to, read_only(turn.gates.conj().mT + 0.0), uncorrected)
    return replace(result, phase_loss=phase_loss, _turned=turned)
