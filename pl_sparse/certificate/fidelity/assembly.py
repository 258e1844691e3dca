"""The intervals on the fidelity and on the leakage, from the witnesses of one data set.

Each end is one limit from bet.py at its own share of delta, so by the union bound all hold at once.
Three things then happen here, whoever supplied the witnesses:

- Measured readout rates bias a total. Each limit gives part of its share to a bound on that bias.
- Physics ties the limits together, since fidelity and leakage sum to at most 1. Weight that
  mitigation has pushed below zero is taken back, which can only widen an interval.
- Limits cross by chance now and then. Wider ones hold too, and if those cross, no state fits.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...core.intervals import Interval, chance_interval
from ...core.states.target import Target
from ..assumptions.positivity import negative_weight
from ..delta import CALIBRATED_WITNESS
from ..estimators.negative_weights import CellWeights
from ..estimators.readout import Readout
from ..implied.claims import Limits, common
from ..target_rounding import widened
from ..voiding import NoState
from .bet import lower_limit
from .witness import Pair, Witness, estimates

_FALSE_ALARM = 1e-3  # limits that cross at this share of delta are a contradiction

Rounds = Sequence[Sequence[Pair]]  # the witnesses on each set of settings that were fixed together


class Evidence(NamedTuple):
    """All that the shots say about a target on the strings `support`."""

    support: np.ndarray
    fidelity: Rounds
    estimates: Limits  # of the least and the greatest fidelity that the settings leave open
    basis: Pair | None  # for the weight on the strings, from one round's shots in the basis
    inside: Rounds = ()  # for that weight too, from other settings
    cells: CellWeights | None = None  # of those shots, where mitigation can go below zero
    most_fidelity: float = 1.0  # a limit that has had its own share of delta
    is_journal: bool = False


class Intervals(NamedTuple):
    fidelity: Interval
    leakage: Interval
    left_open: float = 1.0  # about how wide `fidelity` would stay with endless shots

    def widened(self, target: Target) -> "Intervals":
        """For the user's own ket, of which the target may have dropped the lightest strings."""
        low, high = widened(target, self.fidelity.low, self.fidelity.high)
        return self._replace(fidelity=chance_interval(low, self.fidelity.best, high))


def assembled(evidence: Evidence, readout: Readout, deltas: Mapping[str, float]) -> Intervals:
    """Both intervals. Raises `NoState`, with the finding in words, if no state fits the data.

    Args:
        deltas: The chance of failing for the "low" and the "high" end of "fidelity", of "leakage"
            by `evidence.basis` and of "inside", and for the limits on the "readout rates".
    """
    if evidence.cells and (finding := negative_weight(evidence.cells, sum(deltas.values()))):
        raise NoState(finding)
    try:
        return _assembled(evidence, readout, deltas, 1.0)
    except NoState:
        return _assembled(evidence, readout, deltas, _FALSE_ALARM)


def mitigated_limit(
    rounds: Sequence[Sequence[Witness]],
    readout: Readout,
    delta: float,
    rates_delta: float,
    is_journal: bool = False,
) -> float:
    """`lower_limit`, on the event that the limits on the rates at `rates_delta` hold."""
    if readout.shots is None or not delta > 0:
        return lower_limit(rounds, delta, is_journal=is_journal)
    parts = CALIBRATED_WITNESS.of(delta)
    calibration = readout.calibration_bias(rates_delta, parts["bias"])
    return lower_limit(rounds, parts["shot noise"], calibration, is_journal)


def _assembled(
    evidence: Evidence, readout: Readout, deltas: Mapping[str, float], scale: float
) -> Intervals:
    (k, n), rates = evidence.support.shape, deltas.get("readout rates", 0.0)

    def limits(name: str, rounds: Rounds, is_journal: bool) -> Limits:
        """A low leakage is a high weight, so its witnesses change places."""
        sides, ends = (1, 0) if name == "leakage" else (0, 1), []
        for side, end in zip(sides, ("low", "high"), strict=True):
            witnesses = [[pair[side] for pair in pairs] for pairs in rounds]
            delta = scale * deltas.get(f"{name} {end}", 0.0)
            try:
                ends.append(mitigated_limit(witnesses, readout, delta, rates, is_journal))
            except NoState:
                raise NoState(f"a {name} {'above 1' if end == 'low' else 'below 0'}") from None
        return ends[0], 1 - ends[1]

    low, high = limits("fidelity", evidence.fidelity, evidence.is_journal)
    # Each way to bound the leakage, with its estimates of the weight on the strings.
    leakages: list[tuple[Limits, Limits]] = [((0.0, float(k < 2**n)), (0.0, 1.0))]
    if any(evidence.inside):
        least, most = limits("inside", evidence.inside, evidence.is_journal)
        pairs = [pair for pairs in evidence.inside for pair in pairs]
        leakages.append(((1 - most, 1 - least), estimates(pairs)))
    if basis := evidence.basis:
        least, most = limits("leakage", [[basis]], False)
        # One qubit's negative weight must not cancel another's real leak. The bet has taken back
        # the part that lifts the total past 1.
        past_one = max(basis[0].total - basis[0].bias - 1, 0)
        negative = max(evidence.cells.hidden if evidence.cells else 0.0, past_one)
        leakages.append(((least, most + negative - past_one), estimates([basis])))
        low *= max(1 - negative, 0)

    least_leak, most_leak = common([*(ends for ends, _ in leakages), (0.0, 1 - low)])
    high = min(high, 1 - least_leak, evidence.most_fidelity)
    if k == 1:
        low, least_leak = 1 - most_leak, 1 - high
    if low > high or least_leak > most_leak:
        raise NoState(f"a fidelity of at least {low:.3g} and at most {high:.3g}")

    # The best values are the middle of what endless shots would leave open to one state.
    weight = min(reversed(leakages), key=lambda found: min(found[0][1], 1) - found[0][0])[1]
    weights = np.clip(weight, 1 - most_leak, 1 - least_leak)
    least, most = np.clip(np.minimum(evidence.estimates, weights.max()), low, high)
    best = max((least + most) / 2, weights.min() if k == 1 else 0.0)
    inside = best if k == 1 else max(weights.mean(), (best + weights.max()) / 2)
    leakage = chance_interval(least_leak, 1 - inside, most_leak)
    return Intervals(chance_interval(low, best, high), leakage, float(max(most - least, 0)))
