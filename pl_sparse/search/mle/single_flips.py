"""The likelihood's terms for strings one flip from a common centre, as those of a W state are.

Such a string's amplitude is the centre's times a ratio that depends on one bit of the outcome. So
their sum is linear in the bits, and a shot costs O(n) for all of them together.
"""

import numpy as np

_FEWEST = 12  # strings, and two more for each eigenvector; fewer are as quick one by one
_STEEPEST = 30  # slope of a sum in single precision, whose terms must cancel to about one


class SingleFlips:
    """`is_member` marks the strings. `table` is the likelihood's (settings, n, outcome, bit)."""

    def __init__(
        self, centre: np.ndarray, support: np.ndarray, factor: np.ndarray, table: np.ndarray
    ) -> None:
        self.centre, self.is_member = centre, (support != centre).sum(1) == 1
        self.qubits = np.nonzero(support[self.is_member] != centre)[1]
        self.factor = factor[self.is_member]
        own, bit = table[:, self.qubits], centre[self.qubits, None] == 1
        self.ratios = np.where(bit, own[..., 0] / own[..., 1], own[..., 1] / own[..., 0])
        slopes = np.zeros((len(table), factor.shape[1], len(centre) + 1), complex)
        slopes[..., self.qubits] = np.diff(self.ratios).mT * self.factor.T
        slopes[..., -1] = self.ratios[..., 0] @ self.factor
        self._slopes = np.concatenate([slopes.real, slopes.imag], axis=1)
        self.may_round = np.abs(self._slopes).max((1, 2)) < _STEEPEST  # for each setting
        self._d_slopes = np.zeros_like(self._slopes)

    @classmethod
    def among(
        cls, support: np.ndarray, factor: np.ndarray, table: np.ndarray
    ) -> "SingleFlips | None":
        """Those around the majority of each bit, if they are enough to save time."""
        centre = (support.mean(0) > 0.5).astype(support.dtype)
        count = np.sum((support != centre).sum(1) == 1)
        return (
            cls(centre, support, factor, table) if count >= _FEWEST + 2 * factor.shape[1] else None
        )

    def forward(self, settings: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """(runs, rank, rows): the members' summed amplitudes, over the centre's."""
        real, imaginary = np.split(self._slopes[settings].astype(bits.dtype) @ bits, 2, axis=1)
        return real + 1j * imaginary

    def backward(self, settings: np.ndarray, bits: np.ndarray, d_sums: np.ndarray) -> None:
        parts = np.concatenate([d_sums.real, d_sums.imag], axis=1, dtype=bits.dtype)
        self._d_slopes[settings] += (bits @ parts.mT).mT

    def gradient(self, d_logs: np.ndarray) -> np.ndarray:
        """The derivative by the members' factor. Theirs by the table's logs joins `d_logs`."""
        real, imaginary = np.split(self._d_slopes, 2, axis=1)
        d_slopes = (real + 1j * imaginary).mT
        on_ones = d_slopes[:, self.qubits]
        d_terms = np.stack([d_slopes[:, -1:] - on_ones, on_ones], axis=2) * self.ratios[..., None]
        d_ratios = (d_terms * self.factor[:, None]).sum(3)
        signs = np.where(self.centre[self.qubits, None, None], [1, -1], [-1, 1])
        d_logs[:, self.qubits] += d_ratios[..., None] * signs
        return d_terms.sum((0, 2))
