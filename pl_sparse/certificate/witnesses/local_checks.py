"""A witness for one or two strings on many qubits, where no setting is the whole basis.

A string is one of the target's if it has their common bits, and agrees or differs with the first
on all m other qubits alike. Let V count the wrong common bits, plus the disagreeing pairs of the
others over m - 1. It is 0 on the target's strings, at least 1 on any other, and a sum of terms on
one or two qubits. Parities on the m qubits commute with V, and give the coherence.

On the two strings the target is a Bloch vector. The witness is an estimate B of the state's Bloch
vector along it, less a price times V. The price is so high that no other string gains from B.
"""

from collections.abc import Sequence

import numpy as np

from ...core.records import Record
from ...core.states.target import Target
from ..estimators.design import axes_in_frame
from ..estimators.frame import TOLERANCE
from ..estimators.readout import Readout
from ..fidelity.witness import GUESSED_NOISE, Pair, Witness, fidelity_lines
from .parity_weights import least_squares_aims

_MOST_BITS = 3e7  # shots times qubits, which are held as floats


def check_witnesses(target: Target, records: Sequence[Record], readout: Readout) -> list[Pair]:
    """Witnesses for the fidelity and for one minus it, if the settings measure V."""
    present = target.amplitudes != 0
    strings, ket = target.support[present], target.amplitudes[present]
    counts = np.concatenate([record.counts for record in records])
    if len(ket) > 2 or counts.sum() * strings.shape[1] > _MOST_BITS:
        return []
    settings = np.repeat(np.arange(len(records)), [len(record.counts) for record in records])
    shots, flips = np.bincount(settings, counts), strings[0] != strings[-1]
    axes = axes_in_frame(target.basis.unitaries, np.array([record.axes for record in records]))
    axes[..., 1:] *= (1.0 - 2 * strings[0])[:, None]  # so that the first string is all zeros

    # The weights that estimate V. `singles` give each common bit by least squares, and `doubles`
    # each pair from the settings that have both along Z. There `heights` is ±1, and elsewhere 0.
    common = axes[:, ~flips].transpose(1, 0, 2)
    singles = (common @ np.linalg.pinv((common.mT * shots) @ common, rtol=1e-6)[..., 2:])[..., 0].T
    reached = np.einsum("s,si,isa->ia", shots, singles, common)
    heights = axes[:, flips, 2] * (np.hypot(*axes[:, flips, :2].T).T < TOLERANCE)
    together = (np.abs(heights).T * shots) @ np.abs(heights)
    if np.abs(reached - [0, 0, 1]).sum() > TOLERANCE or not together.all():
        return []
    m = len(together)
    doubles = (1 - np.eye(m)) / together / max(m - 1, 1) / 4
    constants = (singles**2 / (shots @ singles**2)).sum(1) / 2
    constants += np.vecdot(np.abs(heights) @ doubles, np.abs(heights))

    # The weights that estimate B: `slopes` on single bits for its Z part, `weights` on parities.
    imbalance, entry = (abs(ket[0]) ** 2 - abs(ket[-1]) ** 2) / 2, ket[0] * ket[-1].conj()
    slopes = imbalance * heights / together.diagonal() / max(m, 1)
    on_equator = (np.abs(axes[:, flips, 2]) < TOLERANCE).all(1) & (m > 0)
    phases = (axes[:, flips, 0] + 1j * axes[:, flips, 1]).prod(1) * on_equator
    equator_shots = max(shots @ on_equator, 1)
    aim = least_squares_aims(entry, phases, shots / equator_shots)
    weights = 2 * (aim * phases).real / equator_shots
    coherence = (shots * weights) @ phases
    spectrum, vectors = np.linalg.eigh([[imbalance, coherence.conj()], [coherence, -imbalance]])
    # Off the strings, the two parts of B still anticommute, so B is at most their root sum square.
    radius, most = spectrum[1], np.hypot(imbalance, shots @ np.abs(weights))
    if m:
        lines = fidelity_lines(spectrum[[0, 1, 0]], np.append(np.abs(ket.conj() @ vectors) ** 2, 0))
        prices = most + radius, most - radius
    else:
        lines = fidelity_lines(np.array([0.0, -1]), np.array([1.0, 0]))
        prices = 1.0, -1 / len(flips)

    def terms(signs: np.ndarray, rows: np.ndarray | slice, combine: np.ufunc) -> np.ndarray:
        """Each shot's part of B, and of a constant less V. With `np.abs`, their largest sizes."""
        along_z, own = combine(heights[rows]) * signs[:, flips], signs[:, flips]
        bloch = np.vecdot(combine(slopes[rows]), own) + combine(weights[rows]) * own.prod(1)
        checks = np.vecdot(combine(singles[rows]), signs[:, ~flips]) / 2
        return np.array([bloch, checks + np.vecdot(along_z @ doubles, along_z)])

    signs, everywhere = readout.signs, slice(None)
    outcomes = np.vstack([record.outcomes for record in records])
    seen = terms(signs[np.arange(len(signs)), outcomes], settings, np.positive)
    reaches, perfect_reaches = (
        terms(sizes[None], everywhere, np.abs)
        for sizes in (np.abs(signs).max(1), np.ones(len(signs)))
    )
    on_target = np.array(
        [
            2 * imbalance * np.vecdot(slopes, heights) + weights * 2 * (entry * phases).real,
            np.vecdot(singles, axes[:, ~flips, 2]) / 2
            + np.vecdot(np.abs(heights) @ doubles, np.abs(heights)),
        ]
    )

    # The bets expect noise that fails about one check at a time.
    failing = min(1 / max(shots @ on_target[1], 1e-12), 1)
    scatter = np.vecdot(singles**2, np.abs(signs[~flips]).max(1) ** 2 - axes[:, ~flips, 2] ** 2) / 4
    scatter += GUESSED_NOISE * (failing * reaches[1]) ** 2 * 3

    def witness(side: int) -> Witness:
        """For the fidelity (`side` 1) or for one minus it (-1)."""
        price = prices[side < 0]
        mix, offsets = np.array([side, price]), -price * constants
        spread = np.abs(mix) @ reaches
        variance = reaches[0] ** 2 - (1 - GUESSED_NOISE) * on_target[0] ** 2 + price**2 * scatter
        noisy = -price * (constants - on_target[1] + failing * on_target[1])
        return Witness(
            mix @ seen + offsets[settings],
            counts,
            settings,
            offsets + np.array([-spread, spread]),
            np.array([offsets + mix @ on_target, noisy]),
            float(shots @ variance),
            float(2 * shots @ (np.abs(mix) @ perfect_reaches)),
            lines[side < 0]._replace(slack=target.slack),
            len(flips) ** 2 * TOLERANCE * (1 + abs(price)),
        )

    return [(witness(1), witness(-1))]
