"""The sentences that give the evidence for a "no" of the sparsity test."""

from decimal import ROUND_FLOOR

from ...certificate.sparsity.sparse_distance import Hypothesis
from ...results.summary.numbers import rounded
from ..shared.options import Options

_ADVICE = "; raise sparsity, which counts entries and not amplitudes."


def hypothesis_of(options: Options) -> Hypothesis:
    return Hypothesis.of(options.sparsity or 1, options.epsilon, options.n)


def proved(
    hypothesis: Hypothesis, evidence: str, distance: float, detail: str = "", advice: str = _ADVICE
) -> str:
    """For a lower bound on the distance from every sparse state. Empty if it refutes nothing."""
    if not hypothesis.is_refuted_by(distance):
        return ""
    return (
        f"Not {hypothesis.sparsity}-sparse in any product basis, by {evidence}: "
        f"{detail and f'{detail}, so '}each such state is at least {_rounded_down(distance)} away "
        f"in trace norm{advice}"
    )


def searched(hypothesis: Hypothesis, what: str, distance: float, advice: str = ".") -> str:
    """For a distance that holds only in the bases that a search met."""
    return (
        f"Not {hypothesis.sparsity}-sparse, by a classical search, which is no proof: {what} stays "
        f"at least {_rounded_down(distance)} from {hypothesis.sparsity} entries in every product "
        f"basis tried{advice}"
    )


def _rounded_down(distance: float) -> str:
    return rounded(distance, ROUND_FLOOR, 2)
