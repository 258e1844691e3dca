"""Noise in the state itself: a channel on each qubit, which flips, dephases or damps it.

A channel is given by its jumps, each three complex weights of X, Y and Z in the device's frame.
With the identity they are its Kraus operators, once scaled to keep the trace. No jump has a part
along the identity, so a channel cannot stand in for a tilt of the basis.
"""

import numpy as np

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Channel:
    def __init__(self, jumps: np.ndarray) -> None:
        """`jumps` is (n, any number, 3). With none, the channel does nothing."""
        identity = np.broadcast_to(np.eye(2), (len(jumps), 1, 2, 2))
        self._unscaled = np.concatenate([identity, np.tensordot(jumps, _PAULIS, 1)], axis=1)
        values, self._vectors = np.linalg.eigh((self._unscaled.conj().mT @ self._unscaled).sum(1))
        self._roots = np.sqrt(values)
        self._scale = (self._vectors / self._roots[:, None]) @ self._vectors.conj().mT
        self.kraus = self._unscaled @ self._scale[:, None]

    def by_jumps(self, d_kraus: np.ndarray) -> np.ndarray:
        """A derivative by the Kraus operators, carried back to the jumps."""
        vectors, rows, columns = self._vectors, self._roots[:, :, None], self._roots[:, None]
        d_scale = vectors.conj().mT @ (d_kraus.mT @ self._unscaled).sum(1) @ vectors
        d_sum = vectors @ (-d_scale / (rows * columns * (rows + columns))) @ vectors.conj().mT
        through_scale = (d_sum + d_sum.conj().mT)[:, None] @ self._unscaled.conj().mT
        d_unscaled = d_kraus @ self._scale.mT[:, None] + through_scale.mT
        return np.tensordot(d_unscaled[:, 1:], _PAULIS, ((2, 3), (1, 2)))


def superoperators(kraus: np.ndarray) -> np.ndarray:
    """(n, 4, 4): what each qubit's operators do to its flattened density matrix."""
    return np.einsum("ijca,ijdb->icdab", kraus, kraus.conj()).reshape(-1, 4, 4)
