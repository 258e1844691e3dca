"""Each qubit's bits over many shots, packed so that one operation handles many shots."""

import numpy as np


def packed_columns(bits: np.ndarray, word: type = np.uint8) -> np.ndarray:
    """A row of words for each column of `bits`, padded with zeros. Bytes are as `packbits` makes.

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
