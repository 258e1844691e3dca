"""The panels that show where a fidelity went."""

from typing import TYPE_CHECKING

import numpy as np

from ...core.states.display import NO_TURN, string_labels
from ...results.correction import phases_and_tilts
from ...results.summary.numbers import fidelity_range, is_trivial
from ...results.summary.verified import can_show_entanglement, estimable_losses, phases_of
from ...results.verification import VerificationResult
from .state_panels import PLAIN, name_wires, say, where_strings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_STRINGS = 32  # whose labels are still legible
_NO_SHOTS = "no shots in the target's basis"
_LOG_SCALE_FROM = 30  # the ratio of the heaviest string's weight to the lightest's


def _draw_fidelity(result: VerificationResult, ax: "Axes") -> None:
    low, best, high = result.fidelity
    losses = estimable_losses(result)
    parts = {"fidelity": best, **dict(reversed(losses.items()))}
    sizes = np.array(list(parts.values()))
    if is_trivial(result.fidelity):
        say("the data give no bound:\nsee result.reason", ax)
        ax.set_xticks([])
    else:
        colours = ["C0", *["C1"] * len(losses)]
        ax.bar(range(len(parts)), sizes, bottom=np.cumsum(sizes) - sizes, color=colours)
        ax.errorbar(0, best, [[best - low], [high - best]], color="black", capsize=8)
        names = [f"{'lost to' * (name in losses)}\n{name}\n{x:.3f}" for name, x in parts.items()]
        ax.set_xticks(range(len(parts)), names)
        if result.correction is not None:
            least, named, most = result.uncorrected
            errors = [[named - least], [most - named]]
            ax.errorbar(0.25, named, errors, fmt="X", c="0.15", capsize=3, label="uncorrected")
        elif losses and (share := min(result.phase_loss or 0, losses["coherence"])) > 5e-4:
            ax.bar(1, share, bottom=best, color="C2", label="wrong phases")
        if can_show_entanglement(result):
            height = result.entanglement_threshold
            ax.axhline(height, color="0.3", linestyle="--", label="entanglement threshold")
        if result._at_least is not None:
            ax.axhline(result._at_least, color="C3", linestyle=":", label="at_least")
    ax.set(xlim=(-0.6, 3.6) if losses else (-1.5, 1.5), ylim=(0, 1.2), yticks=np.linspace(0, 1, 6))
    up_to = f", up to {result._turned.up_to}" if result._turned else ""
    given = "\nfor the shots whose flags passed" * (result.acceptance is not None)
    ax.set_title(fidelity_range(result.fidelity).capitalize() + up_to + given)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", ncols=2, frameon=False, columnspacing=1, handlelength=1.4)


def _draw_populations(result: VerificationResult, ax: "Axes") -> None:
    target = result.ket
    wanted = target.populations[:_MAX_STRINGS]
    rows = range(len(wanted))
    if result.populations is not None:
        ax.barh(rows, result.populations[:_MAX_STRINGS], label="seen")
    else:
        say(_NO_SHOTS, ax)
    ax.plot(wanted, rows, "D", color="black", markersize=4, label="target")
    labels, note = string_labels(target.support[:_MAX_STRINGS], result.wires, 17)
    if (phases := phases_of(target)).any():
        labels = [f"{label} {phase:+.2f}" for label, phase in zip(labels, phases, strict=False)]
        note = (f"{note},\n" if note else "string, ") + "and the target's phase in rad"
    ax.set_yticks(rows, labels, family="monospace", size=9 if len(rows) <= 16 else 6.5, **PLAIN)
    ax.set_ylabel(note, **PLAIN)
    ax.set(ylim=(len(rows) - 0.5, -0.5 - len(rows) / 8))
    ax.set_xlabel(
        "weight, " + where_strings(target.basis, target.support, target.amplitudes[:, None])
    )
    if wanted.max() > _LOG_SCALE_FROM * wanted.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.05 * ax.get_xlim()[1])
    k = len(target.support)
    ax.set_title("Populations" + (f" ({len(rows)} heaviest of {k:,})" if len(rows) < k else ""))
    ax.legend(loc="upper right", ncols=2, frameon=False)


def _draw_flips(result: VerificationResult, ax: "Axes") -> None:
    from matplotlib.ticker import PercentFormatter

    n = len(result.wires)
    if result.flips is None:
        say(_NO_SHOTS, ax)
    elif result.flips.max() < 1e-12:
        say("no flips seen: every shot in the target's\nbasis gave one of its strings", ax)
    else:
        # Thin bars vanish on many qubits, unless they have an outline.
        ax.bar(range(n), result.flips, color="C1", edgecolor="C1", linewidth=0.5)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        ax.set_ylabel("share of the shots in the target's basis")
    name_wires(result.wires, ax)
    ax.set(xlim=(-0.6, n - 0.4), ylim=(0, None), xlabel="wire")
    ax.set_title("Flips of each qubit")


def _draw_correction(result: VerificationResult, ax: "Axes") -> None:
    assert result._turned is not None
    phases, tilts = phases_and_tilts(result._turned.unitaries, result.ket.basis.unitaries)
    n, has_tilts = len(phases), result._turned.up_to == "rotations"
    bars = {"phase": phases} | ({"tilt": tilts} if has_tilts else {})
    name_wires(result.wires, ax)
    ax.set(xlim=(-0.6, n - 0.4), xlabel="wire", title="Correction of each qubit")
    if np.abs([phases, tilts]).max() <= NO_TURN:
        say("none: the data show no turn", ax)
        return
    for index, (name, angles) in enumerate(bars.items()):
        places, colour = np.arange(n) + 0.4 * index - 0.2 * has_tilts, f"C{2 + 2 * index}"
        ax.bar(places, angles, 0.8 / len(bars), color=colour, ec=colour, lw=0.5, label=name)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set_ylabel("radians")
    ax.use_sticky_edges = False  # leaves the legend room above bars that all point down
    ax.margins(y=0.2)
    ax.legend(loc="upper right", ncols=2, frameon=False)


PANELS = {"fidelity": _draw_fidelity, "populations": _draw_populations, "flips": _draw_flips}
CORRECTED_PANELS = PANELS | {"correction": _draw_correction}
