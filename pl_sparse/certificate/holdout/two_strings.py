"""The error of a mixed state on two strings, whose block is a Bloch vector."""

from itertools import product

import numpy as np

from ...core.records import Record
from ...core.states.state import SparseState
from ...core.states.target import Target
from ..delta import each_of
from ..implied.claims import Claim, common
from ..voiding import NoState
from ..witnesses.choice import Witnessing
from ..witnesses.intervals import intervals


def pair_claim(reference: SparseState, records: list[Record], how: Witnessing) -> Claim:
    """Three fidelities put the vector in a box, and the leakage bounds the rest."""
    how = how._replace(delta=each_of(3, how.delta), may_draw=False, tunes=False)
    coherence = reference.matrix[1, 0]
    phase = np.exp(1j * np.angle(coherence))
    kets = np.array([[1, phase], [1, 1j * phase], [2**0.5, 0]]) / 2**0.5
    targets = [Target(reference.basis, reference.support, ket, reference.wires) for ket in kets]
    found = [intervals(t, [how.round(t, records)], how.readout, how.delta) for t in targets]
    least_leak, most_leak = common(each.leakage[::2] for each in found)
    box = 2 * np.array([each.fidelity[::2] for each in found]) - 1 + [least_leak, most_leak]
    nearest = np.clip(0, box[:, 0], box[:, 1]) ** 2
    if least_leak > most_leak or nearest.sum() > (1 - least_leak) ** 2:
        raise NoState
    room = np.sqrt((1 - least_leak) ** 2 - nearest.sum() + nearest)[:, None]
    corners = np.array(list(product(*np.clip(box, -room, room))))
    centre = [2 * abs(coherence), 0, (reference.matrix[0, 0] - reference.matrix[1, 1]).real]
    inside = max(np.linalg.norm(corners - centre, axis=1).max(), most_leak)
    return Claim(reference, float(inside + 2 * np.sqrt(most_leak)), (least_leak, most_leak))
