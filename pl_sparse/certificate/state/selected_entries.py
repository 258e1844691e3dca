"""The error bound for chosen entries of a state that need not be sparse.

With no support to lean on, every other string may alias an entry. Fresh shots in the basis bound
the weight that the patterns do not cancel. So the bound covers the number of settings as well as
the number of shots.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import chunks
from ...core.bits import row_keys
from ..assumptions.positivity import impossible_entry, negative_weight
from ..concentration import chance_at_most, deviation
from ..delta import ENTRIES, each_of
from ..estimators.aliasing import aliases
from ..estimators.design import Group
from ..estimators.entries import BlockData
from ..estimators.measured_design import stored_design
from ..estimators.negative_weights import cell_weights
from ..estimators.readout import Readout
from ..voiding import TRIVIAL_BOUND, voided


@dataclass(frozen=True)
class EntryCertificate:
    error_bound: float = TRIVIAL_BOUND
    contradiction: str = ""  # if no state fits the data, a clause with the likely cause


def entry_certificate(data: BlockData, delta: float) -> EntryCertificate:
    """A bound on every entry's error at once. It holds but for chance `delta`."""
    if not (data.is_complete and np.isfinite(data.readout.inverse).all()):
        return EntryCertificate()
    errors, k = _entry_errors(data, delta), len(data.support)
    if not np.isfinite(errors).all():
        return EntryCertificate()
    finding = negative_weight(cell_weights(data, np.full(k, 1 / k)), delta)
    finding = finding or impossible_entry(data.estimate(), errors)
    found = EntryCertificate(min(float(errors.max()), TRIVIAL_BOUND))
    return voided(found, data.readout.blame(finding))


def stored_entries(
    unitaries: np.ndarray,
    strings: np.ndarray,
    pairs: np.ndarray,
    stored: tuple[np.ndarray, Sequence[np.ndarray], Readout],
    delta: float,
) -> tuple[BlockData, EntryCertificate] | None:
    """The data and the bound of a journal's round, given its axes, replies and readout.

    None if its axes belong to another basis. There is no bound if a budget cut the round short of
    some pair's settings.
    """
    design = stored_design(unitaries, *stored, x_axes=np.ones(len(unitaries), complex))
    if design is None or not design.is_in_frame:
        return None
    data, is_whole = design.entries(strings, pairs)
    return data, entry_certificate(data, delta) if is_whole else EntryCertificate()


def _entry_errors(data: BlockData, delta: float) -> np.ndarray:
    """(k, k) limits on the errors, which hold all at once; 0 for an entry that is not measured."""
    readout, k = data.readout, len(data.support)
    # Four one-sided limits for each complex entry, and two for each real one.
    limits, shares = sum(2 * group.mask.sum() for group in data.design), ENTRIES.of(delta)
    each, rates = each_of(limits, shares["shot noise"]), shares["readout rates"]
    linear, beyond = readout.calibration_bias(rates, each_of(limits, shares["calibration bias"]))
    bias = np.sqrt(2) * (2 * linear + beyond)  # each part of a shot's value spans at most 2
    errors = np.zeros((k, k))
    for index, group in enumerate(data.design):
        squares = np.zeros((2, *group.mask.shape))
        for terms in data.terms(slice(index, index + 1)):
            is_real = np.outer(terms.turns, terms.turns.conj()).imag == 0
            sums = (terms.counts @ terms.weights**2 * terms.scale**2)[:, None] * group.mask
            squares += [sums * is_real, sums * ~is_real]
        rows = data.rows[index]
        reach = readout.overhead / (len(rows) * rows.min())
        guess = readout.overhead / rows.sum() / max(k, 4) ** 0.5
        parts = [deviation(part.max(), reach, each, guess) for part in squares[: 1 + (index > 0)]]
        aliasing = 0.0
        if not group.is_exact:
            entries = len(data.design) * group.mask.sum()
            chance = _alias_chance(data, group, each_of(entries, shares["aliasing"]))
            aliasing = chance / 2 / max(readout.clean_chance(rates), 1e-300)
        error = np.linalg.norm(parts) + aliasing + bias
        errors[np.ix_(group.members, group.members)] += np.where(group.mask, error, 0)
    return errors


def possible_entries(estimate: np.ndarray) -> np.ndarray:
    """Each entry moved to the nearest value that a state allows, which never adds to its error."""
    clipped = estimate / np.maximum(2 * np.abs(estimate), 1)
    np.fill_diagonal(clipped, estimate.diagonal().real.clip(0, 1))
    return clipped


def _alias_chance(data: BlockData, group: Group, delta: float) -> float:
    """An upper limit on the weight of the strings that pass for either end of any one pair."""
    outcomes, counts = data.tallies[0][0]
    ends = row_keys(data.support[group.members])
    hits = np.zeros(group.mask.shape)
    for rows in chunks(len(counts), group.mask.size):
        others = (row_keys(outcomes[rows])[:, None] != ends)[:, :, None]
        hits += np.tensordot(counts[rows], aliases(outcomes[rows], data.support, group) & others, 1)
    return float(chance_at_most((hits + hits.T).max(), counts.sum(), delta))
