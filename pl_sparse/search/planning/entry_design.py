"""The settings and the shots for chosen entries of a state that need not be sparse.

With no support to lean on, every other string may alias an entry. The patterns are chosen to cancel
most of the weight that a pilot saw.
"""

import numpy as np

from ...certificate.estimators.design import Group, diagonal_group, group_of, offsets_in_class
from ...certificate.estimators.entries import class_weights
from ...certificate.estimators.pattern_subspaces import on_all_qubits, separating_generators
from ...certificate.estimators.readout import Readout
from ...core.bits import distinct_rows, group_rows

_ALIASING_SHARE = 0.15  # of epsilon: a smaller one costs circuits, a larger one shots
_MOST_DIMENSIONS = 14  # of a group's patterns: 16,384 circuits is past any sensible budget
# The parts of epsilon that a plan leaves to shot noise, without and with a calibration's bias.
_NOISE_SHARES = 0.8, 0.55


def entry_design(
    strings: np.ndarray,
    pairs: np.ndarray,
    pilot: np.ndarray,
    epsilon: float,
    circuits: int,
    rng: np.random.Generator,
) -> list[Group]:
    """Groups for the off-diagonal `pairs` of indices into `strings`, within about `circuits`."""
    design = [diagonal_group(strings)]
    if not len(pairs):
        return design
    seen, counts = distinct_rows(pilot)
    flip_sets, which = group_rows(strings[pairs[:, 0]] ^ strings[pairs[:, 1]])
    dimensions = min(int(np.log2(max((circuits - 1) / len(flip_sets), 2))), _MOST_DIMENSIONS)
    for index, flips in enumerate(flip_sets.astype(bool)):
        served = pairs[which == index]
        optional, sources = offsets_in_class(strings[served.ravel()], seen, flips)
        mirror = np.ones((1, flips.sum()), bool)  # the entry (y, x) must always cancel
        tolerated = _ALIASING_SHARE * epsilon * len(pilot)
        found = separating_generators(mirror, optional, counts[sources], tolerated, rng, dimensions)
        generators = on_all_qubits(found, flips)
        design.append(group_of(strings, flips, generators, served))
    return design


def entry_shots(
    strings: np.ndarray,
    design: list[Group],
    pilot: np.ndarray,
    readout: Readout,
    epsilon: float,
    delta: float,
) -> tuple[np.ndarray, int]:
    """The shots for each group, and for each calibration circuit, that should reach `epsilon`.

    A rule of thumb after Bernstein's inequality. No bound rests on its factors.
    """
    seen, counts = distinct_rows(pilot)
    surprisal = np.log(8 * sum(group.mask.sum() for group in design) / delta) + 0.5
    target = epsilon * _NOISE_SHARES[readout.shots is not None]
    shots = []
    for group in design:
        weights = class_weights(seen, strings[group.members], group.equator, readout)
        square = ((counts @ weights**2).max() + 3) / (len(pilot) + 3)
        shots.append(2.2 * surprisal * (square / target**2 + readout.overhead / target))
    rates = readout.rates.max(1).sum() + 1e-3 * len(readout.rates)
    calibration = rates * (200 * surprisal / epsilon**2 + 400 * len(readout.rates) / epsilon)
    return np.array(shots), int(calibration) * readout.is_recalibrated
