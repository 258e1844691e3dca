"""A pure state as sparse amplitudes under a pending unitary, its *frame*, on each wire.

A single-qubit gate only multiplies the frame. Any other gate first *flushes* the frames of its
wires into the amplitudes. If that leaves more terms than before, each of those wires looks for
a new frame in which there are fewer.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy

import numpy as np

from ...core.arrays import chunks
from ...core.bits import from_indices, to_indices
from ..observables import PAULIS
from .steps import Gate, Load, PauliRotation, Unsupported

# Amplitudes below this are rounding errors of an exact cancellation.
_NEGLIGIBLE = 1e-13
_BLOCK_ELEMENTS = 1 << 20  # 16 MiB of amplitudes at a time
_IDENTITY = PAULIS["I"]


class Ket:
    """Starts as |0...0>. Methods replace the arrays and never write to them, so copies are cheap.

    Attributes:
        strings: (k, words) uint64; column c is bit c % 64 of word c // 64.
        amplitudes: (k,) complex.
        frames: The frame of each wire that has one.
    """

    def __init__(self, wires: Iterable[Hashable], max_terms: int) -> None:
        self.columns = {wire: column for column, wire in enumerate(dict.fromkeys(wires))}
        self.strings = np.zeros((1, len(self.columns) // 64 + 1), dtype="<u8")
        self.amplitudes = np.ones(1, dtype=complex)
        self.frames: dict[Hashable, np.ndarray] = {}
        self._max_terms = max_terms
        self._uses: Counter[Hashable] = Counter()

    def copy(self) -> "Ket":
        twin = copy(self)
        twin.frames, twin._uses = dict(self.frames), self._uses.copy()
        return twin

    def bits(self, wires: Iterable[Hashable]) -> np.ndarray:
        """(k, len(wires)) uint8."""
        columns = np.array([self.columns[wire] for wire in wires], dtype=int)
        return self.strings.view(np.uint8)[:, columns // 8] >> (columns % 8).astype(np.uint8) & 1

    def frames_of(self, wires: Iterable[Hashable]) -> np.ndarray:
        """(len(wires), 2, 2)."""
        return np.array([self.frames.get(wire, _IDENTITY) for wire in wires]).reshape(-1, 2, 2)

    def without(self, wires: Sequence[Hashable]) -> np.ndarray:
        """The strings with the bits of `wires` cleared."""
        return self.strings & ~self._pack(wires, np.ones((1, len(wires))))

    def apply(self, step: Gate | PauliRotation | Load) -> None:
        if isinstance(step, Load):
            self._load(step)
            return
        if isinstance(step, Gate) and len(step.wires) == 1 and not step.control_values:
            self.apply_to_frame(step.wires[0], step.matrix)
            return
        before = len(self.amplitudes)
        self.flush(step.wires)
        if isinstance(step, PauliRotation):
            self._rotate(step)
        else:
            self.multiply(step.wires, step.matrix, step.control_values)
        self._uses.update(step.wires)
        if len(self.amplitudes) > before:
            # Fresh wires first: a busy wire is likely to be flushed again, undoing the gain.
            for wire in sorted(step.wires, key=lambda w: (self._uses[w], w != step.wires[-1])):
                self._reframe(wire)

    def apply_to_frame(self, wire: Hashable, unitary: np.ndarray) -> None:
        self.frames[wire] = unitary @ self.frames.get(wire, _IDENTITY)

    def flush(self, wires: Iterable[Hashable]) -> None:
        for wire in wires:
            if wire in self.frames:
                self.multiply([wire], self.frames.pop(wire))

    def multiply(
        self, wires: Sequence[Hashable], matrix: np.ndarray, control_values: Sequence[int] = ()
    ) -> None:
        """Apply any matrix to the amplitudes, beneath the frames. Arguments are as in `Gate`."""
        bits, controls = self.bits(wires), len(control_values)
        active = (bits[:, :controls] == control_values).all(axis=1)
        targets, local = wires[controls:], to_indices(bits[active, controls:])
        rest, amplitudes = self.without(targets)[active], self.amplitudes[active]
        patterns = self._pack(targets, from_indices(np.arange(len(matrix)), len(targets)))
        parts = [(self.strings[~active], self.amplitudes[~active])]
        entries = np.abs(matrix) > _NEGLIGIBLE
        if (entries.sum(axis=0) == 1).all() and entries.any(axis=1).all():
            images = entries.argmax(axis=0)[local]
            parts.append((rest | patterns[images], amplitudes * matrix[images, local]))
        else:
            for others, table in tabulate(rest, local, amplitudes, len(matrix)):
                table = table @ matrix.T
                rows, images = np.nonzero(np.abs(table) > _NEGLIGIBLE)
                self._check_size(len(rows) + sum(len(part) for part, _ in parts))
                parts.append((others[rows] | patterns[images], table[rows, images]))
        self.strings, self.amplitudes = map(np.concatenate, zip(*parts, strict=True))

    def tables(self, wires: Sequence[Hashable]) -> Iterator[np.ndarray]:
        """Blocks of rows: the amplitudes over `wires`, for each string of the other wires."""
        local = to_indices(self.bits(wires))
        for _, table in tabulate(self.without(wires), local, self.amplitudes, 1 << len(wires)):
            yield table

    def _load(self, step: Load) -> None:
        self._check_size(len(self.amplitudes) * len(step.amplitudes))
        strings = self.strings[:, None] | self._pack(step.wires, step.support)
        self.strings = strings.reshape(-1, strings.shape[-1])
        self.amplitudes = np.outer(self.amplitudes, step.amplitudes).ravel()
        self.frames.update(zip(step.wires, step.unitaries, strict=True))

    def _rotate(self, step: PauliRotation) -> None:
        letters = np.array(list(step.word), dtype=str)
        signs = (-1.0) ** self.bits(step.wires)[:, np.isin(letters, ["Y", "Z"])].sum(axis=1)
        factor = -1j * np.sin(step.angle / 2) * 1j ** (step.word.count("Y") % 4)
        flipped = self.strings ^ self._pack(step.wires, np.isin(letters, ["X", "Y"])[None])
        strings, groups = group_strings(np.concatenate([self.strings, flipped]))
        amplitudes = np.zeros(len(strings), dtype=complex)
        amplitudes[groups[: len(signs)]] = np.cos(step.angle / 2) * self.amplitudes
        amplitudes[groups[len(signs) :]] += factor * signs * self.amplitudes
        present = np.abs(amplitudes) > _NEGLIGIBLE
        self._check_size(int(present.sum()))
        self.strings, self.amplitudes = strings[present], amplitudes[present]

    def _reframe(self, wire: Hashable) -> None:
        """Give a flushed wire the frame that leaves the fewest terms."""
        pairs = np.concatenate(list(self.tables([wire])))
        split = pairs[(pairs != 0).all(axis=1)]
        # A frame along a pair's Bloch axis joins that pair, and splits each unpaired term.
        unpaired = len(pairs) - len(split)
        if len(split) <= unpaired:
            return
        sizes = np.linalg.norm(split, axis=1)
        up, down = split.T / sizes
        cross = 2 * up.conj() * down
        # An arbitrary direction tells axes apart by one number, the same for opposite axes.
        tags = np.abs(0.5377 * cross.real + 0.8339 * cross.imag + 0.2588 * (2 * abs(up) ** 2 - 1))
        _, axes, counts = np.unique(tags.round(8), return_inverse=True, return_counts=True)
        # In a dense state every pair has its own axis, and joining one is not worth a frame.
        if counts.max() <= unpaired or counts.max() < len(split) / 8:
            return
        best = (sizes * (axes == counts.argmax())).argmax()
        frame = np.array([[up[best], -down[best].conj()], [down[best], up[best].conj()]])
        if np.count_nonzero(np.abs(pairs @ frame.conj()) > _NEGLIGIBLE) < len(self.amplitudes):
            self.multiply([wire], frame.conj().T)
            self.frames[wire] = frame

    def _pack(self, wires: Sequence[Hashable], bits: np.ndarray) -> np.ndarray:
        """Strings that hold each row of `bits` on `wires`, and 0 elsewhere."""
        spread = np.zeros((len(bits), 64 * self.strings.shape[1]), dtype=np.uint8)
        spread[:, [self.columns[wire] for wire in wires]] = bits
        return np.packbits(spread, axis=1, bitorder="little").view("<u8")

    def _check_size(self, terms: int) -> None:
        if terms > self._max_terms:
            raise Unsupported(
                f"The state grew past max_terms={self._max_terms:,} amplitudes, so this circuit is "
                "not sparse enough. Raise it with qml.device('sparse.qubit', max_terms=...), or "
                "use lightning.qubit."
            )


def group_strings(strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct packed strings, and where each row of `strings` is among them."""
    words = strings.shape[1]
    keys = strings if words == 1 else np.ascontiguousarray(strings).view(f"V{8 * words}")
    _, first, groups = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    return strings[first], groups


def tabulate(
    rest: np.ndarray, local: np.ndarray, amplitudes: np.ndarray, width: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the distinct rows of `rest`, each row with its amplitudes indexed by `local`."""
    distinct, groups = group_strings(rest)
    for rows in chunks(len(distinct), width, _BLOCK_ELEMENTS):
        block, inside = distinct[rows], (groups >= rows.start) & (groups < rows.stop)
        table = np.zeros((len(block), width), dtype=complex)
        table[groups[inside] - rows.start, local[inside]] = amplitudes[inside]
        yield block, table
