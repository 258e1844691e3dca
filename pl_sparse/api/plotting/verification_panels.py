"""The panels that show where a fidelity went."""

from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import TYPE_CHECKING

import numpy as np

from ...core.states.display import string_labels
from ...results.correction import phases_and_tilts
from ...results.summary import rounded
from ...results.verification import VerificationResult
from .state_panels import PLAIN, name_wires

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_STRINGS = 32  # whose labels are still legible
_LOG_SCALE_FROM = 30  # the ratio of the heaviest string's weight to the lightest's


def _draw_fidelity(result: VerificationResult, ax: "Axes") -> None:
    low, best, high = result.fidelity
    losses = result.losses or {"lost": 1 - best}
    parts = {"fidelity": best, **dict(reversed(losses.items()))}
    sizes = np.array(list(parts.values()))
    colours = ["C0", *["C1"] * len(losses)]
    ax.bar(range(len(parts)), sizes, bottom=np.cumsum(sizes) - sizes, color=colours)
    ax.errorbar(0, best, [[best - low], [high - best]], color="black", capsize=8)
    ax.axhline(
        result.entanglement_threshold, color="0.3", linestyle="--", label="entanglement threshold"
    )
    if result.correction is not None:
        ax.plot(0, result.uncorrected.best, "X", color="black", mec="white", label="uncorrected")
    elif result.losses and result.phase_loss:
        share = min(result.phase_loss, losses["coherence"])
        ax.bar(1, share, bottom=best, color="C2", label="wrong phases")
    ax.set_xticks(range(len(parts)), [f"{name}\n{size:.3f}" for name, size in parts.items()])
    ax.set(ylim=(0, 1.15), yticks=np.linspace(0, 1, 6))
    ax.set_title(f"Fidelity between {rounded(low, ROUND_FLOOR)} and {rounded(high, ROUND_CEILING)}")
    ax.legend(loc="upper left", ncols=2, frameon=False, columnspacing=1, handlelength=1.4)


def _draw_populations(result: VerificationResult, ax: "Axes") -> None:
    target = result.ket
    wanted = target.populations[:_MAX_STRINGS]
    rows = range(len(wanted))
    if result.populations is not None:
        ax.barh(rows, result.populations[:_MAX_STRINGS], label="seen")
    ax.plot(wanted, rows, "D", color="black", markersize=4, label="target")
    labels, note = string_labels(target.support[:_MAX_STRINGS], result.wires, 17)
    ax.set_yticks(rows, labels, family="monospace", size=9 if len(rows) <= 16 else 6.5, **PLAIN)
    ax.set_ylabel(note, **PLAIN)
    ax.set(ylim=(len(rows) - 0.5, -0.5 - len(rows) / 8), xlabel="weight")
    if wanted.max() > _LOG_SCALE_FROM * wanted.min() > 0:
        ax.set_xscale("log")
    k = len(target.support)
    ax.set_title("Populations" + (f" ({len(rows)} heaviest of {k:,})" if len(rows) < k else ""))
    ax.legend(loc="upper right", ncols=2, frameon=False)


def _draw_flips(result: VerificationResult, ax: "Axes") -> None:
    from matplotlib.ticker import PercentFormatter

    n = len(result.wires)
    if result.flips is None:
        ax.text(0.5, 0.5, "no shots in the target's basis", ha="center", transform=ax.transAxes)
    else:
        # Thin bars vanish on many qubits, unless they have an outline.
        ax.bar(range(n), result.flips, color="C1", edgecolor="C1", linewidth=0.5)
    name_wires(result.wires, ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(-0.6, n - 0.4), ylim=(0, None), xlabel="wire", ylabel="of the shots in the basis")
    ax.set_title("Flips of each qubit")


def _draw_correction(result: VerificationResult, ax: "Axes") -> None:
    assert result._turned is not None
    phases, tilts = phases_and_tilts(result._turned.unitaries, result.ket.basis.unitaries)
    n, has_tilts = len(phases), result._turned.up_to == "rotations"
    bars = {"phase": phases} | ({"tilt": tilts} if has_tilts else {})
    for index, (name, angles) in enumerate(bars.items()):
        places, colour = np.arange(n) + 0.4 * index - 0.2 * has_tilts, f"C{2 + 2 * index}"
        ax.bar(places, angles, 0.8 / len(bars), color=colour, ec=colour, lw=0.5, label=name)
    ax.axhline(0, color="0.3", linewidth=0.8)
    name_wires(result.wires, ax)
    ax.set(xlim=(-0.6, n - 0.4), xlabel="wire", ylabel="radians", title="Correction of each qubit")
    ax.margins(y=0.2)
    ax.legend(loc="upper right", ncols=2, frameon=False)


PANELS = {"fidelity": _draw_fidelity, "populations": _draw_populations, "flips": _draw_flips}
CORRECTED_PANELS = PANELS | {"correction": _draw_correction}
