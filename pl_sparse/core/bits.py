"""Bitstrings and arrays of bits. Character `i` and column `i` are qubit `i`."""

import numpy as np

from .checks import of_type, quote
from .errors import InvalidValue


def parse_bitstring(text: str, n: int) -> np.ndarray:
    """The (n,) uint8 bits of a string such as "0110"."""
    of_type("A bitstring", text, str, "a str such as '0110'")
    if not set(text) <= {"0", "1"}:
        raise InvalidValue(f"A bitstring may hold only 0 and 1, but got {quote(text)}.")
    if len(text) != n:
        raise InvalidValue(
            f"A bitstring needs one character for each of the {n} qubits, "
            f"but {quote(text)} has {len(text)}."
        )
    return np.frombuffer(text.encode("ascii"), dtype=np.uint8) - np.uint8(ord("0"))


def bitstring(row: np.ndarray) -> str:
    """The text of a row of bits.

    >>> bitstring(np.array([0, 1, 1]))
    '011'
    """
    return (np.asarray(row, dtype=np.uint8) + np.uint8(ord("0"))).tobytes().decode("ascii")


def row_keys(bits: np.ndarray) -> np.ndarray:
    """One scalar for each row. Keys compare and sort as the rows' bitstrings do."""
    packed = np.packbits(np.asarray(bits, dtype=np.uint8), axis=1)
    rows, width = packed.shape
    if width > 8:
        return np.ascontiguousarray(packed).view(f"V{width}")[:, 0]
    # Integers sort several times faster than raw bytes.
    padded = np.zeros((rows, 8), dtype=np.uint8)
    padded[:, :width] = packed
    return padded.view(">u8")[:, 0].astype(np.uint64)


def distinct_rows(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in lexicographic order, and how often each occurs."""
    _, first, counts = np.unique(row_keys(bits), return_index=True, return_counts=True)
    return np.asarray(bits, dtype=np.uint8)[first], counts


def group_rows(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in lexicographic order, and where each row of `bits` is among them."""
    _, first, groups = np.unique(row_keys(bits), return_index=True, return_inverse=True)
    return bits[first], groups


def tally(bits: np.ndarray, counts: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """As `distinct_rows`, for rows that each stand for `counts` shots. The totals are floats."""
    rows, groups = group_rows(bits)
    return rows, np.bincount(groups, counts).astype(float)


def nearest_rows(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """For each row, a mask of the rows of `table` that are fewest flips from it."""
    distances = hamming(rows, table)
    return distances == distances.min(1, keepdims=True)


def places_in(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Where each row is in `table`, or -1."""
    keys, asked = row_keys(table), row_keys(rows)
    order = np.argsort(keys)
    found = order[np.searchsorted(keys, asked, sorter=order).clip(0, len(keys) - 1)]
    return np.where(keys[found] == asked, found, -1)


def to_indices(bits: np.ndarray) -> np.ndarray:
    """Rows of at most 62 bits as integers, with column 0 the most significant."""
    return bits @ (1 << np.arange(bits.shape[-1], dtype=np.int64)[::-1])


def from_indices(indices: np.ndarray, width: int) -> np.ndarray:
    """The inverse of `to_indices`."""
    return (np.asarray(indices)[..., None] >> np.arange(width)[::-1] & 1).astype(np.uint8)


def hamming(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(len(a), len(b)) distances between rows of bits."""
    left, right = a.astype(np.float32), b.astype(np.float32)
    return (left @ (1 - 2 * right).T + right.sum(1)).astype(int)


def by_weight(shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, most frequent first, and their counts."""
    rows, counts = distinct_rows(shots)
    order = np.argsort(-counts, kind="stable")
    return rows[order], counts[order]


def packed_columns(bits: np.ndarray, word: type = np.uint8) -> np.ndarray:
    """A row of words for each column of `bits`, padded with zeros. Bytes are as `packbits` makes.

    One operation on a word then handles many shots.

    >>> packed_columns(np.array([[1, 0], [1, 1]])).tolist()
    [[192], [64]]
    """
    size = np.dtype(word).itemsize
    packed = np.zeros((-(-len(bits) // (8 * size)) * size, bits.shape[1]), np.uint8)
    # Transposing is the slow part, so it comes after packing.
    for place in range(8):
        rows = bits[place::8].astype(np.uint8, copy=False)
        packed[: len(rows)] |= rows * np.uint8(128 >> place)
    return np.ascontiguousarray(packed.T).view(word)
