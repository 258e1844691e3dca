"""The learners: generators that yield rounds of measurement requests and return a result."""

from .adaptive.algorithm import adaptive
from .adaptive.known_basis import known_basis
from .pauli_moments.algorithm import pauli_moments
from .selected_entries import selected_entries
from .sparsity_test.algorithm import sparsity_test
from .tree_merging.algorithm import tree_merging
from .verification.algorithm import verification

__all__ = [
    "adaptive",
    "known_basis",
    "pauli_moments",
    "selected_entries",
    "sparsity_test",
    "tree_merging",
    "verification",
]


def __dir__() -> list[str]:
    return list(__all__)
