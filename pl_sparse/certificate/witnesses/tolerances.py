"""Witnesses on recorded data, when the rates may be stale and the axes off."""

from collections.abc import Callable, Sequence

from ...core.states.target import Target
from ..fidelity.biseparable import entanglement_threshold
from ..fidelity.tolerances import MeasurementErrors
from ..fidelity.witness import Pair, Witness
from .choice import Round


def doubted(rounds: Sequence[Round], errors: MeasurementErrors) -> list[Round]:
    """The same evidence, less what the errors could have added to it.

    The shots in the basis then count only through the witnesses.
    """

    def allowing(pair: Pair) -> Pair:
        lower, upper = (_allowing_for(witness, errors) for witness in pair)
        return lower, upper

    return [
        each._replace(
            fidelity=[*map(allowing, each.fidelity)],
            inside=[*map(allowing, each.inside)],
            basis=each.basis and allowing(each.basis),
            diagonals=[],
        )
        for each in rounds
    ]


def recorded_threshold(
    target: Target,
    rounds: Sequence[Round],
    errors: MeasurementErrors,
    delta: float,
    low: float,
    lower_limit: Callable[[list[Round]], float],
) -> float:
    """A threshold that `low` passes only if the doubted witnesses prove entanglement too.

    It is what a biseparable state could show on the most promising witness. Other witnesses share
    in a limit, so it rises further if they lose more to the errors.
    """
    exact = entanglement_threshold(target)
    witnesses = [lower for each in rounds for lower, _ in each.fidelity]
    if errors.are_none or not witnesses:
        return exact
    best = max(witnesses, key=lambda witness: witness.promise(delta))
    gain = _allowing_for(best, errors).bias - best.bias
    threshold = max(best.lines.least(best.lines.ceiling(exact) + gain), exact)
    if low > threshold and (proved := lower_limit(doubted(rounds, errors))) <= exact:
        return min(low + exact - proved, 1.0)
    return threshold


def _allowing_for(witness: Witness, errors: MeasurementErrors) -> Witness:
    # Axes move the chances of the bits as read, so they act on the mitigated values' whole range.
    turned = (
        errors.turn * witness.counts @ (witness.ranges[1] - witness.ranges[0])[witness.settings]
    )
    return witness._replace(bias=witness.bias + errors.of_rates.per_span * witness.span + turned)
