"""Shots in the target's own basis: the values that estimate a weighted sum of populations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.states.target import Target
from ..estimators.design import diagonal_group
from ..estimators.entries import BlockData
from ..estimators.frame import Framed
from ..estimators.negative_weights import CellWeights, cell_weights
from ..estimators.readout import Readout
from .plan import weighted_matches
from .witness import GUESSED_NOISE, NO_LINES, Pair, Term, Witness, unbiased


class Circuit(NamedTuple):
    """A circuit's distinct outcomes along the setting's own axes, and the errors in those."""

    outcomes: np.ndarray
    counts: np.ndarray
    readout: Readout

    @classmethod
    def as_read(
        cls, outcomes: np.ndarray, counts: np.ndarray, readout: Readout, against: np.ndarray
    ) -> "Circuit":
        """From the bits as read, of which some qubits were measured `against` their axis."""
        return cls(outcomes ^ against, counts, readout.negated(against))


def circuits_of(diagonals: Sequence[Framed], readout: Readout) -> list[Circuit]:
    """Records in the target's basis, with the bits that were measured against it negated."""
    return [Circuit.as_read(*s.record[1:], readout, s.flipped) for s in diagonals]


def population_term(
    basis: Sequence[Circuit], strings: np.ndarray, weights: np.ndarray, populations: np.ndarray
) -> Term:
    """For the populations of `strings` at these `weights`. The target has these `populations`."""
    no_flips, extra = np.zeros(strings.shape[1], bool), basis[0].readout.overhead - 1
    values = [weighted_matches(c.outcomes, strings, no_flips, c.readout, weights) for c in basis]
    low, high, mean = min(weights.min(), 0), max(weights.max(), 0), populations @ weights
    # Mitigation spreads a shot over strings, with shares that sum to 1 and may be negative.
    span, beyond = high - low, (high - low) * extra / 2
    variance = populations @ weights**2 - (1 - GUESSED_NOISE) * mean**2 + span**2 * extra / 4
    counts = [circuit.counts for circuit in basis]
    return Term(
        np.concatenate(values), counts, low - beyond, high + beyond, span, mean, 0.0, variance
    )


def weight_witnesses(
    basis: Sequence[Circuit], strings: np.ndarray, populations: np.ndarray, bias: float = 0.0
) -> Pair:
    """For the weight on `strings`, and for one minus it."""
    term = population_term(basis, strings, np.ones(len(strings)), populations)
    witness = Witness.summing([term], NO_LINES)
    return unbiased(witness._replace(bias=bias, is_binary=basis[0].readout.is_perfect))


def cells_of(basis: Sequence[Circuit], target: Target) -> CellWeights:
    """The mitigated weights that rates which are too high would push below zero."""
    design = [diagonal_group(target.support)]
    first, *others = (BlockData.counted(target.support, design, [c[:2]], c.readout) for c in basis)
    return cell_weights(first, target.populations, others)
