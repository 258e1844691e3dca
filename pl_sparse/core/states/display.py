"""Compact views of states and bases for notebooks."""

from collections.abc import Hashable, Iterable, Sequence
from html import escape
from itertools import compress

import numpy as np

from ..bits import bitstring

_LISTED = 8  # rows, so that a notebook's table stays short
_CELL = 'style="text-align:left;font-family:monospace"'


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


def heaviest_first(matrix: np.ndarray, limit: int) -> np.ndarray:
    """The indices of the `limit` largest diagonal entries; ties keep their order."""
    return np.argsort(-matrix.diagonal().real.round(12), kind="stable")[:limit]


def state_html(support: np.ndarray, matrix: np.ndarray, wires: Sequence[Hashable]) -> str:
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
        f"SparseState on wires {listed}: strings {k:,}, entries {np.count_nonzero(matrix):,}, "
        f"purity {np.linalg.norm(matrix) ** 2:.4f}"
    )
    return _table(caption, (note or "string", "weight", "entry with the first string"), rows, k)


def basis_html(axes: np.ndarray) -> str:
    rows = [
        (str(qubit), *(f"{value:+.4f}" for value in axis.round(4) + 0))
        for qubit, axis in enumerate(axes[:_LISTED])
    ]
    return _table("ProductBasis: Bloch axes", ("qubit", "x", "y", "z"), rows, len(axes))


def _table(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], total: int) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag} {_CELL}>{escape(c)}</{tag}>" for c in cells) + "</tr>"

    lines = [line("th", header), *(line("td", row) for row in rows)]
    if total > len(rows):
        lines.append(line("td", [f"and {total - len(rows):,} more"]))
    # These classes keep MathJax from reading a label such as "$x$" as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left">{escape(caption)}</caption>{"".join(lines)}</table>'
    )


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
