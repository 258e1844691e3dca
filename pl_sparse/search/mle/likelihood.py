"""The log-likelihood of a model and its gradient.

An outcome's amplitude on a support string is a product over qubits, so its logarithm is linear in
the outcome's bits: one matrix product gives them all, and a second carries the gradient back. A
shot costs O(nk). With noisy qubits the same holds for each pair of strings, at O(nk²).

A derivative D of a complex array Z means that the value changes by 2 Re sum(D dZ).
"""

from dataclasses import dataclass

import numpy as np

from .channel import superoperators
from .dataset import Batch, Dataset
from .dense_likelihood import dense_pass, is_quicker
from .model import Model
from .single_flips import SingleFlips

_SMALLEST_FACTOR = 1e-7  # stands in for zero, whose logarithm would lose the gradient
_TURN = 2 * np.pi
# On many qubits the products with the bits take most of the time, and single precision halves it.
# Its rounding errors cancel over distinct outcomes, but would add up over repeats of one, and the
# gradient divides them by the smallest factor.
_MANY_QUBITS, _FEW_REPEATS, _SMALLEST_IN_SINGLE = 32, 4, 1e-5
_MOST_REMEMBERED = 1 << 23  # products in a memo, which then takes under 200 MB

# For each string or pair and each outcome, the product over the qubits; and the log of its unit.
Products = tuple[np.ndarray, np.ndarray]
Memo = list[Products]


@dataclass
class Gradient:
    unitaries: np.ndarray
    factor: np.ndarray
    flips: np.ndarray
    outliers: float
    jumps: np.ndarray | None = None


def log_likelihood(model: Model, data: Dataset) -> float:
    if is_quicker(model, data):
        return dense_pass(model, data)[0]
    kernel = _Kernel(model, data)
    return sum(float(np.vdot(b.counts, kernel.forward(b))) for b in data.pieces(len(kernel.codes)))


def outcome_chances(model: Model, axes: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The chance of each of the outcomes in one setting."""
    places = np.arange(1.0, len(outcomes) + 1)
    data = Dataset.empty(len(axes)).with_counts([(axes, outcomes, places)])
    kernel, chances = _Kernel(model, data), np.zeros(len(outcomes) + 1)
    for batch in data.pieces(len(kernel.codes)):
        chances[batch.counts.astype(int)] = np.exp(kernel.forward(batch))
    return chances[1:]


def value_and_gradient(
    model: Model, data: Dataset, memo: Memo | None = None
) -> tuple[float, Gradient]:
    """The factor's derivative keeps its norm fixed.

    Calls that differ only in the factor and the outliers may share a `memo`, empty at first. They
    then read the bits only once, and their other derivatives mean nothing.
    """
    if is_quicker(model, data):
        value, unitaries, factor, outliers = dense_pass(model, data)
        return value, Gradient(unitaries, factor, np.zeros_like(model.readout), outliers)
    kernel, value = _Kernel(model, data), 0.0
    if kernel.near or len(kernel.codes) * data.rows > _MOST_REMEMBERED:
        memo = None
    for index, batch in enumerate(data.pieces(len(kernel.codes))):
        if memo is not None and index == len(memo):
            memo.append(kernel.products_of(batch))
        value += float(np.vdot(batch.counts, kernel.forward(batch, memo[index] if memo else None)))
        kernel.backward(batch, to_table=memo is None)
    return value, kernel.gradient()


class _Kernel:
    """One pass over the data. `backward` follows `forward` on the same batch."""

    def __init__(self, model: Model, data: Dataset) -> None:
        self.model, self.bras = model, data.bras
        self.factor = model.factor.astype(np.complex64)
        self.in_pairs = bool(model.flips.any()) or model.noise is not None
        self.power, self.uniform = 1 if self.in_pairs else 2, -len(model.unitaries) * np.log(2)
        if self.in_pairs:
            self.pairs = x, y = np.triu_indices(len(model.support))
            self.entries = (model.matrix[x, y] * np.where(x == y, 1, 2)).astype(np.complex64)
            self.channel = model.channel
            self.kraus = self.channel.kraus @ model.unitaries[:, None]
            effects = data.bras[..., :, None] * data.bras[..., None, :].conj()
            self.effects = _by_qubit(effects.reshape(*data.bras.shape[:3], 4))
            outer = self.effects @ superoperators(self.kraus)
            self.outer = outer.reshape(len(outer), -1, 2, 4).swapaxes(0, 1)
            up, down = model.flips.T
            self.confusion = np.array([[1 - up, down], [up, 1 - down]]).transpose(2, 0, 1)
            table = _products_2x2(self.confusion, self.outer)
            self.codes = 2 * model.support[x] + model.support[y]
        else:
            table = _products_2x2(data.bras, model.unitaries)  # (settings, n, outcome, bit)
            self.codes = model.support
        self.table = np.where(np.abs(table) < _SMALLEST_FACTOR, _SMALLEST_FACTOR, table)
        self.near = (
            None if self.in_pairs else SingleFlips.among(self.codes, model.factor, self.table)
        )
        if self.near:  # their centre takes the first column, with no weight of its own
            self.codes = np.vstack([self.near.centre, self.codes[~self.near.is_member]])
            self.factor = np.pad(self.factor[~self.near.is_member], ((1, 0), (0, 0)))
        self.may_round = np.abs(table).min((1, 2, 3), initial=1) > _SMALLEST_IN_SINGLE
        self.may_round &= len(model.unitaries) >= _MANY_QUBITS
        self.may_round &= self.near.may_round if self.near else True
        self.one_hot = np.eye(table.shape[-1])[self.codes]  # (columns, n, codes)
        self.one_hot_by_qubit = np.ascontiguousarray(self.one_hot.swapaxes(0, 1))
        logs = np.stack([np.log(np.abs(self.table)), np.angle(self.table) / _TURN], axis=1)
        self.steps = (logs[:, :, :, 1] - logs[:, :, :, 0]).reshape(len(table), 2, -1)
        flat_codes = self.one_hot.reshape(len(self.codes), -1)
        self.bases = logs[:, :, :, 0].reshape(len(table), 2, -1) @ flat_codes.T
        self.places = np.arange(self.codes.shape[1]) * table.shape[-1] + self.codes
        self.settings = np.zeros(0, int)  # of the last batch, with their slopes and sums
        self.slopes = self.sums = np.zeros((0, 2 * len(self.codes), self.codes.shape[1] + 1))

        self.d_columns = np.zeros((len(table), 2, len(self.codes)))
        self.d_ones = np.zeros((len(table), 2, *self.one_hot.shape[1:]))
        self.d_weights = np.zeros(len(self.codes) if self.in_pairs else self.factor.shape, complex)
        self.explained = self.d_outliers = 0.0

    def products_of(self, batch: Batch) -> Products:
        columns, n = self.codes.shape
        is_single = self.may_round[batch.settings].all() and batch.counts.max() <= _FEW_REPEATS
        self.bits = batch.bits(np.float32 if is_single else float)
        if self.bits.dtype != self.slopes.dtype or not np.array_equal(
            batch.settings, self.settings
        ):
            self._move_to(batch.settings)
        logs = (self.slopes @ self.bits[:, :n]).astype(float, copy=False)
        logs += self.bases[batch.settings].reshape(-1, 2 * columns, 1)
        sizes, turns = logs[:, :columns], logs[:, columns:]
        top = np.maximum(sizes.max(1), self.uniform / self.power - 15)
        sizes = np.exp(np.maximum((sizes - top[:, None]).astype(np.float32), -30))
        angles = (turns - np.rint(turns)).astype(np.float32) * np.float32(_TURN)
        products = np.empty(sizes.shape, np.complex64)
        np.multiply(sizes, np.cos(angles), out=products.real)
        np.multiply(sizes, np.sin(angles), out=products.imag)
        return products, top

    def forward(self, batch: Batch, known: Products | None = None) -> np.ndarray:
        """The log-chance of each outcome."""
        self.products, top = known or self.products_of(batch)
        if self.in_pairs:
            self.chances = np.maximum((self.entries @ self.products).real, 1e-7).astype(float)
        else:
            self.amplitudes = self.factor.T @ self.products
            if self.near:
                self.near_part = self.products[:, :1] * self.near.forward(batch.settings, self.bits)
                self.amplitudes = self.amplitudes + self.near_part
            squares = self.amplitudes.real**2 + self.amplitudes.imag**2
            self.chances = squares.sum(1).astype(float) + 1e-18
        self.floor = np.exp(np.maximum(self.uniform - self.power * top, -600))
        self.mixed = (1 - self.model.outliers) * self.chances + self.model.outliers * self.floor
        return np.log(self.mixed) + self.power * top

    def backward(self, batch: Batch, to_table: bool) -> None:
        pull = batch.counts / self.mixed
        self.d_outliers += float(np.vdot(pull, self.floor - self.chances))
        pull *= 1 - self.model.outliers
        self.explained += float(np.vdot(pull, self.chances))
        if self.in_pairs:
            shares = self.products * pull[:, None].astype(np.float32)
            self.d_weights += shares.sum((0, 2))
            shares *= self.entries[:, None] / 2
        else:
            pulled = self.amplitudes.conj() * pull[:, None].astype(np.float32)
            self.d_weights += (self.products @ pulled.mT).sum(0)
            spread = self.factor * pulled if self.model.rank == 1 else self.factor @ pulled
            shares = self.products * spread
            if self.near:
                shares[:, 0] = (self.near_part * pulled).sum(1)
                self.near.backward(batch.settings, self.bits, self.products[:, :1] * pulled)
        if to_table:
            parts = np.concatenate([shares.real, shares.imag], axis=1, dtype=self.bits.dtype)
            self.sums += (self.bits @ parts.mT).mT  # twice as fast with the large matrix first

    def gradient(self) -> Gradient:
        model = self.model
        self._collect_sums()
        d_zeros = np.tensordot(self.d_columns, self.one_hot, 1) - self.d_ones
        d_logs = np.stack([d_zeros, self.d_ones], axis=3)
        d_logs = d_logs[:, 0] + 1j * d_logs[:, 1]
        d_factor, d_flips, d_jumps = self.d_weights, np.zeros_like(model.readout), None
        if self.near:
            d_factor = np.empty(model.factor.shape, complex)
            d_factor[self.near.is_member] = self.near.gradient(d_logs)
            d_factor[~self.near.is_member] = self.d_weights[1:]
        d_table = d_logs / self.table
        if self.in_pairs:
            d_matrix = np.zeros((len(model.support),) * 2, complex)
            d_matrix[self.pairs[::-1]] = self.d_weights.conj()
            d_matrix[self.pairs] = self.d_weights
            d_factor = d_matrix @ model.factor.conj()
            moved = (d_table[:, :, 1] - d_table[:, :, 0])[:, :, None] * self.outer
            d_flips = 2 * moved.real.sum((0, 3)) * [1, -1]
            d_maps = self.effects.mT @ _by_qubit(_products_2x2(self.confusion.mT, d_table))
            d_maps = d_maps.reshape(-1, 2, 2, 2, 2)
            d_maps = d_maps + d_maps.conj().transpose(0, 2, 1, 4, 3)
            d_kraus = np.einsum("icdab,ijdb->ijca", d_maps, self.kraus.conj())
            d_unitaries = (self.channel.kraus.mT @ d_kraus).sum(1)
            if model.jumps is not None:
                d_jumps = self.channel.by_jumps(d_kraus @ model.unitaries.mT[:, None])
        else:
            d_unitaries = _products_2x2(self.bras.mT, d_table).sum(0)
        d_factor = d_factor - self.explained * model.factor.conj()
        return Gradient(d_unitaries, d_factor, d_flips, self.d_outliers, d_jumps)

    def _move_to(self, settings: np.ndarray) -> None:
        """Successive batches mostly have the same settings, and so share this work."""
        self._collect_sums()
        columns, n = self.codes.shape
        steps = self.steps[settings].astype(self.bits.dtype)
        # How each column's log size, and then its phase, grows with each bit.
        self.slopes = steps.take(self.places, axis=2).reshape(-1, 2 * columns, n)
        self.settings, self.sums = settings, np.zeros((len(settings), 2 * columns, n + 1))

    def _collect_sums(self) -> None:
        if self.sums.any():
            sums = self.sums.reshape(-1, len(self.codes), self.sums.shape[2])
            self.d_columns[self.settings] += sums[..., -1].reshape(len(self.settings), 2, -1)
            by_qubit = np.ascontiguousarray(sums[..., :-1].transpose(2, 0, 1))
            by_code = (by_qubit @ self.one_hot_by_qubit).swapaxes(0, 1)
            self.d_ones[self.settings] += by_code.reshape(-1, *self.d_ones.shape[1:])


def _by_qubit(table: np.ndarray) -> np.ndarray:
    """(settings, n, 2, 4) as (n, 2 settings, 4)."""
    return table.swapaxes(0, 1).reshape(table.shape[1], -1, 4)


def _products_2x2(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for stacks of matrices with two rows, where matmul is slow."""
    return left[..., :1] * right[..., :1, :] + left[..., 1:] * right[..., 1:, :]
