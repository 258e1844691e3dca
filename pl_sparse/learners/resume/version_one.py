"""What the pins of a version 1 journal mean. That format marks no candidate, look or result."""

from collections.abc import Sequence

import numpy as np

from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState
from ...runtime.protocol.history import Step
from ...search.mle.model import sparse_state
from ..shared.experiment import Attempt
from ..shared.options import Options

_GAP_OVER_ERROR = 1.25  # by which a classical search had to clear the certified error
_CALIBRATION_STRETCH = 3**0.5  # version 1 understated a calibration's bias by up to this


def pinned_candidate(arrays: Sequence[np.ndarray]) -> SparseState | None:
    """The state that a pin puts forward, if it does."""
    match [(array.dtype.kind in "fc", array.ndim) for array in arrays]:
        case [(True, 2), (True, 2), (True, 3), (False, 2)]:
            _, truncated, unitaries, support = arrays
            return sparse_state(unitaries, support, truncated)
    return None


def pinned_ket(arrays: Sequence[np.ndarray]) -> SparseState:
    """The first state that a refutation pins, if it measures the fidelity with a leading ket."""
    unitaries, support, matrix = arrays
    return SparseState(ProductBasis(unitaries), support, matrix)


def is_number(step: Step) -> bool:
    """In the sparsity test, only a refutation pins single numbers, and it starts with two."""
    return step.kind == "pin" and [(a.dtype.kind, a.shape) for a in step.value] == [("f", (1,))]


def starts_ket_test(steps: Sequence[Step], index: int) -> bool:
    """Whether `steps[index]` pins a leading ket: straight after the refutation's two numbers."""
    step = steps[index]
    if step.kind != "pin" or len(step.value) != 3:
        return False
    return [i for i in range(index) if is_number(steps[i])] == [index - 2, index - 1]


def refutation(steps: Sequence[Step], asides: Sequence[Attempt], options: Options) -> str:
    """The reason for a finished sparsity test's "no"; empty if it found no evidence.

    A refutation stops at its first evidence, so that is in the last pin. `asides` are its
    certificates, worked out afresh.
    """
    places = [index for index, step in enumerate(steps) if is_number(step)]
    if not places or steps[-1].kind != "pin":
        return ""
    search = (
        f"Not {options.sparsity}-sparse, by a classical search, which is no proof: {{}} stays at "
        f"least {{:.2g}} from {options.sparsity} entries in every product basis tried."
    )
    if not is_number(steps[-1]):
        table = steps[-1].value[0]
        if len(steps[-1].value) != 1 or table.shape[1:] != (2, 3):
            return ""
        stretch = _CALIBRATION_STRETCH if isinstance(options.readout, str) else 1
        spectrum, searched = (table[..., 0] - stretch * table[..., 1]).max(0)
        if spectrum > _zeta(options):
            return proof("the spectrum of a reduced state", spectrum, options)
        return (
            search.format("a reduced state", _floor(searched)) if searched > _zeta(options) else ""
        )
    if not asides:
        return ""
    numbers = [float(steps[index].value[0][0]) for index in places]
    # The ket's test adds a distance. Each larger state then adds a ceiling, a distance and a gap.
    later = numbers[2 + any(starts_ket_test(steps, i) for i in range(len(steps))) :]
    best = min(asides[::-1], key=lambda attempt: attempt.certificate.error_bound).certificate
    if later and len(later) % 3 == 0:
        is_far = later[-1] > _GAP_OVER_ERROR * best.error_bound
        return search.format("a certified estimate", _floor(later[-1])) if is_far else ""
    ceiling = later[-2] if len(later) > 1 else numbers[0]
    distance = min(numbers[-1], 2 * (best.fidelity.low - ceiling))
    return proof("entanglement", distance, options)


def proof(evidence: str, distance: float, options: Options) -> str:
    """The reason for a "no" at this distance from every sparse state, if that is enough."""
    if distance <= _zeta(options):
        return ""
    return (
        f"Not {options.sparsity}-sparse in any product basis, by {evidence}: each such state is at "
        f"least {_floor(distance):.2g} away in trace norm; raise sparsity, which counts entries "
        "and not amplitudes."
    )


def _zeta(options: Options) -> float:
    return min(options.epsilon, 0.3) ** 4 / options.n


def _floor(distance: float) -> float:
    digit = 10 ** (np.floor(np.log10(distance)) - 1)
    return float(distance // digit * digit)
