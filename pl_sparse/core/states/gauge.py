"""Which end of each axis is called 0, and with what phase. The state itself does not change."""

import numpy as np

from .basis import ProductBasis, axis_unitaries
from .state import SparseState

_NEAR_PAULI = 0.97  # a cosine: within 14°, more than a learned axis is usually off
_CLEAR_MAJORITY = 0.1  # over a half; less could be noise, and the heaviest string decides


def readable(state: SparseState) -> SparseState:
    """The same state, labelled as a person would, with the phases of `ProductBasis.from_axes`.

    A basis near a Pauli one points along +X, +Y and +Z, so that the strings are the circuit's own.
    Otherwise each qubit's commoner bit is 0, so that a W state looks like one.
    """
    if len(state.support) > 1 and np.ptp(np.linalg.eigvalsh(state.matrix)[-2:]) < 1e-9:
        return state  # reordering could change which eigenvector a fidelity refers to
    axes, populations = state.basis.axes, state.matrix.diagonal().real
    nearest = np.take_along_axis(axes, np.abs(axes).argmax(1)[:, None], axis=1)[:, 0]
    if np.abs(nearest).min() > _NEAR_PAULI:
        flipped = nearest < 0
    else:
        ones, heaviest = populations @ state.support, state.support[populations.argmax()]
        flipped = np.where(np.abs(ones - 0.5) > _CLEAR_MAJORITY, ones > 0.5, heaviest == 1)
    unitaries = axis_unitaries(np.where(flipped[:, None], -axes, axes))
    support = state.support ^ flipped
    changes = unitaries.conj().mT @ state.basis.unitaries
    phases = np.exp(1j * np.angle(changes[np.arange(len(axes)), support, state.support]).sum(1))
    matrix, order = state.matrix * np.outer(phases, phases.conj()), np.lexsort(support.T[::-1])
    return SparseState(ProductBasis(unitaries), support[order], matrix[np.ix_(order, order)])
