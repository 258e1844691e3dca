"""Rows that list strings or outcomes, and say which of the two they are."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ...core.states.display import more, pauli_letters, string_labels

LISTED = 6  # strings or entries, so that a summary fits one screen
STRING_WIDTH = 32  # so that an entry's two strings and its value fit a line
LEAST_SHARE = 5e-5  # less would print as 0.00%, or as 0.0000
NOTABLE_LOSS = 0.02  # from here on, the summary says what to do about it
Row = tuple[str, str]


def phase_texts(phases: np.ndarray) -> list[str]:
    return [f", phase {x:+.2f} rad" * bool(phases.round(2).any()) for x in phases.round(2) + 0]


def string_rows(
    label: str, state: Any, shown: np.ndarray, texts: Sequence[str], has_outcomes: bool
) -> list[Row]:
    """`has_outcomes` says that the outcomes in Z differ from these strings, and are listed too."""
    heading = ["in that basis; these are not outcomes in the computational one:"]
    if set(pauli_letters(state.basis.axes)) == {"Z"}:
        heading = ["in the tilted basis, so not quite the outcomes below:"] if has_outcomes else []
    lines = _labelled(state.support[shown], state.wires, texts)
    return listing(label, [*heading, *lines], len(state.support))


def outcome_rows(
    whose: str, outcomes: np.ndarray, chances: np.ndarray, wires: Sequence[Hashable]
) -> list[Row]:
    texts = [f"{x:.4f}" for x in chances[:LISTED] if x >= chances[0] / 100]
    if not texts:
        return []
    heading = f"the likeliest in the computational basis, by the {whose}:"
    return listing("outcomes", [heading, *_labelled(outcomes[: len(texts)], wires, texts)])


def _labelled(strings: np.ndarray, wires: Sequence[Hashable], texts: Sequence[str]) -> list[str]:
    labels, note = string_labels(strings, wires, STRING_WIDTH)
    width = max(map(len, labels))
    lines = [f"{label:<{width}}  {text}" for label, text in zip(labels, texts, strict=True)]
    return [f"named by the {note}:", *lines] if note else lines


def listing(label: str, lines: Iterable[str], total: int = 0) -> list[Row]:
    shown = [*lines, *(line for (line,) in more(LISTED, total))]
    return [("" if index else label, line) for index, line in enumerate(shown)]
