"""Exact samples of a sparse state in any product basis, in O(nk) a shot.

Each shot starts as a string of the support, drawn by its weight. The qubits are then rotated
one at a time, and each time that qubit's bit is redrawn given all the others (Bravyi, Gosset
and Liu, "How to simulate quantum measurement without computing marginals").

Strings interfere only once they agree on all the qubits not yet rotated. From there on they
are one *branch*, with one amplitude for each shot. That happens at most k - 1 times; between
these merges the bits are independent coins, and a whole run of them is drawn at once.
"""

import numpy as np

from ...core.arrays import chunks
from ...core.bits import from_indices, group_rows, row_keys, to_indices
from ...core.states.basis import axis_unitaries
from ...core.states.state import SparseState, square_root_factor

_NEGLIGIBLE = 1e-13  # an amplitude this small is the rounding error of an exact zero
CHUNK_ELEMENTS = 1 << 19  # 8 MiB of amplitudes at a time; seeded samples depend on it
_MAX_TABLE_QUBITS = 20  # a table of 16 MiB
_MANY_STRINGS = 128  # on fewer, following each shot is fast enough; seeded samples depend on it


def sample_state(
    state: SparseState, axes: np.ndarray, shots: int, rng: np.random.Generator
) -> np.ndarray:
    """(shots, n) independent outcomes of measuring qubit i along `axes[i]`."""
    rotations = axis_unitaries(axes).conj().mT @ state.basis.unitaries
    components = square_root_factor(state.matrix).T
    if len(components) == 1:
        return sample_amplitudes(state.support, components[0], rotations, shots, rng)
    drawn = _draw(np.linalg.norm(components, axis=1) ** 2, shots, rng)
    outcomes = np.empty((shots, len(rotations)), dtype=np.uint8)
    for index in np.unique(drawn):
        rows = np.flatnonzero(drawn == index)
        outcomes[rows] = sample_amplitudes(
            state.support, components[index], rotations, len(rows), rng
        )
    return outcomes


def sample_amplitudes(
    support: np.ndarray,
    amplitudes: np.ndarray,
    rotations: np.ndarray,
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """(shots, n) computational-basis outcomes of (⊗ rotations[i]) Σ amplitudes[x] |support[x]>."""
    present = np.abs(amplitudes) > _NEGLIGIBLE * np.abs(amplitudes).max()
    support, amplitudes = support[present], amplitudes[present]
    k, n = support.shape
    varying = (support != support[0]).any(axis=0)
    width = int(varying.sum())
    if width <= _MAX_TABLE_QUBITS and (width << width) <= shots * k:
        return _sample_from_table(support, amplitudes, rotations, varying, shots, rng)

    # Only qubits that vary and are really rotated can make strings interfere. They go first.
    mixing = varying & (np.abs(rotations).min(axis=(1, 2)) > _NEGLIGIBLE)
    if k > _MANY_STRINGS and 2 ** int(mixing.sum()) <= min(shots, CHUNK_ELEMENTS // k):
        return _sample_from_table(support, amplitudes, rotations, mixing, shots, rng)
    order = np.argsort(~mixing, kind="stable")
    tree = _MergeTree(support[:, order], amplitudes, rotations[order], int(mixing.sum()))
    outcomes = np.empty((shots, n), dtype=np.uint8)
    restore = np.argsort(order)
    for rows in chunks(shots, max(k, min(n, 128)), CHUNK_ELEMENTS):
        outcomes[rows] = tree.sample(rows.stop - rows.start, rng)[restore].T
    return outcomes


def sample_each_rotated(
    support: np.ndarray, amplitudes: np.ndarray, rotations: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As `sample_amplitudes`, but slower, for (n, shots, 2, 2) rotations that differ by shot."""
    n, shots = rotations.shape[:2]
    order, bits, joins_at = _sort_for_merging(support)
    strings, every = _draw(np.abs(amplitudes[order]) ** 2, shots, rng), np.arange(shots)
    # Here the rows of branches that have merged are dropped, and `strings` follows the rows.
    branches = np.repeat(amplitudes[order, None], shots, axis=1)
    outcomes = np.empty((shots, n), dtype=np.uint8)
    for qubit, rotation in enumerate(rotations):
        starts = joins_at != qubit
        merged = np.cumsum(starts) - 1
        split = np.zeros((2, merged[-1] + 1, shots), dtype=complex)
        split[bits[qubit], merged] = branches
        strings = merged[strings]
        zero, one = split[:, strings, every]
        weights = np.abs(rotation[:, :, 0].T * zero + rotation[:, :, 1].T * one) ** 2
        outcomes[:, qubit] = rng.random(shots) * (weights[0] + weights[1]) < weights[1]
        chosen = outcomes[:, qubit], every
        factors = rotation[chosen[::-1]].T / np.sqrt(weights[chosen])
        branches = factors[0] * split[0] + factors[1] * split[1]
        if not starts.all():
            bits, joins_at = bits[:, starts], joins_at[starts]
    return outcomes


def _sort_for_merging(support: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sort strings from their last bit to their first, so that a branch is an interval of them.

    Returns the order, the sorted (n, k) bits, and the qubit at which each string joins the
    branch before it: the last where the two differ, and n for the first string.
    """
    order = np.argsort(row_keys(support[:, ::-1]))
    bits = np.ascontiguousarray(support[order].T)
    n, k = bits.shape
    joins_at = np.full(k, n)
    joins_at[1:] = n - 1 - (bits[::-1, 1:] != bits[::-1, :-1]).argmax(axis=0)
    return order, bits, joins_at


def _draw(weights: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(len(weights), size=shots, p=weights / weights.sum())


def _sample_from_table(
    support: np.ndarray,
    amplitudes: np.ndarray,
    rotations: np.ndarray,
    listed: np.ndarray,
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """When few qubits can interfere, listing their outcomes is cheaper than following every shot.

    The table has a row for each string of the other qubits.
    """
    width, (rests, rows) = int(listed.sum()), group_rows(support * ~listed)
    table = np.zeros((len(rests), 1 << width), dtype=complex)
    table[rows, to_indices(support[:, listed])] = amplitudes
    for rotation in rotations[listed]:
        table = (rotation @ table.reshape(len(rests), 2, -1)).mT
    rows, columns = np.divmod(_draw(np.abs(table.ravel()) ** 2, shots, rng), 1 << width)
    outcomes = np.empty((len(listed), shots), dtype=np.uint8)
    outcomes[listed] = from_indices(columns, width).T
    for qubit in np.flatnonzero(~listed):
        chances = np.abs(rotations[qubit, 1, rests[:, qubit]]) ** 2
        outcomes[qubit] = rng.random(shots) < chances.take(rows)
    return np.ascontiguousarray(outcomes.T)


class _MergeTree:
    """The order in which strings merge as the first `mixing` qubits are rotated.

    A branch goes by the index of its first string, in the order of `_sort_for_merging`.
    """

    def __init__(
        self, support: np.ndarray, amplitudes: np.ndarray, rotations: np.ndarray, mixing: int
    ) -> None:
        order, self.bits, joins_at = _sort_for_merging(support)
        self.amplitudes = amplitudes[order]
        self.rotations = rotations
        self.chance_of_one = np.abs(rotations[:, 1]) ** 2
        self.merges = []
        for qubit in np.unique(joins_at[joins_at < mixing]):
            branches = np.flatnonzero(joins_at >= qubit)
            joining = np.flatnonzero(joins_at[branches] == qubit)
            self.merges.append((int(qubit), branches, branches[joining - 1], branches[joining]))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """(n, shots) outcomes."""
        n = len(self.bits)
        outcomes = np.empty((n, shots), dtype=np.uint8)
        strings = _draw(np.abs(self.amplitudes) ** 2, shots, rng)
        # Amplitudes matter only up to a factor for each shot.
        amplitudes = np.repeat(self.amplitudes[:, None], shots if self.merges else 0, axis=1)
        done, shrinkage = 0, 0.0
        for qubit, branches, zeros, ones in self.merges:
            if done < qubit:
                self._toss(slice(done, qubit), strings, outcomes, rng)
                amplitudes[branches] = self._advance(
                    slice(done, qubit), branches, amplitudes[branches], outcomes
                )
            shrinkage -= np.log10(np.abs(self.rotations[qubit]).min())
            if shrinkage > 50:  # decades: rescale long before amplitudes underflow
                amplitudes[branches] /= np.abs(amplitudes[branches]).max(axis=0)
                shrinkage = 0.0
            outcomes[qubit] = self._merge(qubit, branches, zeros, ones, strings, amplitudes, rng)
            done = qubit + 1
        self._toss(slice(done, n), strings, outcomes, rng)
        return outcomes

    def _toss(
        self, qubits: slice, strings: np.ndarray, outcomes: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Draw the bits of qubits at which nothing interferes."""
        for qubit in range(qubits.start, qubits.stop):
            chances = self.chance_of_one[qubit].take(self.bits[qubit])
            outcomes[qubit] = rng.random(len(strings)) < chances.take(strings)

    def _advance(
        self, qubits: slice, branches: np.ndarray, amplitudes: np.ndarray, outcomes: np.ndarray
    ) -> np.ndarray:
        """The branches' amplitudes after the outcomes on `qubits`, rescaled to stay in range."""
        ratios = np.log(self.rotations[qubits, :, 1] / self.rotations[qubits, :, 0])
        bits = self.bits[qubits, branches].T
        slopes = bits * (ratios[:, 1] - ratios[:, 0])
        sums = np.vstack([slopes.real, slopes.imag]) @ outcomes[qubits].astype(float)
        logs = sums[: len(bits)] + 1j * sums[len(bits) :] + (bits @ ratios[:, 0])[:, None]
        sizes = np.abs(amplitudes)
        with np.errstate(divide="ignore"):
            logs += np.log(sizes)
        return np.exp(logs - logs.real.max(axis=0)) * (amplitudes / np.maximum(sizes, 1e-300))

    def _merge(
        self,
        qubit: int,
        branches: np.ndarray,
        zeros: np.ndarray,
        ones: np.ndarray,
        strings: np.ndarray,
        amplitudes: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Draw `qubit`, where branch `ones[j]` joins `zeros[j]`, and update the amplitudes."""
        rotation, bits = self.rotations[qubit], self.bits[qubit]
        chances = self.chance_of_one[qubit].take(bits).take(strings)
        pair_of = np.full(len(bits), -1)
        pair_of[zeros] = pair_of[ones] = np.arange(len(zeros))
        pairs = pair_of.take(strings)
        shots = np.flatnonzero(pairs >= 0)
        zero, one = zeros[pairs[shots]], ones[pairs[shots]]
        weights = np.abs(rotation @ [amplitudes[zero, shots], amplitudes[one, shots]]) ** 2
        chances[shots] = weights[1] / weights.sum(axis=0)
        strings[shots] = zero
        outcome = (rng.random(len(strings)) < chances).view(np.uint8)

        # Dividing out the factor of the commoner bit leaves most branches untouched.
        lone = branches[pair_of[branches] < 0]
        common = int(2 * bits[lone].sum() > len(lone))
        ratio = (rotation[:, 1 - common] / rotation[:, common]).take(outcome)
        amplitudes[lone[bits[lone] != common]] *= ratio
        stays, scaled = (ones, zeros) if common else (zeros, ones)
        amplitudes[zeros] = amplitudes[stays] + ratio * amplitudes[scaled]
        return outcome
