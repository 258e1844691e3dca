"""The panels that show a learned state."""

from collections.abc import Hashable, Sequence
from decimal import ROUND_CEILING
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.bits import bitstring
from ...core.states.basis import ProductBasis
from ...core.states.display import basis_name, heaviest_first, shortened, string_labels, wire_text
from ...core.states.state import square_root_factor
from ...results.kinds import Result, SparsityResult
from ...results.summary.numbers import rounded
from ...results.summary.outcomes import likely_outcomes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_STRINGS = 32  # more labels do not fit a panel's height
_MAX_ANNOTATED_STRINGS = 4  # with more, a square has no room for its value
_MAX_TICKS = 12  # more would overlap
_ANGLES = np.pi * np.array([-1, -0.5, 0, 0.5, 1]), ["−π", "−π/2", "0", "π/2", "π"]
_PHASE_COLOURS = ("#f28e5c", "#d58bd0", "#6aaee0", "#7cc47f", "#f28e5c")  # at those; none is white
# Labels come from the user, and must not be read as mathematics.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def say(text: str, ax: "Axes") -> None:
    """Explain a panel that has nothing to draw."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_yticks([])


def where_strings(basis: ProductBasis, support: np.ndarray, factor: np.ndarray) -> str:
    """The basis of a panel's strings and, if that tells more, the likeliest outcome in Z."""
    outcomes, chances = likely_outcomes(basis, support, factor)
    text = f"in {basis_name(basis.axes)}".replace(", ", ",\n")
    if not len(chances):
        return text
    return f"{text}\n(in Z, {shortened(bitstring(outcomes[0]), 17)} has weight {chances[0]:.3f})"


def _draw_matrix(result: Result, ax: "Axes") -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.patheffects import withStroke

    state = result.state
    shown = np.sort(heaviest_first(state.matrix, _MAX_STRINGS))
    matrix, k = state.matrix[np.ix_(shown, shown)], len(shown)
    places = {bitstring(state.support[row]): place for place, row in enumerate(shown)}
    undetermined = np.zeros((k, k), bool)
    for x, y in getattr(result, "undetermined", ()):
        if x in places and y in places:
            undetermined[places[x], places[y]] = undetermined[places[y], places[x]] = True
    rows, columns = np.nonzero(matrix * ~undetermined)
    entries = matrix[rows, columns]
    largest = np.abs(entries).max()
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * 0.46
    sides = np.sqrt(np.abs(entries) / largest)[:, None, None]
    squares = PolyCollection(
        list(np.stack([columns, rows], axis=1)[:, None] + sides * corners),
        array=np.angle(entries),
        cmap=LinearSegmentedColormap.from_list("phase", _PHASE_COLOURS),
        clim=(-np.pi, np.pi),
        edgecolors="0.4",
        linewidths=0.3,
    )
    ax.add_collection(squares)
    outline = [withStroke(linewidth=1.5, foreground="white")]  # a box would hide a small square
    middle: Any = {"ha": "center", "va": "center", "size": 8, "c": "black", "path_effects": outline}
    if k <= _MAX_ANNOTATED_STRINGS:
        for row, column, entry in zip(rows.tolist(), columns.tolist(), entries, strict=True):
            text = f"{abs(entry):.3f}" + ("" if row == column else f"\n{np.angle(entry):+.2f} rad")
            ax.text(column, row, text, **middle)
    for row, column in np.argwhere(undetermined):
        ax.text(column, row, "not measured" if k <= 3 else "?", **middle)
    bar = ax.figure.colorbar(squares, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="phase")
    bar.set_ticks(list(_ANGLES[0]), labels=_ANGLES[1], **PLAIN)

    labels, note = string_labels(state.support[shown], state.wires, 17)
    font = {"family": "monospace", "size": 9 if k <= 16 else 6.5, **PLAIN}
    digits = len(str(shown[-1]))
    numbered = [
        f"{label} {f'#{row}':>{digits + 1}}" for label, row in zip(labels, shown, strict=True)
    ]
    ax.set_yticks(range(k), numbered, **font)
    step = -(-k // _MAX_TICKS)
    ax.set_xticks(range(0, k, step), [f"#{row}" for row in shown[::step]], **font)
    ax.set_ylabel(note, **PLAIN)
    part = f" ({k} heaviest of {len(state.support):,})" if k < len(state.support) else ""
    ax.set(xlim=(-0.5, k - 0.5), ylim=(k - 0.5, -0.5), aspect="equal")
    where = where_strings(state.basis, state.support, square_root_factor(state.matrix))
    ax.set_xlabel(f"string{part}, {where}")
    leakage = result.leakage
    outside = f"\nwithout the {leakage.best:.0%} of weight outside" * bool(leakage.low > 0.01)
    ax.set_title(f"Estimate (area is size, largest {largest:.3g}){outside}")


def _draw_basis(result: Result, ax: "Axes") -> None:
    wires, (x, y, z) = result.state.wires, result.state.basis.axes.T
    qubits, radius = np.arange(len(wires)), np.hypot(x, y)
    size = float(np.clip(40 / np.sqrt(len(wires)), 1.5, 7))
    ax.plot(qubits, np.arctan2(radius, z), "o", markersize=size, label="polar angle")
    # An axis on a pole has no azimuth.
    azimuths = np.where(radius > 0.05, np.arctan2(y, x), np.nan)
    ax.plot(qubits, azimuths, "D", markersize=size, fillstyle="none", label="azimuth")
    name_wires(wires, ax)
    ax.set_yticks(*_ANGLES, **PLAIN)
    margin = max(0.5, len(wires) / 50)
    ax.set(xlim=(-margin, len(wires) - 1 + margin), ylim=(-3.4, 4.3), xlabel="wire")
    ax.set_title("Basis axis of each qubit")
    ax.grid(axis="y", alpha=0.3)
    ax.legend(loc="upper center", ncols=2, frameon=False, markerscale=6 / size)


def name_wires(wires: Sequence[Hashable], ax: "Axes") -> None:
    """Label the horizontal axis, on which qubit i is at i."""
    ticks = range(len(wires))[:: 1 if len(wires) <= _MAX_TICKS else -(-len(wires) // 10)]
    names = [wire_text(wires[qubit], 11) for qubit in ticks]
    crowded = len(names) * max(map(len, names)) > 36
    ax.set_xticks(ticks, names, rotation=90 if crowded else 0, **PLAIN)


def _draw_error(result: Result, ax: "Axes") -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    final = (result.cost.shots, result.error_bound)
    points = [point for point in result.history if tuple(point) != final] + [final]
    # Until the first certificate, only the trivial bound holds.
    shots, bounds = np.array([(0, 2), *points], dtype=float).T
    label = f"error bound (last {rounded(result.error_bound, ROUND_CEILING)})"
    if result.error_bound >= 2:
        label = "no bound: 2 holds for any state"
    ax.step(shots, bounds, "o-", where="post", markevery=slice(1, None), label=label)
    ax.axhline(result.epsilon, color="0.4", linestyle="--", label=f"epsilon {result.epsilon:g}")
    lowest = min(result.epsilon, bounds[bounds > 0].min(initial=2))
    ax.set(yscale="log", ylim=(lowest / 1.5, 4.8), xlim=(0, 1.05 * max(shots.max(), 10)))
    ax.set(xlabel="shots", ylabel="trace norm (twice the trace distance)")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if lowest > 1e-3 else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    status = "Certified" if result.certified else "Not certified"
    ax.set_title(
        f"Sparsity test: {result.verdict}" if isinstance(result, SparsityResult) else status
    )
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", frameon=False)


PANELS = {"matrix": _draw_matrix, "basis": _draw_basis, "error": _draw_error}
