"""Translates a version 1 journal, which marks no candidate, attempt or result, by its pins."""

from collections.abc import Sequence

import numpy as np

from ...certificate.sparsity import sparse_distance
from ...core.states.basis import ProductBasis
from ...core.states.state import SparseState
from ...runtime.journal.lines import Note
from ...runtime.protocol.history import Step
from ...search.mle.model import sparse_state
from ..shared.experiment import Attempt
from ..shared.options import Options
from ..sparsity_test.reasons import hypothesis_of, proved, searched


def translated(steps: Sequence[Step], method: str, attempt_stage: str) -> list[Step]:
    """`steps`, with the candidates and the attempts that a later version would have noted.

    An attempt has no bounds and no part of delta, so the reader works those out.
    """
    size = next((i for i, step in enumerate(steps) if step.kind == "resume"), len(steps))
    found, is_refuting = [], False
    for index, step in enumerate(steps[:size]):
        found.append(step)
        if step.kind == "pin":
            is_refuting |= method == "sparsity_test" and _is_number(step)
            state = _pinned_candidate(step.value)
            if is_refuting and _starts_ket_test(steps, index):
                unitaries, support, matrix = step.value
                state = SparseState(ProductBasis(unitaries), support, matrix)
            if state is not None:
                found.append(Step("candidate", Note(state, is_refuting)))
        elif step.kind == "round" and step.value.stage == attempt_stage:
            found.append(Step("look", Note(None, is_refuting)))
    return [*found, *steps[size:]]


def refutation(steps: Sequence[Step], attempts: Sequence[Attempt], options: Options) -> str:
    """The reason for a finished sparsity test's "no"; empty if it found no evidence.

    A refutation stops at its first evidence, so that is in the last pin. `attempts` are its
    certificates, worked out afresh.
    """
    numbers = [float(step.value[0][0]) for step in steps if _is_number(step)]
    if not numbers or steps[-1].kind != "pin":
        return ""
    if not _is_number(steps[-1]):
        return _by_reduced_states(steps[-1].value, options)
    if not attempts:
        return ""
    hypothesis = hypothesis_of(options)
    # The ket's test adds a distance. Each larger state then adds a ceiling, a distance and a gap.
    later = numbers[2 + any(_starts_ket_test(steps, i) for i in range(len(steps))) :]
    best = min(attempts[::-1], key=lambda attempt: attempt.certificate.error_bound).certificate
    if later and len(later) % 3 == 0:
        is_far = sparse_distance.clears_error(later[-1], best.error_bound)
        return searched(hypothesis, "a certified estimate", later[-1]) if is_far else ""
    ceiling = later[-2] if len(later) > 1 else numbers[0]
    distance = min(numbers[-1], sparse_distance.by_entanglement(best.fidelity.low, ceiling))
    return proved(hypothesis, "entanglement", distance)


def _by_reduced_states(arrays: Sequence[np.ndarray], options: Options) -> str:
    """From a pinned table of a distance and a margin, for each subset and kind of evidence."""
    if len(arrays) != 1 or arrays[0].shape[1:] != (2, 3):
        return ""
    gaps, margins, _ = arrays[0].transpose(2, 0, 1)
    is_calibrated, hypothesis = isinstance(options.readout, str), hypothesis_of(options)
    spectrum, search = sparse_distance.less_version_1_margins(gaps, margins, is_calibrated).max(0)
    if reason := proved(hypothesis, "the spectrum of a reduced state", spectrum):
        return reason
    is_far = hypothesis.is_refuted_by(search)
    return searched(hypothesis, "a reduced state", search) if is_far else ""


def _pinned_candidate(arrays: Sequence[np.ndarray]) -> SparseState | None:
    """The state that a pin puts forward, if it does."""
    match [(array.dtype.kind in "fc", array.ndim) for array in arrays]:
        case [(True, 2), (True, 2), (True, 3), (False, 2)]:
            _, truncated, unitaries, support = arrays
            return sparse_state(unitaries, support, truncated)
    return None


def _is_number(step: Step) -> bool:
    """In the sparsity test, only a refutation pins single numbers, and it starts with two."""
    return step.kind == "pin" and [(a.dtype.kind, a.shape) for a in step.value] == [("f", (1,))]


def _starts_ket_test(steps: Sequence[Step], index: int) -> bool:
    """Whether `steps[index]` pins a leading ket: straight after the refutation's two numbers."""
    step = steps[index]
    if step.kind != "pin" or len(step.value) != 3:
        return False
    return [i for i in range(index) if _is_number(steps[i])] == [index - 2, index - 1]
