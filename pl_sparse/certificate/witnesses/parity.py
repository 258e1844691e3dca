"""Witnesses on any number of qubits, from settings in the target's basis and on its equator.

Parities on the equator estimate the coherences between the target's strings, and the shots in the
basis their populations. On those strings the operator is computed exactly, and gives the lines.

1. parity_weights.py chooses the weight of each parity. No proof rests on that choice.
2. parity_groups.py gives the values of the weighted parities, and their operator.
3. parity_charges.py bounds the operator's entries that involve other strings.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...core.records import LeftOut, Unused
from ...core.states.target import Target
from ..estimators.frame import Framed
from ..estimators.readout import Readout
from ..fidelity.basis_shots import circuits_of, population_term
from ..fidelity.witness import GUESSED_NOISE, Pair, Term, Witness, fidelity_lines
from .parity_charges import Charge, TargetColumns, charges
from .parity_groups import ParityGroup
from .parity_weights import weighted_groups


def parity_witnesses(
    target: Target, settings: Sequence[Framed], readout: Readout, clean_chance: float
) -> tuple[list[Pair], LeftOut]:
    """Pairs of witnesses, for the fidelity and for one minus it, and the settings that none uses.

    Args:
        clean_chance: A lower limit on the chance that a shot is read with no error.
    """
    by_equator = defaultdict(list)
    for setting in settings:
        by_equator[setting.equator.tobytes()].append(setting)
    diagonals = by_equator.pop(bytes(len(target.wires)), [])
    if not diagonals:
        return [], {setting.record.key: Unused.NO_BASIS for setting in settings}
    ways, left_out = weighted_groups(target, [*by_equator.values()])
    pairs = []
    for groups in ways:
        pairs += _witnesses(target, diagonals, groups, readout, clean_chance)
    return pairs, left_out


def _witnesses(
    target: Target,
    diagonals: list[Framed],
    groups: list[ParityGroup],
    readout: Readout,
    clean_chance: float,
) -> list[Pair]:
    """A pair for each kind of charge."""
    columns, basis = TargetColumns.of(groups, target.support), circuits_of(diagonals, readout)
    parities = [means for group in groups for means in group.setting_means(target, readout)]
    tilts = [setting.tilt for group in groups for setting in group.settings]
    parity_bias = float(np.dot(tilts, [plain.span for plain, _ in parities]))

    def witness(side: int, diagonal: np.ndarray, charge: Charge) -> Witness:
        """Of an operator that is below (`side` 1) or above (-1) the block with this diagonal."""
        spectrum, vectors = np.linalg.eigh(columns.block + np.diag(diagonal))
        overlaps = np.abs(target.amplitudes.conj() @ vectors) ** 2
        lines = fidelity_lines(np.append(spectrum, 0), np.append(overlaps, 0))[side < 0]

        weights = side * diagonal - charge.own
        populations = population_term(basis, target.support, weights, target.populations)
        terms = [_charged(populations, charge, readout)]
        bias = max(s.tilt for s in diagonals) * (terms[0].span + charge.as_read) + parity_bias
        terms += [
            _shortfall(plain.times(side), best) if charge.scores_shortfalls else plain.times(side)
            for plain, best in parities
        ]
        return Witness.summing(terms, lines._replace(slack=target.slack))._replace(bias=bias)

    lower, upper = _population_weights(target, groups, columns.block)
    return [
        (witness(1, lower, charge), witness(-1, upper, charge))
        for charge in charges(target, diagonals, groups, columns, readout, clean_chance)
    ]


def _population_weights(
    target: Target, groups: list[ParityGroup], block: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonals that complete `block`, for the lower and for the upper limit.

    The aim is the projector on the target's strings, less a term orthogonal to the target for each
    measured pair. The lower limit keeps only the heaviest set of strings that those pairs connect.
    """
    k, weights = len(block), target.populations
    edges = np.zeros((k, k), bool)
    for group in groups:
        edges[tuple(group.pairs.T)] = edges[tuple(group.pairs.T[::-1])] = True
    diagonal = 1 - edges @ weights
    labels = connected_components(edges)[1]
    core = labels == np.bincount(labels, weights).argmax()
    # Other strings are worth 0. Each shift puts them level with the second or the least eigenvalue.
    values = np.linalg.eigvalsh((block + np.diag(diagonal))[np.ix_(core, core)])
    second, least = (values[-2], values[0]) if len(values) > 1 else (0.0, 0.0)
    return (diagonal - second) * core, (diagonal - least) * (weights > 0)


def _charged(populations: Term, charge: Charge, readout: Readout) -> Term:
    """The values of the shots in the basis, less the charge of their outcomes."""
    beyond, rounding = charge.undone * (readout.overhead - 1) / 2, 1e-12 * len(charge.own)
    return Term(
        populations.values - charge.values - rounding,
        populations.counts,
        populations.low - charge.undone - beyond - charge.as_read - charge.flat - 2 * rounding,
        populations.high + beyond - charge.flat,
        populations.span + charge.undone,
        populations.on_target - charge.on_target - charge.flat,
        -charge.flat,
        populations.variance + charge.variance,
    )


def _shortfall(term: Term, best: Term) -> Term:
    """The values less the best of their class. With perfect readout, none is above 0,
    so strings outside the target can add nothing."""
    reach, mean = term.span / 2, (1 - GUESSED_NOISE) * term.on_target
    variance = term.variance + (reach - best.on_target) * (best.on_target - 2 * mean)
    guesses = term.on_target - best.on_target, -best.on_noise, max(variance, 0)
    low, high = term.low - reach, term.high - reach
    return Term(term.values - best.values, term.counts, low, high, term.span, *guesses)
