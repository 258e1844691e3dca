"""Short names for strings, wires and bases, and tables of states and bases for notebooks."""

from collections.abc import Hashable, Iterable, Sequence
from html import escape
from itertools import compress

import numpy as np

from ..bits import bitstring

_LISTED = 8  # rows, so that a notebook's table stays short
_CELL = 'style="text-align:left;font-family:monospace;white-space:pre-wrap"'
_NAMED_TILT = 0.25  # rad; further off, the nearest Pauli basis would be a misleading name
NO_TURN = 2e-6  # rad; what single precision leaves of an exact angle


def shortened(text: str, width: int) -> str:
    """At most `width` characters: the text, or its two ends.

    >>> shortened("0000011111", 7)
    '000…111'
    """
    half = (width - 1) // 2
    return text if len(text) <= width else f"{text[:half]}…{text[-half:]}"


def wire_text(wire: Hashable, width: int) -> str:
    """A wire label as one short line of printable characters."""
    return "".join(char if char.isprintable() else "?" for char in shortened(str(wire), width))


def string_labels(
    support: np.ndarray, wires: Sequence[Hashable], width: int
) -> tuple[list[str], str]:
    """A short label for each string, and a note on how to read them, if they need one.

    Long strings are cut to their ends. Where those do not tell them apart, as in a W state, they
    are described by where they differ from the commonest bit of each wire.
    """
    labels = [shortened(bitstring(row), width) for row in support]
    if len(set(labels)) == len(labels):
        return labels, ""
    reference = support.mean(axis=0) > 0.5
    labels = []
    for row in support:
        flips = [wire_text(wire, 7) for wire in compress(wires, row != reference)]
        listed = (
            ", ".join(flips) if len(flips) <= 3 else f"{flips[0]}, {flips[1]} +{len(flips) - 2}"
        )
        labels.append(f"flip {listed}" if flips else "no flip")
    return labels, f"wires flipped in {shortened(bitstring(reference), width)}"


def pauli_letters(axes: np.ndarray) -> str:
    """The Pauli basis that the axes are near, such as "ZZX". Empty if they are near none."""
    is_near = axes.max(axis=1).min() >= np.cos(_NAMED_TILT)
    return "".join("XYZ"[index] for index in axes.argmax(axis=1)) if is_near else ""


def basis_name(axes: np.ndarray) -> str:
    if not (letters := pauli_letters(axes)):
        return "a rotated product basis"
    name = "the computational basis" if set(letters) == {"Z"} else f"basis {shortened(letters, 21)}"
    tilt = np.arccos(min(axes.max(axis=1).min(), 1))
    return name if tilt < NO_TURN else f"{name}, tilted by up to {tilt:.1g} rad"


def heaviest_first(matrix: np.ndarray, limit: int) -> np.ndarray:
    """The indices of the `limit` largest diagonal entries; ties keep their order."""
    return np.argsort(-matrix.diagonal().real.round(12), kind="stable")[:limit]


def state_html(
    axes: np.ndarray, support: np.ndarray, matrix: np.ndarray, wires: Sequence[Hashable]
) -> str:
    k, n = support.shape
    shown = heaviest_first(matrix, _LISTED)
    labels, note = string_labels(support[shown], wires, 41)
    column = matrix[shown, shown[0]]
    rows = [
        (label, f"{matrix[row, row].real:.4f}", f"{entry.round(4) + 0:.4f}")
        for label, row, entry in zip(labels, shown, column, strict=True)
    ]
    names = [wire_text(wire, 12) for wire in wires]
    listed = ", ".join(names if n <= _LISTED else [*names[:4], "…", names[-1]])
    caption = (
        f"SparseState on wires {listed}, in {basis_name(axes)}: strings {k:,}, "
        f"entries {np.count_nonzero(matrix):,}, purity {np.linalg.norm(matrix) ** 2:.4f}"
    )
    header = (note or "string", "weight", "entry with the first string")
    return html_table(caption, [*rows, *more(len(rows), k)], header)


def basis_html(axes: np.ndarray) -> str:
    rows = [
        (str(qubit), *(f"{value:+.4f}" for value in axis.round(4) + 0))
        for qubit, axis in enumerate(axes[:_LISTED])
    ]
    header = ("qubit", "x", "y", "z")
    return html_table("ProductBasis: Bloch axes", [*rows, *more(len(rows), len(axes))], header)


def more(shown: int, total: int) -> list[tuple[str]]:
    """The last row of a listing that was cut short."""
    return [(f"and {total - shown:,} more",)] if total > shown else []


def html_table(caption: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag} {_CELL}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    lines = [line("th", header) if header else "", *(line("td", row) for row in rows)]
    # These classes keep MathJax from reading a label such as "$x$" as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left">{escape(caption)}</caption>{"".join(lines)}</table>'
    )


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
