"""The built-in learners by name, with what a caller must know of each before it starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..certificate.estimators.design import frames
from ..core.states.basis import as_basis
from ..runtime.protocol.requests import Learner, Round
from ..search.basis.finite_set import checked_bases
from .adaptive.algorithm import adaptive
from .adaptive.known_basis import known_basis
from .pauli_moments.algorithm import pauli_moments
from .selected_entries import selected_entries
from .sparsity_test.algorithm import sparsity_test
from .tree_merging.algorithm import tree_merging
from .verification.algorithm import bill_range, verification
from .verification.bill import Rounds

_Options = Mapping[str, Any]


def _any_axes(n: int, options: _Options) -> None:
    return None


def _axes_of_basis(n: int, options: _Options) -> np.ndarray:
    # Coherences are measured along the basis's own X and Y, which depend on its phases.
    return frames(as_basis(options.get("basis"), n).unitaries)


def _axes_of_bases(n: int, options: _Options) -> np.ndarray | None:
    bases = checked_bases(options.get("bases"))
    return None if bases is None else bases.axes


def _axes_of_target(n: int, options: _Options) -> np.ndarray | None:
    target = options["target"]
    return target.basis.axes if target.is_pauli else None


@dataclass(frozen=True)
class BuiltIn:
    """A learner's entry in the table.

    Attributes:
        learner: The public function `f(n, **options)`.
        axes: Gives (..., 3) axes that decide whether the learner measures only along X, Y and Z: it
            does if they all lie along those. None says that it may ask for any axis.
        has_target: Whether it takes a `target`, which is by default the circuit's own state.
        advice: What to tell a user who passes one of these options, which it does not have.
        bill_range: From n, the options and a rehearsal's rounds, the cheapest and the dearest run.
    """

    learner: Callable[..., Learner[Any]]
    axes: Callable[[int, _Options], np.ndarray | None] = _any_axes
    has_target: bool = False
    advice: Mapping[str, str] = field(default_factory=dict)
    bill_range: Callable[[int, _Options, Sequence[Round]], tuple[Rounds, Rounds] | None] | None = (
        None
    )


BUILT_IN = {
    "adaptive": BuiltIn(adaptive),
    "known_basis": BuiltIn(known_basis, _axes_of_basis),
    "pauli_moments": BuiltIn(pauli_moments),
    "selected_entries": BuiltIn(selected_entries, _axes_of_basis),
    "sparsity_test": BuiltIn(sparsity_test),
    "tree_merging": BuiltIn(tree_merging, _axes_of_bases),
    "verification": BuiltIn(
        verification,
        _axes_of_target,
        has_target=True,
        advice={"epsilon": "Pass precision, half the width of the interval on the fidelity."},
        bill_range=bill_range,
    ),
}
