"""Pictures of a result. Matplotlib is imported only when one is drawn."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ...core.checks import quote
from ...core.errors import InvalidType, InvalidValue, SparseError
from ...results.kinds import Result
from ...results.verification import VerificationResult
from .state_panels import PANELS as STATE_PANELS
from .sweep import draw_sweep
from .verification_panels import CORRECTED_PANELS
from .verification_panels import PANELS as VERIFICATION_PANELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _MissingExtra(SparseError, ImportError):
    """An optional dependency is not installed."""


def plot(
    result: Result | VerificationResult | Mapping[Any, Result | VerificationResult],
    *,
    panel: Literal["matrix", "basis", "error", "fidelity", "populations", "flips", "correction"]
    | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Axes | tuple[Axes, ...]":
    """Draw a result as a row of panels, or one of them. Needs the `plot` extra.

    - "matrix": the entries on the 32 heaviest strings, with size as area and phase as colour.
    - "basis": the polar angle and azimuth of each qubit's learned axis.
    - "error": the bound on the trace norm (twice the trace distance) against shots.

    A verification has these three instead:

    - "fidelity": its interval and the entanglement threshold, and where the rest went.
    - "populations": the weight seen on the target's 32 heaviest strings, against the target's own.
    - "flips": how often each qubit differs from the nearest of the target's strings.
    - "correction", a fourth under `up_to`: the angle by which the correction turns each qubit about
      its basis axis, and that by which it tilts the axis.

    A dict from labels or numbers to results gets one panel: their fidelities, with error bars and
    the entanglement threshold.

    Args:
        result: What `learn`, `check_sparsity`, `fit`, `verify` or `verify_records` returned, or a
            dict of such results.
        panel: The panel to draw; all by default.
        ax: The Matplotlib axes for that panel, or one for each. A new figure by default.

    Returns:
        The axes of the panel, or a tuple of them all. Nothing is shown or saved: use
        `plt.show()` or `ax.figure.savefig(path)`.
    """
    if isinstance(result, Mapping):
        return _plot_sweep(result, panel, ax)
    _check_drawable(result)
    panels: Any = STATE_PANELS if isinstance(result, Result) else VERIFICATION_PANELS
    if isinstance(result, VerificationResult) and result.correction is not None:
        panels = CORRECTED_PANELS
    if panel is not None and not (isinstance(panel, str) and panel in panels):
        *others, last = map(repr, panels)
        raise InvalidValue(f"panel must be {', '.join(others)} or {last}, but got {quote(panel)}.")
    names = list(panels) if panel is None else [panel]
    targets = _targets(ax, len(names))
    for name, target in zip(names, targets, strict=True):
        panels[name](result, target)
    return targets if panel is None else targets[0]


def _check_drawable(result: object) -> None:
    if not isinstance(result, Result | VerificationResult):
        raise InvalidType(
            "plot needs a result with a state or a target, from ps.learn, ps.check_sparsity, "
            f"ps.fit, ps.verify or ps.verify_records, or a dict of them, but got {quote(result)}."
        )


def _plot_sweep(results: Mapping[Any, Any], panel: object, ax: Any) -> "Axes":
    if not results:
        raise InvalidValue("plot got an empty dict. Pass one from labels or numbers to results.")
    for result in results.values():
        _check_drawable(result)
    if not (panel is None or (isinstance(panel, str) and panel == "fidelity")):
        raise InvalidValue(
            f"A dict of results has only the panel 'fidelity', but got panel={quote(panel)}. "
            "Plot one result for the others."
        )
    (target,) = _targets(ax, 1)
    draw_sweep(results, target)
    return target


def _targets(ax: Any, count: int) -> "tuple[Axes, ...]":
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise _MissingExtra(
            "ps.plot needs Matplotlib. Install the plot extra: pip install 'pl-sparse[plot]'."
        ) from error
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(1, count, figsize=(4.6 * count + 1.2, 4.4), layout="constrained")
    targets = tuple(np.array(ax, dtype=object).ravel())
    if len(targets) != count or not all(isinstance(target, Axes) for target in targets):
        raise InvalidValue(
            "ax must be one Matplotlib Axes for a named panel or a dict, and three otherwise, or "
            f"four for a result with a correction, but got {quote(ax)}."
        )
    return targets
