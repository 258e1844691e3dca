"""Whether the flags pass equally often in every circuit, as they do from a fixed source."""

from collections.abc import Iterable

import numpy as np

from .drift import find_drift


def uneven_acceptance(circuits: Iterable[tuple[float, float]]) -> str:
    """A clause if the shots that passed, and all the shots, of each circuit fit no one chance.

    Flags that depend on the setting can pick a flattering sample from a separable state.
    """
    along_z, outcomes = np.array([[0.0, 0.0, 1.0]]), np.array([[1], [0]], np.uint8)
    counts = (np.array([passed, shots - passed]) for passed, shots in circuits if shots)
    drift = find_drift((along_z, outcomes, each) for each in counts)
    if drift is None:
        return ""
    here, elsewhere = ((1 - mean) / 2 for mean in drift.means)
    return (
        f"the flags pass in {here:.1%} of the shots around circuit {drift.record} (counted from 0) "
        f"and in {elsewhere:.1%} elsewhere, at a false-alarm rate of {drift.false_alarm:g}, so the "
        "source moved or the measurement of the other qubits disturbs the flags, and no one state "
        "is behind these shots: stabilise the source, or read the flags before the other qubits"
    )
